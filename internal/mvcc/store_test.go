package mvcc

import (
	"bytes"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func refused(t *testing.T, s *Store, op Op, want Error) {
	t.Helper()
	before := saved(t, s.View())
	if _, err := do(s, op); !errors.Is(err, want) {
		t.Fatalf("%T: got %v, want %v", op, err, want)
	}
	if !bytes.Equal(before, saved(t, s.View())) {
		t.Fatalf("a refused %T changed the store", op)
	}
}

func TestCountIgnoresTheLimit(t *testing.T) {
	s := filled(t, 50, 1)
	r := must(t, s, &Range{Span: everything, Limit: 1, SortBy: FieldMod, Order: Descending})
	if len(r.KVs) != 1 || r.KVs[0].Mod != 51 || !r.More || r.Count != 50 {
		t.Fatalf("got %+v", r)
	}
}

func TestTxnComparesFirstAndReadsItsWrites(t *testing.T) {
	exists := Compare{Span: span("k", ""), Field: FieldVersion, Relation: Greater}
	notX := Compare{Span: span("k", ""), Field: FieldValue, Relation: NotEqual, Value: []byte("x")}
	r := must(t, New(), &Txn{Then: []Op{put("k", "v"), &Range{Span: span("k", "")}, &Txn{If: []Compare{exists}}, &Txn{If: []Compare{notX}}}})
	if r.Revision != 2 || len(r.Results[1].KVs) != 1 || r.Results[2].Succeeded || r.Results[3].Succeeded {
		t.Fatalf("got %+v", r)
	}
}

func TestAFailedTxnWritesNothing(t *testing.T) {
	s := filled(t, 20, 1<<20)
	must(t, s, &Compact{Revision: 5})
	writes := []Op{put("new", ""), put("key/000000000001", ""), &Delete{Span: span("key/000000000002", "")}}
	refused(t, s, &Txn{Then: append(writes, &Range{Span: everything, Revision: 4})}, ErrCompacted)
	refused(t, s, &Txn{Then: append(writes, &Range{Span: everything})}, ErrResultTooLarge)
	refused(t, s, &Delete{Span: everything, WantPrevious: true}, ErrResultTooLarge)
	if r, err := s.Read(&Range{Span: everything}); err != nil || len(r.KVs) != 20 || r.KVs[1].Version != 1 {
		t.Fatalf("a local read got %d keys, %v", len(r.KVs), err)
	}
}

func TestHostileTransactionsAreBounded(t *testing.T) {
	s := filled(t, 2000, 1)
	wide := func(op Op, n int) *Txn { return &Txn{Then: slices.Repeat([]Op{op}, n)} }
	count := &Range{Span: everything, CountOnly: true}
	refused(t, s, wide(wide(count, 64), 64), ErrTooMuchWork)
	refused(t, s, wide(count, 129), ErrTooManyOps)
	refused(t, s, wide(wide(wide(&Txn{}, 40), 40), 40), ErrTooManyOps)
	refused(t, s, wide(&Compact{}, 1), ErrMalformed)
	deep := append([]byte{formatVersion}, bytes.Repeat([]byte{kindTxn, 0, 1}, 600_000)...)
	if _, err := DecodeAnswer(s.Apply(deep)); !errors.Is(err, ErrTooManyOps) {
		t.Fatalf("deep nesting: %v", err)
	}
	if _, err := DecodeAnswer(s.Query(Encode(wide(put("k", ""), 1)))); !errors.Is(err, ErrNotReadOnly) {
		t.Fatalf("a query that writes: %v", err)
	}
}

func TestCompactionReleasesQuotaAndMemory(t *testing.T) {
	s := filled(t, 1000, 100)
	must(t, s, &SetQuota{Bytes: s.Status().Size + leaseOverhead - 1})
	refused(t, s, put("k", ""), ErrNoSpace)
	refused(t, s, &Grant{ID: 1}, ErrNoSpace)
	r := must(t, s, &Delete{Span: everything})
	must(t, s, &Compact{Revision: r.Revision})
	<-s.Swept()
	if size, keys := s.Status().Size, s.View().state.index.Len(); size != 0 || keys != 0 {
		t.Fatalf("%d bytes and %d keys are left", size, keys)
	}
	h := s.History()
	if events := slices.Collect(h.Since(r.Revision)); len(events) != 1000 || events[999].previous != nil {
		t.Fatalf("the compacted revision has %d events, or still holds values", len(events))
	}
	must(t, s, put("k", ""))
}

func TestAlarms(t *testing.T) {
	s := New()
	must(t, s, &SetAlarm{Alarm{7, NoSpace}, true})
	refused(t, s, &Txn{Else: []Op{put("k", "")}}, ErrNoSpace)
	must(t, s, &Delete{Span: everything})
	must(t, s, &SetAlarm{Alarm{7, Corrupt}, true})
	refused(t, s, &Delete{Span: everything}, ErrCorrupt)
	must(t, s, &SetAlarm{Alarm{7, Corrupt}, false})
	must(t, s, &SetAlarm{Alarm{7, NoSpace}, false})
	must(t, s, put("k", ""))
	for i := range uint64(maxTableRows) {
		must(t, s, &Advertise{Member: i, URLs: "u"})
	}
	if _, err := do(s, &Advertise{Member: maxTableRows, URLs: "u"}); !errors.Is(err, ErrTableFull) {
		t.Fatalf("one member too many: %v", err)
	}
}

func TestExpiryLosesToARenewalOrANewGrant(t *testing.T) {
	s := New()
	must(t, s, &Grant{ID: 1, TTL: 5})
	first, _ := s.Lease(1)
	for _, ops := range [][]Op{{&Renew{ID: 1}}, {&Revoke{ID: 1}, &Grant{ID: 1}}} {
		for _, op := range append(ops, &Put{Key: []byte("k"), Lease: 1}) {
			must(t, s, op)
		}
		if r := must(t, s, &Expire{ID: 1, Stamp: first.Stamp}); r.Count != 0 {
			t.Fatal("a stale expiry deleted the key")
		}
	}
	last, _ := s.Lease(1)
	if r := must(t, s, &Expire{ID: 1, Stamp: last.Stamp}); r.Count != 1 {
		t.Fatal("the expiry left the key")
	}
	refused(t, s, &Renew{ID: 1}, ErrLeaseNotFound)
}

func TestHashCoversHistoryThroughARevision(t *testing.T) {
	hash := func(s *Store, revision int64) string { return fmt.Sprint(s.View().Hash(revision)) }
	a, b := filled(t, 5, 1), filled(t, 5, 1)
	must(t, a, put("k", "1"))
	must(t, b, put("k", "2"))
	if hash(a, 6) != hash(b, 6) || hash(a, 0) == hash(b, 0) || !strings.Contains(hash(a, 8), "future") {
		t.Fatal(hash(a, 6), hash(b, 6), hash(a, 0), hash(b, 0), hash(a, 8))
	}
}

// Otherwise one replica could run out of steps where another does not.
func TestUnsweptKeysCostNoWork(t *testing.T) {
	s := filled(t, 100, 1)
	s.swept = make(chan struct{})
	must(t, s, &Compact{Revision: must(t, s, &Delete{Span: everything}).Revision})
	scan := s.state.begin(maxAnswerBytes)
	scan.steps = 0
	if _, err := scan.run(&Range{Span: everything}); err != nil || s.state.index.Len() != 100 {
		t.Fatalf("with %d keys unswept: %v", s.state.index.Len(), err)
	}
}

func TestAVersionTakesLittleMemoryBeyondItsContent(t *testing.T) {
	const keys, valueBytes = 4000, 4096
	live := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	check := func(how string, build func() *Store) *Store {
		before := live()
		s := build()
		if took, counted := live()-before, s.Status().Size; took > counted+counted/50 {
			t.Errorf("%s, the store takes %d bytes, and counts %d against its quota", how, took, counted)
		}
		return s
	}
	s := check("written", func() *Store { return filled(t, keys, valueBytes) })
	snapshot := saved(t, s.View())
	check("restored", func() *Store { return restored(t, snapshot) })
	runtime.KeepAlive(s)
	runtime.KeepAlive(snapshot)
}
