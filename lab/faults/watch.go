package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/seemore-smr/seemore/internal/workload"
)

// firstRevision is that of a store's first change.
const firstRevision = 2

// event is a put, or a delete if it has no value.
type event struct{ key, value string }

// stream checks one watch on all keys, in which every revision must appear. It lasts for the
// whole run, through each reconnection of etcd's client.
type stream struct {
	mu        sync.Mutex
	next      int64
	revisions map[int64][]event // not yet compared with a history
}

func newStream() *stream { return &stream{next: firstRevision, revisions: map[int64][]event{}} }

func (b *testbed) watch(client etcdCaller) *stream {
	s := newStream()
	responses := client.Watch(b.ctx, "", clientv3.WithPrefix(), clientv3.WithRev(firstRevision))
	go func() {
		for response := range responses {
			if err := s.receive(&response); err != nil {
				b.failf("the watch on %v: %w", client.Endpoints(), err)
			}
		}
		b.failf("the watch on %v ended", client.Endpoints())
	}()
	return s
}

// receive refuses a gap, a repeat, and a revision that is split over responses.
func (s *stream) receive(response *clientv3.WatchResponse) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, e := range response.Events {
		revision := e.Kv.ModRevision
		if i == 0 || revision != s.next-1 {
			if revision != s.next {
				return fmt.Errorf("got revision %d, and %d was due", revision, s.next)
			}
			s.next++
		}
		s.revisions[revision] = append(s.revisions[revision], event{string(e.Kv.Key), string(e.Kv.Value)})
	}
	return response.Err()
}

// take hands over the revisions up to last, once they have come.
func (s *stream) take(last int64) (map[int64][]event, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next <= last {
		return nil, fmt.Errorf("it is at revision %d of %d", s.next-1, last)
	}
	taken := maps.Clone(s.revisions)
	maps.DeleteFunc(taken, func(revision int64, _ []event) bool { return revision > last })
	maps.DeleteFunc(s.revisions, func(revision int64, _ []event) bool { return revision <= last })
	return taken, nil
}

// checkWatches compares the streams with each other and with a round's history. It then compacts
// the store, which keeps a long run's replicas small.
func (r *runner) checkWatches(calls []workload.Call) {
	ctx, cancel := context.WithTimeout(r.ctx, waitLimit)
	defer cancel()
	var last int64
	r.await("the store's revision", func() error {
		resp, err := r.anyEtcd.Get(ctx, "revision")
		if err == nil {
			last = resp.Header.Revision
		}
		return err
	})
	seen := make([]map[int64][]event, len(r.streams))
	for i, s := range r.streams {
		r.await(fmt.Sprint("watch ", i), func() (err error) {
			seen[i], err = s.take(last)
			return err
		})
		if !maps.EqualFunc(seen[0], seen[i], slices.Equal) {
			r.failf("watches 0 and %d differ:\n%v\n%v", i, seen[0], seen[i])
		}
	}
	r.ok(checkEvents(seen[0], calls))
	r.tally.add("checked", "watched revisions", len(seen[0])*len(seen))
	if _, err := r.anyEtcd.Compact(ctx, last); err != nil && !passing(err) {
		r.failf("compact to revision %d: %w", last, err)
	}
}

// checkEvents requires each acknowledged change, whole, at the revision that its caller was told,
// and no write twice.
func checkEvents(revisions map[int64][]event, calls []workload.Call) error {
	written := map[event]int64{}
	for revision, events := range revisions {
		for _, e := range events {
			if e.value != "" && !strings.HasPrefix(e.value, workload.ValueMark) {
				return fmt.Errorf("nobody wrote %v, which is in revision %d", e, revision)
			}
			if other, twice := written[e]; twice && e.value != "" {
				return fmt.Errorf("%v was written twice, in revisions %d and %d", e, other, revision)
			}
			written[e] = revision
		}
	}
	for _, c := range calls {
		if !c.Response.Changed || c.Response.Revision == 0 {
			continue
		}
		want := []event{{c.Key, c.Value}}
		if c.Verb == workload.Swap {
			want = append(want, event{c.Key + workload.TwinSuffix, c.Value})
		}
		if got := revisions[c.Response.Revision]; !slices.Equal(got, want) {
			return fmt.Errorf("the watch shows %v in revision %d, which was acknowledged as %v", got, c.Response.Revision, want)
		}
	}
	return nil
}
