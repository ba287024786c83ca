package session

import (
	"errors"
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// word is the latest that one public replica said of a request. Only a digest is kept, so a
// liar's reply takes no room.
type word struct {
	from wire.Replica
	gist gist
}

type gist struct {
	outcome wire.Outcome
	number  uint64
	results wire.Digest
}

// believed notes a reply, and reports whether it now has to be true.
func (s *Session) believed(f *flight, from wire.Replica, m *wire.Reply) bool {
	agree := wire.SetOf(from)
	if agree.Believed(s.shape) {
		return true
	}
	// A request that is ordered twice may get another reply the second time, so the later counts.
	said := gist{m.Outcome, m.Number, wire.Hash(m.Results)}
	f.words = slices.DeleteFunc(f.words, func(w word) bool { return w.from == from })
	f.words = append(f.words, word{from, said})
	for _, w := range f.words {
		if w.gist == said {
			agree = agree.With(w.from)
		}
	}
	return agree.Believed(s.shape)
}

func (s *Session) onReply(from wire.Replica, m *wire.Reply) {
	f := s.ordered.find(m.Sequence)
	if f == nil || !s.believed(f, from, m) {
		return
	}
	s.ordered.answered(f, s.now)
	s.confirmedAt = s.now
	if m.Outcome == wire.OutcomeExpired && f.request.Session == s.session {
		s.session = 0
	}
	switch f.request.Kind {
	case wire.RequestRegister:
		s.registering, s.session = false, 0
		if m.Outcome == wire.OutcomeRegistered {
			s.session = wire.SessionID(m.Number)
		} else {
			s.seen = max(s.seen, wire.Slot(m.Number))
		}
	case wire.RequestQuery:
		s.settle(f, m, &s.direct.waiting)
	default:
		s.settle(f, m, &s.ordered.waiting)
	}
}

func (s *Session) onAnswer(from wire.Replica, m *wire.Reply) {
	if f := s.direct.find(m.Sequence); f != nil && s.privates().Has(from) {
		s.direct.answered(f, s.now)
		s.settle(f, m, &s.direct.waiting)
	}
}

var (
	errEvicted    = Unfinished(true, errors.New("the cluster dropped this client's session to make room for others"))
	errForgotten  = Unfinished(true, errors.New("the reply was lost, and the cluster no longer keeps it"))
	errUnreadable = Unfinished(true, errors.New("the cluster's reply cannot be read"))
	errMalformed  = Unfinished(false, errors.New("the cluster could not read the request"))
	errNoQueries  = Unfinished(false, errors.New("the application has no Query method"))
	errLongResult = fmt.Errorf("the operation ran, but its result is %w: the limit is %d bytes", ErrTooLarge, wire.MaxResultBytes)
)

// settle ends the calls of a flight that has landed. Those to be tried again go back to q.
func (s *Session) settle(f *flight, m *wire.Reply, q *queue) {
	lost := m.Outcome == wire.OutcomeExpired || m.Outcome == wire.OutcomeForgotten
	switch {
	case m.Outcome == wire.OutcomeDone:
		s.deliver(f, m.Results, q)
	case lost && q == &s.direct.waiting:
		f.requeue(0, q) // asking again does no harm
	case m.Outcome == wire.OutcomeExpired:
		f.fail(errEvicted)
	case m.Outcome == wire.OutcomeForgotten:
		f.fail(errForgotten)
	case m.Outcome == wire.OutcomeMalformed:
		f.fail(errMalformed)
	case m.Outcome == wire.OutcomeNoQueries:
		f.fail(errNoQueries)
	default:
		f.fail(errUnreadable)
	}
}

func (s *Session) deliver(f *flight, encoded []byte, q *queue) {
	if s.inProcess {
		encoded = slices.Clone(encoded) // the executor keeps the original
	}
	results, err := wire.ParseResults(s.results[:0], encoded)
	if err != nil || len(results) == 0 || len(results) > len(f.calls) {
		f.fail(errUnreadable)
		return
	}
	f.requeue(len(results), q) // these did not run
	for i, result := range results {
		switch c := f.take(i); {
		case c == nil:
		case result.TooLarge:
			c.Done(nil, errLongResult)
		default:
			c.Done(result.Data, nil)
		}
	}
	clear(results)
	s.results = results
}
