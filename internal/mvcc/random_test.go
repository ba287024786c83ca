package mvcc

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
)

// A replica that is restored now and then, and whose sweep runs at another pace,
// must give the answers and the snapshots of one that is left alone.
func TestReplicasAgreeThroughRestoresAndSweeps(t *testing.T) {
	for seed := range uint64(20) {
		g, steady, restless := newGenerator(seed), upgraded(New()), upgraded(New())
		// A sweep that seems to be running is never started, so this store keeps all its garbage.
		steady.swept = make(chan struct{})
		for step := range 1500 {
			op := Encode(g.op(steady.Status().Revision))
			if seed%2 == 1 && g.one(5) {
				op = Encode(g.format2Op(steady))
			}
			if !bytes.Equal(steady.Apply(op), restless.Apply(op)) {
				t.Fatalf("seed %d step %d: the answers differ", seed, step)
			}
			<-restless.Swept()
			if a, b := steady.Status().Size, restless.Status().Size; a != b {
				t.Fatalf("seed %d step %d: sizes %d and %d", seed, step, a, b)
			}
			if g.one(30) {
				snapshot := saved(t, restless.View())
				if !bytes.Equal(snapshot, saved(t, steady.View())) {
					t.Fatalf("seed %d step %d: the snapshots differ", seed, step)
				}
				restless = upgraded(restored(t, snapshot))
			}
		}
	}
}

func describe(kvs []KeyValue) (out []string) {
	for _, kv := range kvs {
		out = append(out, fmt.Sprintf("%q=%q %d %d %d %d", kv.Key, kv.Value, kv.Create, kv.Mod, kv.Version, kv.Lease))
	}
	return out
}

// The feed, replayed into a plain map, must give what was read at each revision, then and later.
func TestHistoryMatchesReads(t *testing.T) {
	for seed := range uint64(10) {
		g, s := newGenerator(seed), New()
		model, past := map[string]KeyValue{}, map[int64][]string{}
		for range 1500 {
			before := s.Status().Revision
			s.Apply(Encode(g.op(before)))
			h := s.History()
			for e := range h.Since(before + 1) {
				if previous, _ := e.Previous(); previous.Mod != model[string(e.Key())].Mod {
					t.Fatalf("seed %d: wrong previous version of %q at %d", seed, e.Key(), e.Revision())
				}
				if model[string(e.Key())] = e.KeyValue(); e.Deleted() {
					delete(model, string(e.Key()))
				}
			}
			past[h.Revision] = describe(slices.SortedFunc(maps.Values(model), func(a, b KeyValue) int { return bytes.Compare(a.Key, b.Key) }))
			for _, at := range []int64{h.Revision, max(1, h.Compacted, h.Revision-g.Int64N(40))} {
				if got := describe(must(t, s, &Range{Span: everything, Revision: at}).KVs); !slices.Equal(got, past[at]) {
					t.Fatalf("seed %d: at revision %d read %q, want %q", seed, at, got, past[at])
				}
			}
		}
	}
}

func flatten(op Op) (out []Op) {
	t, ok := op.(*Txn)
	if !ok {
		return []Op{op}
	}
	for _, op := range slices.Concat(t.Then, t.Else) {
		out = append(out, flatten(op)...)
	}
	return out
}

func overwrites(a, b Op) bool {
	p, ok := a.(*Put)
	switch b := b.(type) {
	case *Put:
		return ok && bytes.Equal(p.Key, b.Key)
	case *Delete:
		return ok && b.Contains(p.Key)
	}
	return false
}

func naiveCollision(op Op) bool {
	t, ok := op.(*Txn)
	if !ok {
		return false
	}
	for _, ops := range [][]Op{t.Then, t.Else} {
		for i, op := range ops {
			others := flatten(&Txn{Then: ops[:i], Else: ops[i+1:]})
			for _, a := range flatten(op) {
				if slices.ContainsFunc(others, func(b Op) bool { return overwrites(a, b) }) {
					return true
				}
			}
		}
	}
	return slices.ContainsFunc(slices.Concat(t.Then, t.Else), naiveCollision)
}

func TestDuplicateKeysMatchANaiveCheck(t *testing.T) {
	for seed := range uint64(100_000) {
		txn := newGenerator(seed).txn(1, 3)
		if got, want := Validate(txn) != nil, naiveCollision(txn); got != want {
			t.Fatalf("seed %d: refused %v, want %v", seed, got, want)
		}
	}
}

func TestReadersSeeWholeTransactions(t *testing.T) {
	s := filled(t, 2*lockedSteps, 1)
	done := make(chan struct{})
	var readers sync.WaitGroup
	for _, keys := range []Span{span("a", "c"), everything} {
		readers.Go(func() {
			for running := true; running; {
				select {
				case <-done:
					running = false
				default:
				}
				if r, err := s.Read(&Range{Span: keys, Limit: 2}); err != nil || (len(r.KVs) > 0 && r.KVs[0].Key[0] == 'a' && r.KVs[0].Mod != r.KVs[1].Mod) {
					t.Errorf("read %q, %v", describe(r.KVs), err)
					return
				}
			}
		})
	}
	for i := range 600 {
		r := must(t, s, &Txn{Then: []Op{put("a", "1"), put("b", "1")}})
		if view := s.View(); i%50 == 0 {
			want := saved(t, view)
			must(t, s, &Compact{Revision: r.Revision})
			must(t, s, &Delete{Span: span("a", "c")})
			if !bytes.Equal(want, saved(t, view)) {
				t.Error("a view changed")
			}
			if err := s.Restore(bytes.NewReader(want)); err != nil {
				t.Error(err)
			}
		}
	}
	close(done)
	readers.Wait()
}
