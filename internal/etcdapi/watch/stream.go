package watch

import (
	"bytes"
	"errors"
	"math"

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
	// Like queue it is under the hub's lock while the watcher is live.
	next  int64
	queue []mvcc.Event

	// The rest belongs to the stream's goroutine.
	behind, ended bool
	// busy says that events were sent since the last Tick.
	busy bool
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

// An inbox is what the hub has left for a stream.
type inbox struct {
	waiting, fallen []*watcher
	bytes           int
	newest          mvcc.Event
}

// Stream is one client's watchers. One goroutine calls its methods.
type Stream struct {
	hub      *Hub
	ready    chan struct{}
	inbox    inbox // under the hub's lock
	watchers map[int64]*watcher
	nextID   int64
	behind   tree

	progressAsked, ticked bool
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

// Deliver does a bounded share of the stream's work, and stops at send's first error.
func (s *Stream) Deliver(send func(Response) error) error {
	if s.progressAsked || s.ticked {
		// Catching up may have run ahead of the hub, and progress must not be below what was sent.
		s.hub.dispatch(s.hub.store.History())
	}
	responses, revision := s.collect()
	for _, r := range s.appendProgress(responses, revision) {
		if err := send(r); err != nil {
			return err
		}
	}
	if s.behind.empty() {
		return nil
	}
	signal(s.ready)
	return s.catchUp(send)
}

// collect empties the inbox. After the responses, every live watcher has had all events through revision.
func (s *Stream) collect() (responses []Response, revision int64) {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	for _, w := range s.inbox.waiting {
		if len(w.queue) > 0 && !w.ended {
			w.busy = true
			responses = append(responses, Response{Request: &w.Request, Revision: w.queue[len(w.queue)-1].Revision(), Events: w.queue})
		}
		w.queue = nil
	}
	for _, w := range s.inbox.fallen {
		if !w.ended {
			s.adopt(w)
		}
	}
	s.inbox = inbox{}
	return responses, s.hub.revision
}

// appendProgress, like etcd, says nothing for a watcher whose start is still to come:
// its client would take the revision as a place to resume from.
func (s *Stream) appendProgress(responses []Response, revision int64) []Response {
	if s.ticked {
		s.ticked = false
		for _, w := range s.watchers {
			if w.PeriodicProgress && !w.busy && !w.behind && w.Start <= revision {
				responses = append(responses, Response{Request: &w.Request, Revision: revision})
			}
			w.busy = false
		}
	}
	if !s.progressAsked || !s.behind.empty() {
		return responses
	}
	s.progressAsked = false
	for _, w := range s.watchers {
		if w.Start > revision {
			return responses
		}
	}
	if len(s.watchers) == 0 {
		return responses
	}
	return append(responses, Response{Request: &Request{ID: AllWatchers}, Revision: revision})
}

// catchUp reads one stride of history for all the watchers that are behind.
func (s *Stream) catchUp(send func(Response) error) error {
	history := s.hub.store.History()
	var behind, lost, matched []*watcher
	from := int64(math.MaxInt64)
	s.behind.root.each(func(w *watcher) {
		if w.next < history.Compacted {
			lost = append(lost, w)
		} else {
			behind, from = append(behind, w), min(from, w.next)
		}
	})
	for _, w := range lost {
		s.Cancel(w.ID)
		if err := send(Response{Request: &w.Request, Compacted: history.Compacted}); err != nil {
			return err
		}
	}
	through := readStride(&history, from, func(e mvcc.Event) {
		s.behind.match(e.Key(), func(w *watcher) {
			if !w.wants(e) {
				return
			}
			if w.first == 0 {
				w.first, matched = e.Revision(), append(matched, w)
			}
			w.last = e.Revision()
		})
	})
	// Rejoining before the sends, which can be slow, keeps a busy store from outrunning a watcher for ever.
	for _, w := range behind {
		w.next = max(w.next, through+1)
		if through == history.Revision && s.hub.admit(w, through) {
			w.behind = false
			s.behind.remove(w)
		}
	}
	for _, w := range matched {
		if err := send(w.replay(&history)); err != nil {
			return err
		}
	}
	return nil
}

// replay gathers the events that catchUp has marked.
func (w *watcher) replay(history *mvcc.History) Response {
	r := Response{Request: &w.Request, Revision: history.Revision}
	for e := range history.Since(w.first) {
		if e.Revision() > w.last {
			break
		}
		if w.Contains(e.Key()) && w.passes(e) {
			r.Events = append(r.Events, e)
		}
	}
	w.first, w.busy = 0, true
	return r
}
