package watch

import (
	"math"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// Deliver does one round, a bounded share of the stream's work, and stops at send's first error.
func (s *Stream) Deliver(send func(Response) error) error {
	if s.progressAsked || s.ticked {
		// Catching up may have run ahead of the hub, and progress must not be below what was sent.
		s.hub.dispatch(s.hub.store.History())
	}
	quiet, backlog, revision := s.beginRound()
	if progress := s.appendProgress(nil, revision); len(progress) > 0 {
		// For the same reason no later event may be sent before it.
		quiet, backlog = append(append(quiet, backlog...), progress...), nil
	}
	if err := sendAll(quiet, send); err != nil {
		return err
	}
	for _, r := range backlog {
		if err := s.sendBacklog(r, send); err != nil {
			return err
		}
	}
	if s.behind.empty() {
		return nil
	}
	signal(s.ready)
	return s.catchUp(send)
}

func sendAll(responses []Response, send func(Response) error) error {
	for _, r := range responses {
		if err := send(r); err != nil {
			return err
		}
	}
	return nil
}

// beginRound empties both inboxes. After the responses, every live watcher has had all events through revision.
func (s *Stream) beginRound() (quiet, backlog []Response, revision int64) {
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.round++
	for _, w := range s.busy.waiting {
		w.holdBack()
	}
	for _, w := range s.fallen {
		if !w.ended {
			s.adopt(w)
		}
	}
	s.fallen = nil
	return s.quiet.take(), s.busy.take(), s.hub.revision
}

// holdBack keeps a watcher's new events from overtaking the backlog that this round has for it.
func (w *watcher) holdBack() { w.round, w.queued = w.stream.round, quietBytes }

// take empties the inbox. The hub's lock is held.
func (in *inbox) take() (responses []Response) {
	for _, w := range in.waiting {
		if w.inbox != in {
			continue // it has ceased to be quiet
		}
		if len(w.queue) > 0 && !w.ended {
			w.heard = true
			responses = append(responses, Response{Request: &w.Request, Revision: w.queue[len(w.queue)-1].Revision(), Events: w.queue})
		}
		w.queue, w.inbox = nil, nil
	}
	*in = inbox{}
	return responses
}

// sendBacklog sends a response in pieces, and before each the events that have come for quiet watchers.
func (s *Stream) sendBacklog(r Response, send func(Response) error) error {
	for len(r.Events) > 0 {
		s.hub.mu.Lock()
		responses := s.quiet.take()
		s.hub.mu.Unlock()
		piece := r
		if n := pieceLength(r.Events); n < len(r.Events) {
			piece.Events, piece.Revision = r.Events[:n], r.Events[n-1].Revision()
		}
		if err := sendAll(append(responses, piece), send); err != nil {
			return err
		}
		r.Events = r.Events[len(piece.Events):]
	}
	return nil
}

func pieceLength(events []mvcc.Event) int {
	bytes := 0
	for i, e := range events {
		if bytes >= pieceBytes && e.Revision() != events[i-1].Revision() {
			return i
		}
		bytes += e.Size()
	}
	return len(events)
}

// appendProgress, like etcd, says nothing for a watcher whose start is still to come:
// its client would take the revision as a place to resume from.
func (s *Stream) appendProgress(responses []Response, revision int64) []Response {
	if s.ticked {
		s.ticked = false
		for _, w := range s.watchers {
			if w.PeriodicProgress && !w.heard && !w.behind && w.Start <= revision {
				responses = append(responses, Response{Request: &w.Request, Revision: revision})
			}
			w.heard = false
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

// catchUp reads one stride of history for the watchers that are behind. It begins in turn where the
// last of them stands and where the first does, so that one with little to read is soon done.
func (s *Stream) catchUp(send func(Response) error) error {
	history := s.hub.store.History()
	var behind, lost, matched []*watcher
	last, first := int64(math.MaxInt64), int64(0)
	s.behind.root.each(func(w *watcher) {
		if w.next < history.Compacted {
			lost = append(lost, w)
		} else {
			behind, last, first = append(behind, w), min(last, w.next), max(first, w.next)
		}
	})
	for _, w := range lost {
		s.Cancel(w.ID)
		if err := send(Response{Request: &w.Request, Compacted: history.Compacted}); err != nil {
			return err
		}
	}
	from := last
	if s.round%2 == 0 && len(behind) > 0 {
		from = first
	}
	through := readStride(&history, from, func(e mvcc.Event) {
		s.behind.match(e.Key(), func(w *watcher) {
			if w.next < from || !w.wants(e) {
				return
			}
			if w.first == 0 {
				w.first, matched = e.Revision(), append(matched, w)
				w.holdBack()
			}
			w.last = e.Revision()
		})
	})
	// Rejoining before the sends, which can be slow, keeps a busy store from outrunning a watcher for ever.
	for _, w := range behind {
		if w.next < from {
			continue
		}
		w.next = max(w.next, through+1)
		if through == history.Revision && s.hub.admit(w, through) {
			w.behind = false
			s.behind.remove(w)
		}
	}
	for _, w := range matched {
		if err := s.sendBacklog(w.replay(&history), send); err != nil {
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
	w.first, w.heard = 0, true
	return r
}
