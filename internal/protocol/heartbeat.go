package protocol

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// liveness is what a replica has lately heard from the others.
type liveness struct {
	peers     []peer
	beats     [pastBeats]pastBeat // its latest ones, the last first
	beatAt    instant             // this replica's last heartbeat to all
	roundTrip time.Duration       // the median one to the public replicas
}

// pastBeat is where this replica stood at one of its heartbeats.
type pastBeat struct {
	at        instant
	committed wire.Slot
}

const pastBeats = 16

// committedAt returns about how far this replica had committed when it sent the heartbeat that a
// peer echoes. The peer's word is that old, and on a long link many slots may have followed.
func (c *Core) committedAt(echo instant) wire.Slot {
	if echo == 0 {
		return c.committed()
	}
	i := slices.IndexFunc(c.beats[:], func(b pastBeat) bool { return b.at <= echo })
	return c.beats[(i+pastBeats)%pastBeats].committed
}

// peer is what it has heard from one. From a public one, all of it may be lies.
type peer struct {
	heardAt    instant        // its last message of any kind
	beat       wire.Heartbeat // its last heartbeat
	beatAt     instant
	dataAt     instant // the last bytes of a large frame, behind which a heartbeat may be waiting
	advancedAt instant // the last heartbeat that showed a later commit
	greetedAt  instant
	returnedAt instant     // its first heartbeat after a silence
	told       wire.Stored // what it was last told of this replica's disk

	roundTrip time.Duration
	// echoDelay is the last round trip, and the time for which later heartbeats have been stuck on the way.
	echoDelay  time.Duration
	declinedAt instant // when it last said that it would rather not lead
	farBehind  bool    // at its last heartbeat, it would not have kept the next proposal
}

// noHeartbeat stands for that of a replica that has not been heard.
var noHeartbeat = wire.Heartbeat{Promised: wire.NoView, View: wire.NoView}

func newLiveness(replicas int, now instant) liveness {
	// Each gets one timeout to show up.
	unheard := peer{heardAt: now, beat: noHeartbeat, beatAt: never, dataAt: never, advancedAt: never, greetedAt: never, declinedAt: now}
	return liveness{peers: slices.Repeat([]peer{unheard}, replicas), beatAt: never}
}

// LinkUp says that a connection to a replica has been made.
func (c *Core) LinkUp(r wire.Replica) {
	if c.others.Has(r) {
		c.repairs[r].forgetShown()
		c.greet(r)
	}
}

// LinkDown says that the connection to a replica has closed, which is cause to suspect it at once.
func (c *Core) LinkDown(r wire.Replica) {
	if c.others.Has(r) {
		p := &c.peers[r]
		p.heardAt, p.beatAt, p.dataAt = never, never, never
		c.sendDeferred()
		c.reviewSoon()
	}
}

func (c *Core) noteHeard(from wire.Replica) { c.peers[from].heardAt = c.now }

// Arriving says that so many bytes of a frame have come from a replica, and the rest is to follow.
// The host calls it now and then while the number grows. Bulk is the lane of answers to Fetch.
func (c *Core) Arriving(from wire.Replica, bulk bool, bytes int) {
	if c.halted != nil || !c.others.Has(from) {
		return
	}
	if bulk {
		c.catchUp.scheduler.Arriving(c.now, from, bytes)
	}
	// A trusted primary that sends the batches of its view by either lane is at work.
	if !bulk || c.private(from) {
		c.noteData(from, bytes)
	}
}

// noteData takes the bytes of a large frame as a sign of life, from a replica that has given one
// since its link came up. On a full link its heartbeat is queued behind them. A liar gains nothing
// that repeating its last heartbeat would not give it.
func (c *Core) noteData(from wire.Replica, bytes int) {
	const large = 1 << 10
	if p := &c.peers[from]; bytes >= large && p.beatAt != never {
		p.heardAt, p.dataAt = c.now, c.now
	}
}

// fresh reports whether a replica's last heartbeat still counts.
func (c *Core) fresh(r wire.Replica) bool {
	return c.since(max(c.peers[r].beatAt, c.peers[r].dataAt)) <= c.timeout()
}

func (c *Core) othersWhere(test func(wire.Replica, *peer) bool) wire.Set {
	var found wire.Set
	for r := range c.others.All() {
		if test(r, &c.peers[r]) {
			found = found.With(r)
		}
	}
	return found
}

func (c *Core) hears() wire.Set {
	return c.othersWhere(func(r wire.Replica, _ *peer) bool { return c.fresh(r) })
}

// reachable returns the other replicas that messages get to and come from.
func (c *Core) reachable() wire.Set {
	return c.othersWhere(func(r wire.Replica, p *peer) bool { return c.fresh(r) && p.beat.Hears.Has(c.self) })
}

func (c *Core) farBehind() wire.Set {
	return c.othersWhere(func(_ wire.Replica, p *peer) bool { return p.farBehind })
}

func (c *Core) heartbeatIsDue() bool { return c.since(c.beatAt) >= c.heartbeatInterval() }

func (c *Core) beat() {
	c.beatAt = c.now
	copy(c.beats[1:], c.beats[:])
	c.beats[0] = pastBeat{c.now, c.committed()}
	for r := range c.others.All() {
		c.beatTo(r)
	}
}

// greet sends a heartbeat out of turn, so that a new link is known to work within a round trip.
func (c *Core) greet(r wire.Replica) {
	c.peers[r].greetedAt = c.now
	c.beatTo(r)
}

func (c *Core) beatTo(r wire.Replica) {
	m := &wire.Heartbeat{
		Promised: c.promise.View, View: c.installed(),
		Suspect: c.suspicion.suspects, Leaving: c.declinesToLead(), Joined: c.joined(),
		Committed: c.committed(), Mark: c.mark.Slot, Stable: c.stableInEpoch(),
		Hears: c.hears(), LoadPercent: c.machine.loadPercent, Clock: c.now,
	}
	if c.private(r) {
		m.Stored = c.stored()
		c.peers[r].told = m.Stored
	}
	if p := &c.peers[r]; c.fresh(r) {
		m.Echo, m.Held = p.beat.Clock, c.since(p.beatAt)
	}
	c.sendTo(r, m)
}

// onHeartbeat notes where a peer stands, and repeats what it lacks. No rule of safety reads a heartbeat.
func (c *Core) onHeartbeat(from wire.Replica, m *wire.Heartbeat) {
	p := &c.peers[from]
	wasAway := !c.fresh(from)
	if m.Committed > p.beat.Committed {
		p.advancedAt = c.now
	}
	p.beat, p.beatAt = *m, c.now
	c.reviewSoon()
	if trip := c.now - m.Echo - m.Held; m.Echo > 0 && trip > 0 && trip < c.timeout()<<timing.MaxDoublings {
		p.roundTrip = timing.Smooth(p.roundTrip, trip)
		p.echoDelay = trip + max(m.Held-c.heartbeatInterval(), 0)
	}
	if wasAway {
		p.returnedAt = c.now
		c.repairs[from].forgetShown()
		if c.private(from) { // it may have what nobody in reach had
			c.catchUp.forgetFailures()
			c.transfer.forgetFailures()
		}
	}
	if m.Leaving || wasAway {
		p.declinedAt = c.now
	}
	ours := c.committedAt(m.Echo)
	p.farBehind = max(m.Mark, c.span.start)+c.reach() <= ours && m.Committed+c.limits.Window < ours
	c.noteStored(from, m)
	c.noteLag(from, m.Committed)
	if wasAway || !m.Hears.Has(c.self) && c.since(p.greetedAt) >= c.heartbeatInterval() {
		c.greet(from)
	}
	c.repair(from, m)
}

// measureRoundTrips updates what the timeouts and the flow limit go by.
func (c *Core) measureRoundTrips() {
	c.roundTrip = c.medianDelay(func(p *peer) time.Duration { return p.roundTrip })
	if c.proposer.active {
		c.proposer.flow.Observe(c.medianDelay(func(p *peer) time.Duration { return p.echoDelay }), c.bytesOnLink())
	}
}

// medianDelay returns the median over the public replicas, or over all if none is public. Liars
// cannot raise it above what an honest replica shows. It is zero if all in reach could be liars.
func (c *Core) medianDelay(of func(*peer) time.Duration) time.Duration {
	far := c.reachable()
	if !c.isPaxos() {
		far = far.And(c.publics)
	}
	delays := make([]time.Duration, 0, 8)
	for r := range far.All() {
		if delay := of(&c.peers[r]); delay > 0 {
			delays = append(delays, delay)
		}
	}
	if len(delays) <= c.shape.Byzantine {
		return 0
	}
	slices.Sort(delays)
	return delays[min(len(delays)/2, len(delays)-1-c.shape.Byzantine)]
}
