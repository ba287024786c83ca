// Package watch turns the store's history into streams of events.
//
// A Hub reads each new change once and queues it for the watchers that want it. A stream's
// queue is bounded: a watcher that overflows it leaves the hub, and its own stream reads the
// history for it until it has caught up. So a slow client delays neither the store nor other clients.
//
// The watchers of one stream share a connection, but a quiet one does not wait for the others'
// backlog. Its few events have a queue of their own, which is emptied between pieces of that backlog.
package watch

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

const (
	// maxQueuedBytes bounds the memory that one stream's queued events can keep alive.
	maxQueuedBytes = 4 << 20
	// referenceBytes is the cost of queueing an event that the stream already holds.
	referenceBytes = 32
	// A watcher is quiet until it has been queued quietBytes in one call of Deliver.
	// maxQuietBytes bounds the queue of a stream's quiet watchers.
	quietBytes    = 16 << 10
	maxQuietBytes = 1 << 20
	// A stride of history is read at a time, and a piece of a backlog is sent at a time.
	// Both are rounded up to whole revisions.
	stride      = 1024
	strideBytes = 1 << 20
	pieceBytes  = 256 << 10
)

// Hub feeds the watchers that have kept up with a store.
type Hub struct {
	store   *mvcc.Store
	wake    chan struct{}
	watched atomic.Bool
	serial  atomic.Uint64

	// mu is taken under the store's lock, so nothing that holds it may call the store.
	mu   sync.Mutex
	live tree
	// revision is the last one queued for all live watchers.
	revision int64
}

// NewHub returns a hub. The store's observer must pass on Advanced and Compacting, and call Advanced on a Reset.
func NewHub(store *mvcc.Store) *Hub { return &Hub{store: store, wake: make(chan struct{}, 1)} }

// Run feeds the watchers until ctx ends.
func (h *Hub) Run(ctx context.Context) {
	for {
		select {
		case <-h.wake:
			h.dispatch(h.store.History())
		case <-ctx.Done():
			return
		}
	}
}

// Advanced tells the hub of a new revision. It costs next to nothing while nobody watches.
func (h *Hub) Advanced() {
	if h.watched.Load() {
		signal(h.wake)
	}
}

// Compacting takes what the hub has not read yet, so that no compaction cancels a watcher that kept up.
func (h *Hub) Compacting(history mvcc.History) { h.dispatch(history) }

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (h *Hub) dispatch(history mvcc.History) {
	for h.dispatchSome(&history) {
	}
}

// dispatchSome queues one stride of changes, and reports whether there are more.
func (h *Hub) dispatchSome(history *mvcc.History) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.revision >= history.Revision {
		return false
	}
	if h.revision+1 < history.Compacted {
		// A snapshot has jumped over history. Each stream finds out what that means for its watchers.
		h.live.root.each(func(w *watcher) { w.fallBehind(h.revision + 1) })
		h.live = tree{}
	}
	if h.live.empty() {
		h.revision = history.Revision
		h.watched.Store(false)
		return false
	}
	var overflowed []*watcher
	h.revision = readStride(history, h.revision+1, func(e mvcc.Event) {
		h.live.match(e.Key(), func(w *watcher) {
			if w.wants(e) && !w.enqueue(e) {
				overflowed = append(overflowed, w)
			}
		})
		for _, w := range overflowed {
			w.fallBehind(e.Revision())
			h.live.remove(w)
		}
		overflowed = overflowed[:0]
	})
	return h.revision < history.Revision
}

// readStride visits whole revisions, and returns the last one that it has covered.
func readStride(history *mvcc.History, from int64, visit func(mvcc.Event)) (through int64) {
	count, bytes := 0, 0
	for e := range history.Since(from) {
		if (count >= stride || bytes >= strideBytes) && e.Revision() > through {
			return through
		}
		through, count, bytes = e.Revision(), count+1, bytes+e.Size()
		visit(e)
	}
	return history.Revision
}

// admit makes a watcher live unless the hub has passed its next revision.
// The store is known to have reached revision known.
func (h *Hub) admit(w *watcher, known int64) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.live.empty() {
		h.revision = max(h.revision, known)
	}
	if w.next <= h.revision {
		return false
	}
	h.live.insert(w)
	h.watched.Store(true)
	signal(h.wake)
	return true
}

// enqueue reports whether the stream had room for the event. The hub's lock is held.
func (w *watcher) enqueue(e mvcc.Event) bool {
	s := w.stream
	if w.round != s.round {
		w.round, w.queued = s.round, 0
	}
	in := &s.quiet
	if w.queued >= quietBytes || s.quiet.bytes >= maxQuietBytes || w.inbox == &s.busy {
		in = &s.busy
	}
	if in.bytes >= maxQueuedBytes {
		return false
	}
	if in.bytes += referenceBytes; in.newest != e {
		in.newest = e
		in.bytes += e.Size()
	}
	if w.inbox != in {
		w.inbox, in.waiting = in, append(in.waiting, w)
		signal(s.ready)
	}
	w.queue, w.queued = append(w.queue, e), w.queued+e.Size()
	return true
}

// fallBehind hands a watcher to its stream from a revision on. The hub's lock is held.
func (w *watcher) fallBehind(revision int64) {
	for len(w.queue) > 0 && w.queue[len(w.queue)-1].Revision() == revision {
		w.queue = w.queue[:len(w.queue)-1]
	}
	w.next = max(w.next, revision)
	w.stream.fallen = append(w.stream.fallen, w)
	signal(w.stream.ready)
}
