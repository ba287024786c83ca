package kvscan

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

type rig struct {
	*testing.T
	store   *mvcc.Store
	between func() error // runs before each query
}

func newRig(t *testing.T, format cluster.Format) *rig {
	r := &rig{T: t, store: mvcc.New(), between: func() error { return nil }}
	r.store.SetEnvironment(&execution.Environment{Format: format})
	return r
}

func (r *rig) apply(op mvcc.Op) mvcc.Result {
	result, err := mvcc.DecodeAnswer(r.store.Apply(mvcc.Encode(op)))
	if err != nil {
		r.Fatal(err)
	}
	return result
}

func (r *rig) put(key string, size int) {
	r.apply(&mvcc.Put{Key: []byte(key), Value: make([]byte, size)})
}

func (r *rig) query(_ context.Context, op []byte) ([]byte, error) {
	if err := r.between(); err != nil {
		return nil, err
	}
	return r.store.Query(op), nil
}

func TestAListIsOfOneMomentWhateverItsSize(t *testing.T) {
	r := newRig(t, cluster.Format1)
	var want, got []string
	for i := range 140 {
		// Small values let the pages grow, and the large ones after them pass the limit of an answer.
		want = append(want, fmt.Sprintf("a/%03d", i))
		r.put(want[i], i/100*(1<<20))
	}
	r.put("b", 1)
	err := List(t.Context(), r.query, Select([]byte("a/"), true), false, func(kv mvcc.KeyValue) error {
		got = append(got, string(kv.Key))
		r.put("a/later", 1)
		r.apply(&mvcc.Delete{Span: mvcc.Span{Key: []byte("a/139")}})
		return nil
	})
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

var errEnough = errors.New("enough")

type recorder struct {
	seen    []string
	stalled int
}

func (*recorder) Began(int64)     {}
func (w *recorder) Stalled(error) { w.stalled++ }

func (w *recorder) Changed(kv mvcc.KeyValue) error {
	if w.seen = append(w.seen, fmt.Sprint(string(kv.Key), " ", kv.Version)); string(kv.Key) == "a/end" {
		return errEnough
	}
	return nil
}

func TestAWatchMissesNothingAndRepeatsNothing(t *testing.T) {
	r := newRig(t, cluster.Format2)
	r.put("a/before", 1)
	var puts, deletes []string
	queries := 0
	r.between = func() error {
		switch queries++; queries {
		case 2:
			// One revision deletes more keys than an answer holds.
			for i := range 20000 {
				key := fmt.Sprintf("a/%05d", i)
				puts, deletes = append(puts, key+" 1"), append(deletes, key+" 0")
				r.put(key, 10)
				r.put("b", 1)
			}
			r.apply(&mvcc.Delete{Span: mvcc.Prefix([]byte("a/"))})
			r.put("a/end", 1)
		case 4:
			return context.DeadlineExceeded
		}
		return nil
	}
	var w recorder
	err := Watch(t.Context(), r.query, Select([]byte("a/"), true), 0, &w)
	if want := slices.Concat(puts, deletes, []string{"a/before 0", "a/end 1"}); !errors.Is(err, errEnough) || !slices.Equal(w.seen, want) || w.stalled != 1 {
		t.Errorf("saw %d changes of %d, stalled %d times, and ended with %v", len(w.seen), len(want), w.stalled, err)
	}

	r.apply(&mvcc.Compact{Revision: 9})
	if err := Watch(t.Context(), r.query, Select(nil, true), 8, &w); !errors.Is(err, mvcc.ErrCompacted) {
		t.Errorf("from before a compaction: %v", err)
	}
}

func TestAWatchNeedsFormat2(t *testing.T) {
	err := Watch(t.Context(), newRig(t, cluster.Format1).query, Select([]byte("a"), false), 0, new(recorder))
	if err == nil || !strings.Contains(err.Error(), "seemore upgrade") {
		t.Errorf("got %v", err)
	}
}
