// Package session is a client's part in SeeMoRe, as a deterministic state machine.
//
// It starts no goroutine and touches no clock or socket. Calls, frames and ticks go in through
// the methods of [Session]; frames come out through a [Host]. The host calls [Session.Tick]
// before each group of inputs and [Session.Flush] after it.
//
// Nothing is believed unless one private replica says it, or more public ones than may lie.
package session

import (
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Host does a session's output. No method may block or call the session.
type Host interface {
	// Send offers a frame to replicas of the current membership. It may be lost.
	Send(to wire.Set, frame wire.Frame)
	// EnteredEpoch says that replicas are now named by their positions in next. The links to
	// those that stay are taken to be as they were.
	EnteredEpoch(certificate *wire.EpochCertificate, next wire.Membership)
}

// Config is what a session is told at start.
type Config struct {
	Membership wire.Membership
	Keys       wire.Keys
	// ID is drawn at random for each session.
	ID wire.ClientID
	// Local is the private replica in whose process the client runs. Everything then goes to
	// that replica, which forwards it. The link to it is up from the start.
	Local *wire.Replica
}

// Session is one client's state. One goroutine uses it at a time.
type Session struct {
	host      Host
	id        wire.ClientID
	members   wire.Membership
	shape     cluster.Shape
	signer    wire.Signer
	inProcess bool
	now       time.Duration

	up, ungreeted wire.Set
	forgers       wire.Set // showed a false end of this epoch
	peers         []peer
	view          wire.Notice // the latest believed
	origin        wire.Origin
	probedAt      time.Duration
	// changedEpoch says that requests may have reached replicas before those were in this epoch.
	changedEpoch bool

	registration
	ordered, direct lane
	orderedQueries  queue // queries that no private replica could be asked
	// Until these times, new requests go to every replica, and queries go through the log.
	spreadUntil, orderUntil time.Duration

	results []wire.Result // scratch
}

// New returns a session with no link up, but the one to the local replica. Time starts at zero.
func New(config Config, host Host) *Session {
	s := &Session{host: host, id: config.ID, inProcess: config.Local != nil}
	s.adopt(config.Membership, config.Keys)
	if s.inProcess {
		s.up = wire.SetOf(*config.Local)
		s.ungreeted = s.up
	}
	return s
}

func (s *Session) adopt(members wire.Membership, keys wire.Keys) {
	s.members, s.shape, s.signer = members, members.Shape(), wire.NewSigner(keys, members.Config)
	s.peers, s.forgers = make([]peer, len(members.Replicas)), wire.Set{}
	s.view, s.origin = wire.Notice{View: wire.NoView}, wire.OriginUnknown
	if s.inProcess {
		s.origin = wire.OriginPrivate
	}
}

// TickInterval is how often a host must call Tick and Flush while the session is not Idle.
func TickInterval(timeout time.Duration) time.Duration { return timeout / 40 }

// Tick tells the session the time, which never goes back.
func (s *Session) Tick(now time.Duration) { s.now = max(s.now, now) }

// Receive takes a frame from the replica that the link names.
func (s *Session) Receive(from wire.Replica, frame wire.Frame) {
	if int(from) >= len(s.peers) {
		return
	}
	if certificate, ok := frame.Message.(*wire.EpochCertificate); ok {
		s.onEpochCertificate(from, certificate)
		return
	}
	if frame.Epoch != s.members.Epoch || !s.maySeeRequests(from) {
		return
	}
	switch m := frame.Message.(type) {
	case *wire.Notice:
		s.onNotice(from, *m)
	case *wire.Reply:
		s.onReply(from, m)
	case *wire.Answer:
		s.onAnswer(from, &m.Reply)
	}
}

// Flush sends what is due. Doing so once for many calls is what forms bundles.
func (s *Session) Flush() {
	s.greet(s.ungreeted)
	if s.Idle() {
		return
	}
	s.probe(probeEvery * s.timeout())
	s.retry()
	s.sendQueries()
	s.sendOrdered()
}

// Idle reports whether no call is waiting or in flight.
func (s *Session) Idle() bool {
	return s.ordered.idle() && s.direct.idle() && s.orderedQueries.empty()
}

// Bundles counts those that have been sent through the log, and straight to a private replica.
func (s *Session) Bundles() (ordered, direct uint64) { return s.ordered.sequence, s.direct.sequence }

// Membership returns the current one.
func (s *Session) Membership() wire.Membership { return s.members }

// Up returns the replicas to which a link is up.
func (s *Session) Up() wire.Set { return s.up }

// Silent returns those of them that have left a greeting unanswered for half a timeout.
func (s *Session) Silent() wire.Set {
	var silent wire.Set
	for r := range s.up.All() {
		if p := &s.peers[r]; p.greeted && s.now-p.greetedAt >= s.timeout()/2 {
			silent = silent.With(r)
		}
	}
	return silent
}

// View returns the latest believed view. Its number is wire.NoView if there is none.
func (s *Session) View() wire.Notice { return s.view }

func (s *Session) timeout() time.Duration { return s.members.Timeout }

func (s *Session) privates() wire.Set { return wire.Range(0, s.shape.Private) }

// maySeeRequests reports whether a replica may see requests and answer them. In a sealed cluster only
// the private ones may.
func (s *Session) maySeeRequests(r wire.Replica) bool {
	return int(r) < len(s.peers) && (!s.members.Sealed || s.privates().Has(r))
}

func (s *Session) send(to wire.Set, m wire.Message) {
	if to = to.And(s.up); !to.Empty() {
		s.host.Send(to, wire.Frame{Epoch: s.members.Epoch, Message: m})
	}
}

// onEpochCertificate moves to the next epoch. The exactly-once table carries over, so bundles keep
// their session and sequence, and need only a new signature.
func (s *Session) onEpochCertificate(from wire.Replica, certificate *wire.EpochCertificate) {
	if certificate.Epoch != s.members.Epoch || s.forgers.Has(from) {
		return
	}
	next, err := s.members.Follow(s.signer.Keys, certificate)
	if err != nil {
		s.forgers = s.forgers.With(from)
		return
	}
	s.succeed(certificate, next)
}

func (s *Session) succeed(certificate *wire.EpochCertificate, next wire.Membership) {
	var up wire.Set
	for r := range s.up.All() {
		if position, stays := next.Position(s.members.Replicas[r].Key); stays {
			up = up.With(position)
		}
	}
	s.up, s.ungreeted, s.changedEpoch = up, wire.Set{}, true
	s.adopt(next, s.signer.Keys)
	s.host.EnteredEpoch(certificate, next)
	s.greet(up)
	for _, f := range s.ordered.flights {
		f.words, f.message = nil, nil
	}
	s.resend(s.up)
}
