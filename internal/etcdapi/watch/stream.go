package watch

import (
	"bytes"
	"errors"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// AllWatchers is the id of a progress response that speaks for a whole stream.
const AllWatchers = -1

// Why Add refuses a request, in etcd's words.
var (
	ErrEmptyRange  = errors.New("mvcc: watcher range is empty")
	ErrDuplicateID = errors.New("mvcc: duplicate watch ID provided on the WatchStream")
)

// Request describes a watcher.
type Request struct {
	mvcc.Span
	// ID names the watcher on its stream. Zero lets the stream choose.
	ID int64
	// Start is the first revision wanted. Zero means the next one.
	Start            int64
	NoPut, NoDelete  bool
	PeriodicProgress bool
	// WantPrevious and Fragment are for whoever encodes the responses.
	WantPrevious, Fragment bool
}

// Response is whole revisions of events for one watcher. Without events it says that the watcher
// has had everything through Revision or, if Compacted is set, that it has ended.
type Response struct {
	*Request
	Revision  int64
	Events    []mvcc.Event
	Compacted int64
}

type watcher struct {
	Request
	stream *Stream
	serial uint64
	// next is the lowest revision that may still be delivered.
	// Like the rest of this group it is under the hub's lock while the watcher is live.
	next  int64
	queue []mvcc.Event
	// inbox is where the watcher waits with its queue, if it does.
	inbox *inbox
	// queued is the bytes queued for it during a round of its stream.
	round  uint64
	queued int

	// The rest belongs to the stream's goroutine.
	behind, ended bool
	// heard says that events were sent since the last Tick.
	heard bool
	// first and last bound the watcher's events in the stride being caught up on.
	first, last int64
}

func (w *watcher) wants(e mvcc.Event) bool { return e.Revision() >= w.next && w.passes(e) }

func (r *Request) passes(e mvcc.Event) bool {
	if e.Deleted() {
		return !r.NoDelete
	}
	return !r.NoPut
}

// An inbox lists watchers for which the hub has queued events.
type inbox struct {
	waiting []*watcher
	bytes   int
	newest  mvcc.Event
}

// Stream is one client's watchers. One goroutine calls its methods.
type Stream struct {
	hub      *Hub
	ready    chan struct{}
	watchers map[int64]*watcher
	nextID   int64
	behind   tree

	progressAsked, ticked bool

	// The rest is under the hub's lock. round counts the calls of Deliver.
	round       uint64
	quiet, busy inbox
	fallen      []*watcher
}

// NewStream returns a stream without watchers. It must be closed.
func (h *Hub) NewStream() *Stream {
	return &Stream{hub: h, ready: make(chan struct{}, 1), watchers: map[int64]*watcher{}}
}

// Ready signals when Deliver has work to do.
func (s *Stream) Ready() <-chan struct{} { return s.ready }

// Add starts a watcher. It returns its id and the revision at which it was made.
func (s *Stream) Add(r Request) (id, revision int64, err error) {
	revision = s.hub.store.Status().Revision
	if len(r.End) > 0 && !r.OpenEnded() && bytes.Compare(r.Key, r.End) >= 0 {
		return 0, revision, ErrEmptyRange
	}
	if r.ID == 0 {
		for s.watchers[s.nextID] != nil {
			s.nextID++
		}
		r.ID = s.nextID
		s.nextID++
	} else if s.watchers[r.ID] != nil {
		return 0, revision, ErrDuplicateID
	}
	w := &watcher{Request: r, stream: s, serial: s.hub.serial.Add(1), next: r.Start}
	if r.Start == 0 {
		w.next = revision + 1
	}
	s.watchers[w.ID] = w
	if !s.hub.admit(w, revision) {
		s.adopt(w)
	}
	return w.ID, revision, nil
}

// adopt takes over the feeding of a watcher that is not live.
func (s *Stream) adopt(w *watcher) {
	w.behind = true
	s.behind.insert(w)
	signal(s.ready)
}

// Cancel ends a watcher, and reports whether there was one with this id.
func (s *Stream) Cancel(id int64) bool {
	w := s.watchers[id]
	if w == nil {
		return false
	}
	delete(s.watchers, id)
	w.ended = true
	s.behind.remove(w)
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.hub.live.remove(w)
	return true
}

// Close ends all the stream's watchers.
func (s *Stream) Close() {
	for id := range s.watchers {
		s.Cancel(id)
	}
}

// RequestProgress asks for one response for AllWatchers, as soon as they have all caught up.
func (s *Stream) RequestProgress() {
	s.progressAsked = true
	signal(s.ready)
}

// Tick asks for a progress response for each watcher that wants them and has been quiet since the last Tick.
func (s *Stream) Tick() {
	s.ticked = true
	signal(s.ready)
}
