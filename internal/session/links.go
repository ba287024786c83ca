package session

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// probeEvery is how often a busy client measures its round trips, in the cluster's timeouts.
const probeEvery = 3

// peer is what the client knows of one replica.
type peer struct {
	notice wire.Notice // its latest; the mode is 0 before the first

	greeted   bool // and it has not yet answered
	greetedAt time.Duration
	// roundTrip is the lesser of the last two samples, which hides a single hiccup. 0 is unknown.
	roundTrip, lastSample time.Duration
}

// LinkUp says that a new connection to a replica is ready.
func (s *Session) LinkUp(r wire.Replica) {
	if !s.maySeeRequests(r) {
		return
	}
	s.up = s.up.With(r)
	s.peers[r].greeted = false
	s.greet(wire.SetOf(r))
	s.resend(wire.SetOf(r))
}

// LinkDown says that the connection to a replica is gone.
func (s *Session) LinkDown(r wire.Replica) {
	if !s.up.Has(r) {
		return
	}
	flights := slices.Concat(s.ordered.flights, s.direct.flights)
	stranded := slices.DeleteFunc(flights, func(f *flight) bool { return s.audience(f) != wire.SetOf(r) })
	s.up = s.up.Without(r)
	for _, f := range stranded {
		s.transmit(f)
	}
}

// greet tells replicas where replies go. Each answers with a Notice.
func (s *Session) greet(to wire.Set) {
	if to.Empty() {
		return
	}
	s.ungreeted, s.probedAt = s.ungreeted.Minus(to), s.now
	for r := range to.All() {
		if p := &s.peers[r]; !p.greeted {
			p.greeted, p.greetedAt = true, s.now
		}
	}
	s.send(to, &wire.Hello{Client: s.id})
}

// probe refreshes the round trips, and makes up for a Hello or Notice that was lost.
func (s *Session) probe(every time.Duration) {
	if s.now-s.probedAt >= every {
		s.greet(s.up)
	}
}

func (s *Session) onNotice(from wire.Replica, m wire.Notice) {
	p := &s.peers[from]
	if p.greeted {
		sample := max(s.now-p.greetedAt, 1)
		p.greeted, p.roundTrip = false, sample
		if p.lastSample > 0 {
			p.roundTrip = min(sample, p.lastSample)
		}
		p.lastSample = sample
		s.locate()
	}
	if m.View <= s.view.View || int(m.Primary) >= len(s.peers) {
		return
	}
	p.notice = m
	var agree wire.Set
	for r := range s.peers {
		if s.peers[r].notice == m {
			agree = agree.With(wire.Replica(r))
		}
	}
	if !agree.Believed(s.shape) {
		return
	}
	// Until the first view was known, requests went to all and queries to a private replica. But
	// a replica drops what comes for an epoch that it has yet to enter.
	first := s.view.View == wire.NoView && !s.changedEpoch
	if s.view = m; !first {
		s.resend(s.up)
	}
}

// locate works out which cloud is nearer. The public cloud's distance is that of its (m+1)th
// nearest replica, which lies between two honest ones' whatever the liars do.
func (s *Session) locate() {
	if s.inProcess {
		return
	}
	private, public := s.roundTrips(s.up.And(s.privates())), s.roundTrips(s.up.Minus(s.privates()))
	// Less than this is the noise of scheduling, not distance.
	const margin = 2 * time.Millisecond
	switch m := s.shape.Byzantine; {
	case len(public) > m && (len(private) == 0 || 2*public[m]+margin < private[0]):
		s.origin = wire.OriginPublic
	case len(private) > 0:
		s.origin = wire.OriginPrivate
	default:
		s.origin = wire.OriginUnknown
	}
}

// roundTrips returns the known ones to some replicas, in ascending order.
func (s *Session) roundTrips(to wire.Set) []time.Duration {
	var known []time.Duration
	for r := range to.All() {
		if trip := s.peers[r].roundTrip; trip > 0 {
			known = append(known, trip)
		}
	}
	slices.Sort(known)
	return known
}

// nearest returns the set of the one replica with the shortest known round trip, or of any one.
func (s *Session) nearest(among wire.Set) wire.Set {
	// A machine that loses power closes no connection, and keeps its last round trip.
	if answering := among.Minus(s.Silent()); !answering.Empty() {
		among = answering
	}
	var best wire.Set
	var least time.Duration
	for r := range among.All() {
		if trip := s.peers[r].roundTrip; best.Empty() || trip > 0 && (least == 0 || trip < least) {
			best, least = wire.SetOf(r), trip
		}
	}
	return best
}
