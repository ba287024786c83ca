package session

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Spans of time, in the cluster's timeouts.
const (
	// renewAfter is how long a session may lie unused before the client checks that it is still
	// known. An eviction found out that way costs no call its outcome.
	renewAfter = 10
	// waryFor is how long a way that let a call time out is not relied on.
	waryFor = 5
)

// maxDoublings caps the pause between tries, which starts at a quarter of the timeout.
const maxDoublings = 3

// registration is the client's row in the exactly-once table.
type registration struct {
	session     wire.SessionID // 0 if there is none
	registering bool
	seen        wire.Slot // the latest slot known to be committed
	confirmedAt time.Duration
}

// Register orders a registration, which takes a place in the log and never reaches the application.
func (s *Session) Register() {
	if !s.registering {
		s.registering = true
		s.submit(s.board(&s.ordered, new(queue)), wire.RequestRegister, uint64(s.seen))
	}
}

func (s *Session) sendOrdered() {
	l := &s.ordered
	if s.registering || s.up.Empty() || l.waiting.empty() && s.orderedQueries.empty() {
		return
	}
	if s.session == 0 || len(l.flights) == 0 && s.now-s.confirmedAt > renewAfter*s.timeout() {
		s.Register()
		return
	}
	for s.due(l, &l.waiting) || s.due(l, &s.orderedQueries) {
		q, kind := &l.waiting, wire.RequestApply
		// The two kinds take turns, so that neither starves the other.
		if !s.due(l, q) || l.sequence%2 == 0 && s.due(l, &s.orderedQueries) {
			q, kind = &s.orderedQueries, wire.RequestQuery
		}
		f := s.board(l, q)
		s.submit(f, kind, l.floor())
	}
}

func (s *Session) submit(f *flight, kind wire.RequestKind, floor uint64) {
	r := &f.request
	r.Kind, r.Client, r.Sequence, r.Floor, r.Origin = kind, s.id, f.sequence, floor, s.origin
	if kind != wire.RequestRegister {
		r.Session = s.session
	}
	to := s.audience(f)
	if !s.needsNoSignature(to) || s.needsPrimarysReply() {
		s.transmit(f)
		return
	}
	r.Author = s.signer.Keys.Public()
	s.awaitAnswer(f, to)
	s.send(to, &wire.Submit{Request: f.draft.Unsigned(*r)})
}

// needsNoSignature reports whether a request goes to a private primary and no further. That one
// knows the author from the connection, and the others take its word for the batch. If it has
// ceased to be the primary it drops the request, and its notice of the next view has a signed copy
// sent, as does a retry.
func (s *Session) needsNoSignature(to wire.Set) bool {
	return s.view.View != wire.NoView && to == wire.SetOf(s.view.Primary) && s.privates().Has(s.view.Primary)
}

// needsPrimarysReply reports whether this client must sign to be answered. Dog's primary leaves a
// small reply to an unsigned request to the proxies, and too few of those may be in reach.
func (s *Session) needsPrimarysReply() bool {
	if s.view.Mode != cluster.Dog || s.inProcess || s.members.Sealed {
		return false
	}
	return s.up.Minus(s.privates()).Minus(s.Silent()).Len() < s.shape.Public-s.shape.Byzantine
}

// sendFlight sends a flight in the form that any replica takes.
func (s *Session) sendFlight(f *flight, to wire.Set) {
	if to.Empty() {
		return
	}
	if f.message == nil {
		f.message = &wire.Submit{Request: f.request.Sign(s.signer)}
	}
	s.send(to, f.message)
}

func (s *Session) sendQueries() {
	l := &s.direct
	if s.up.Empty() {
		return
	}
	if !s.inProcess && (s.up.And(s.privates()).Empty() || s.now < s.orderUntil) {
		for len(l.flights) > 0 {
			f := l.flights[len(l.flights)-1]
			l.land(f)
			f.requeue(0, &l.waiting)
		}
		for c := l.waiting.first; c != nil; c = l.waiting.first {
			l.waiting.remove(c)
			s.orderedQueries.pushBack(c)
		}
	}
	for s.due(l, &l.waiting) {
		f := s.board(l, &l.waiting)
		f.message = &wire.Query{Sequence: f.sequence, Bundle: f.request.Body}
		s.transmit(f)
	}
}

func (s *Session) transmit(f *flight) {
	to := s.audience(f)
	s.awaitAnswer(f, to)
	s.sendFlight(f, to)
}

func (s *Session) awaitAnswer(f *flight, from wire.Set) {
	f.retryAt = s.now + s.timeout()/4<<min(f.tries, maxDoublings) + s.transferTime(f, from)
}

// transferTime is what a flight may need on a thin link, which it crosses once for each replica. A
// retry that came sooner would add to the load on a link that is full already, so the time doubles
// with each try. An untrusted primary that alone has the flight gets only the time to receive it,
// since it could leave it waiting on purpose.
func (s *Session) transferTime(f *flight, to wire.Set) time.Duration {
	if !s.trustsPrimary() && to == wire.SetOf(s.view.Primary) {
		return timing.ThinLinkTime(len(f.request.Body), s.timeout())
	}
	return min(s.broadcastTime(f.lane.bytes)<<min(f.tries, timing.MaxDoublings), s.timeout()<<timing.MaxDoublings)
}

// trustsPrimary reports whether the primary is private, and answers this client. Its answer may
// have to wait until the flights ahead of the greeting have crossed a thin link.
func (s *Session) trustsPrimary() bool {
	if s.view.View == wire.NoView || !s.up.And(s.privates()).Has(s.view.Primary) {
		return false
	}
	p := &s.peers[s.view.Primary]
	return !p.greeted || s.now-p.greetedAt < s.timeout()/2+s.broadcastTime(s.ordered.bytes)
}

func (s *Session) broadcastTime(bytes int) time.Duration {
	return timing.ThinLinkTime(bytes*(len(s.peers)-1), s.timeout())
}

// audience returns the replicas that a flight should be with.
func (s *Session) audience(f *flight) wire.Set {
	able := s.up
	if f.lane == &s.direct {
		able = able.And(s.privates())
	}
	switch {
	case f.tries > 0 && s.trustsPrimary():
		// Such a primary says so itself if it is stuck. Copies for the public replicas would only
		// cross the link between the clouds, and come back.
		return able.And(s.privates())
	case f.tries > 0:
	case f.lane == &s.ordered && s.now < s.spreadUntil:
		// It is the proxies that time the primary. A private replica's copy would cross the link
		// between the clouds, and on a full one come so late that it is ordered a second time.
		if proxies := able.Minus(s.privates()); proxies.Has(s.view.Primary) && proxies.Len() > 2*s.shape.Byzantine {
			return proxies
		}
	case s.view.View != wire.NoView && able.Has(s.view.Primary):
		return wire.SetOf(s.view.Primary)
	case f.lane == &s.direct || s.members.Sealed:
		return s.nearest(able)
	}
	return able
}

// retry sends what is overdue to more replicas, so that the others can reach the primary for this client,
// or see the primary ignore it.
func (s *Session) retry() {
	for _, f := range s.ordered.flights {
		if s.now < f.retryAt {
			continue
		}
		f.tries++
		s.transmit(f)
		s.probe(s.timeout() / 2) // shows who has gone silent
		// A primary that crawls shows only to proxies that see requests from the start.
		if s.view.Mode == cluster.Peacock && !s.members.Sealed {
			s.spreadUntil = s.now + waryFor*s.timeout()
		}
	}
	for _, f := range s.direct.flights {
		if s.now < f.retryAt {
			continue
		}
		// The private replicas in reach may be cut off from the rest.
		if f.tries++; f.tries > 2 {
			s.orderUntil = s.now + waryFor*s.timeout()
		}
		s.transmit(f)
	}
}

// resend repeats the flights at once, to those of the given replicas that should have them.
func (s *Session) resend(to wire.Set) {
	for _, f := range slices.Concat(s.ordered.flights, s.direct.flights) {
		s.sendFlight(f, s.audience(f).And(to))
	}
}
