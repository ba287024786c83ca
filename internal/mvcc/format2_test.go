package mvcc

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
)

func upgraded(s *Store) *Store {
	s.SetEnvironment(&execution.Environment{Format: cluster.Format2, Caller: byReplica})
	return s
}

var format2FixtureOps = []Op{
	&SetAlarm{Alarm{9, NoSpace}, false}, &Bump{Revisions: 1000},
	&AddRenewer{Renewer{1, 11}}, &AddRenewer{Renewer{2, 21}}, &AddRenewer{Renewer{2, 22}}, &AddRenewer{Renewer{3, 31}},
	&RemoveRenewer{ID: 31, Resigned: true}, &Renewed{IDs: []int64{7, 8}}, &Lapse{By: 11, Leases: []Expire{{ID: 7, Stamp: 4}}},
	&Part{Member: 1, Upload: 5, Data: Encode(put("e", "5"))}, &Assemble{Member: 1, Upload: 5, Parts: 1},
	&Part{Member: 2, Upload: 6, Index: 1, Data: []byte("left over")},
}

func format2FixtureStore() (s *Store, transcript []byte) {
	s, _ = fixtureStore()
	upgraded(s)
	for _, op := range format2FixtureOps {
		transcript = fmt.Appendf(transcript, "%x %x\n", Encode(op), s.Apply(Encode(op)))
	}
	return s, transcript
}

func TestFormat2Fixtures(t *testing.T) {
	s, transcript := format2FixtureStore()
	checkFixture(t, "v2.operations", transcript)
	checkFixture(t, "v2.snapshot", saved(t, s.View()))
	checkFixture(t, "v2.snapshot", saved(t, restored(t, saved(t, s.View())).View()))
}

func TestFormat2WaitsForTheUpgrade(t *testing.T) {
	s, _ := fixtureStore()
	before := saved(t, s.View())
	for _, op := range format2FixtureOps[1:] {
		if _, err := do(s, op); !errors.Is(err, ErrMalformed) || !bytes.Equal(before, saved(t, s.View())) {
			t.Errorf("%T in format 1: %v", op, err)
		}
	}
	long := &Txn{Then: slices.Repeat([]Op{&Range{Span: span("a", "")}}, 20_000)}
	if _, err := do(s, long); !errors.Is(err, ErrTooManyOps) {
		t.Errorf("a long transaction in format 1: %v", err)
	}
	if r := must(t, upgraded(s), long); len(r.Results) != len(long.Then) {
		t.Errorf("%d operations ran", len(r.Results))
	}
}

func (g generator) format2Op(s *Store) Op {
	id, member := 1+g.Uint64N(4), g.Uint64N(3)
	lease, _ := s.Lease(1 + g.Int64N(3))
	switch g.IntN(12) {
	case 0, 1:
		return &AddRenewer{Renewer{member, id}}
	case 2:
		return &RemoveRenewer{ID: id, Resigned: g.one(2)}
	case 3:
		return &Renewed{IDs: []int64{lease.ID}}
	case 4:
		return &Bump{Revisions: 1 + g.Int64N(3)}
	case 5, 6:
		return &Part{Member: member, Upload: g.Uint64N(2), Index: g.IntN(2), Data: Encode(g.op(s.Status().Revision))}
	case 7:
		return &Assemble{Member: member, Upload: g.Uint64N(2), Parts: g.IntN(3)}
	}
	return &Lapse{By: id, Lost: s.state.renewers.Lost - g.Uint64N(2), Forced: g.one(5), Leases: []Expire{{lease.ID, lease.Stamp}}}
}

func TestALeaseEndsOnlyWhenEveryPromiseIsAccountedFor(t *testing.T) {
	const a, b, outsider = 11, 21, 99
	first := []Expire{{ID: 7, Stamp: 1}}
	by := func(id, lost uint64) Op { return &Lapse{By: id, Lost: lost, Leases: first} }
	forced := &Lapse{By: a, Forced: true, Leases: first}
	for name, test := range map[string]struct {
		ops  []Op
		ends bool
	}{
		"all agree":                     {[]Op{by(a, 0), by(b, 0)}, true},
		"one says so twice":             {[]Op{by(a, 0), by(a, 0), by(outsider, 0)}, false},
		"renewed in between":            {[]Op{by(a, 0), &Renewed{IDs: []int64{7}}, by(b, 0), forced}, false},
		"the other has resigned":        {[]Op{&RemoveRenewer{ID: b, Resigned: true}, by(a, 0)}, true},
		"lost, and waited out":          {[]Op{&RemoveRenewer{ID: b}, by(a, 1)}, true},
		"lost, and not waited out":      {[]Op{&RemoveRenewer{ID: b}, by(a, 0), by(a, 1)}, false},
		"lost after the lapse":          {[]Op{by(a, 0), &RemoveRenewer{ID: b}, by(a, 1)}, false},
		"a new run speaks for the old":  {[]Op{by(a, 0), &AddRenewer{Renewer{2, b + 1}}, by(b+1, 1)}, false},
		"forced after a lapse":          {[]Op{by(a, 0), forced}, true},
		"forced without one":            {[]Op{forced}, false},
		"an expiry from before upgrade": {[]Op{&first[0]}, false},
	} {
		s := upgraded(New())
		for _, op := range append([]Op{&Grant{ID: 7, TTL: 5}, &AddRenewer{Renewer{1, a}}, &AddRenewer{Renewer{2, b}}}, test.ops...) {
			must(t, s, op)
			s = upgraded(restored(t, saved(t, s.View())))
		}
		if _, lives := s.Lease(7); lives == test.ends {
			t.Errorf("%s: the lease lives: %v", name, lives)
		}
	}
}

func TestABumpLeavesTheKeysAndNoHistory(t *testing.T) {
	s := upgraded(filled(t, 3, 1))
	want := describe(must(t, s, &Range{Span: everything}).KVs)
	must(t, s, &Bump{Revisions: 100})
	s = restored(t, saved(t, s.View()))
	if r := must(t, s, &Range{Span: everything, Revision: 104}); !slices.Equal(describe(r.KVs), want) {
		t.Errorf("read %q", describe(r.KVs))
	}
	if _, err := do(s, &Range{Span: everything, Revision: 103}); !errors.Is(err, ErrCompacted) {
		t.Errorf("a revision that was passed over: %v", err)
	}
	if r := must(t, s, put("k", "")); r.Revision != 105 {
		t.Errorf("the next write has revision %d", r.Revision)
	}
}
