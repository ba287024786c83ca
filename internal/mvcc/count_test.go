package mvcc

import (
	"fmt"
	"math"
	"slices"
	"testing"
)

// Apply visits every key that it counts, so it is the model for Read and Stream.
func TestCountsMatchAScan(t *testing.T) {
	for seed := range uint64(10) {
		g, s := newGenerator(seed), New()
		for step := range 2000 {
			s.Apply(Encode(g.op(s.Status().Revision)))
			if g.one(200) {
				s = restored(t, saved(t, s.View()))
			}
			status := s.Status()
			q := &Range{Span: g.span(), Limit: g.Int64N(3), CountOnly: g.one(3), Revision: max(1, status.Compacted, status.Revision-g.Int64N(8))}
			want := must(t, s, q)
			read, err := s.Read(q)
			if err != nil || read.Count != want.Count || read.More != want.More || !slices.Equal(describe(read.KVs), describe(want.KVs)) {
				t.Fatalf("seed %d step %d: read %+v, %v, want %+v", seed, step, read, err, want)
			}
			streamed, err := s.View().Stream(q, func(KeyValue) error { return nil })
			if err != nil || streamed.Count != want.Count || streamed.More != want.More {
				t.Fatalf("seed %d step %d: streamed %+v, %v, want %+v", seed, step, streamed, err, want)
			}
		}
	}
}

func TestAPageCostsNothingForTheKeysAfterIt(t *testing.T) {
	const keys, page = 20_000, 100
	s := filled(t, keys, 1)
	listed := s.Status().Revision
	for i := range keys / 2 {
		must(t, s, put(fmt.Sprintf("key/%012d", i), "changed"))
	}
	must(t, s, put("key/new", ""))
	must(t, s, &Delete{Span: span("key/000000000007", "key/000000000009")})

	reading := s.state.beginRead(math.MaxInt32, true)
	before := reading.steps
	r, err := reading.run(&Range{Span: Prefix([]byte("key/")), Limit: page, Revision: listed})
	if steps := before - reading.steps; err != nil || r.Count != keys || len(r.KVs) != page || steps > 2*page {
		t.Fatalf("%d of %d keys took %d steps: %v", len(r.KVs), r.Count, steps, err)
	}
}
