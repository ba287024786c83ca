package protocol

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// peer is what a replica knows of another. From a public one, all but the verified marks and
// report may be lies.
type peer struct {
	incarnation uint64
	acquainted  bool
	refusedAt   instant

	heardAt   instant        // its last message of any kind
	beat      wire.Heartbeat // its last heartbeat
	beatAt    instant
	roundTrip time.Duration

	repaired   wire.Heartbeat // where it stood at the last repair
	repairedAt instant
	greetedAt  instant

	attests    [2][]*wire.MarkVote // its latest plain marks and checkpoints, by slot
	mark       wire.Mark           // believed, and it should hold the log
	checkpoint wire.Mark           // believed, and it should hold the snapshot
	// When nobody could supply what its mark, checkpoint or report names.
	markFailedAt, checkpointFailedAt, reportFailedAt instant

	report     *wire.ViewChange
	reportedAt instant
	readAsk    *wire.Ticket
	allowance  allowance
	fetchTime  time.Duration // how long it takes to supply an item
	caught     bool
}

func newPeer(now instant) peer {
	unheard := wire.Heartbeat{Promised: wire.NoView, View: wire.NoView}
	return peer{
		heardAt: now, // it gets one timeout to show up
		beat:    unheard, repaired: unheard,
		beatAt: never, refusedAt: never, repairedAt: never, greetedAt: never, reportedAt: never,
		markFailedAt: never, checkpointFailedAt: never, reportFailedAt: never,
	}
}

// LinkUp says that a connection to a replica has been made.
func (c *Core) LinkUp(r wire.Replica) {
	if c.others.Has(r) {
		c.greet(r)
	}
}

// LinkDown says that the connection to a replica has closed, which is cause to suspect it at once.
func (c *Core) LinkDown(r wire.Replica) {
	if c.others.Has(r) {
		c.peers[r].heardAt, c.peers[r].beatAt, c.review = never, never, true
	}
}

// excuseSilence takes a pause of this replica's own off the time that it has waited for others.
func (c *Core) excuseSilence(pause time.Duration) {
	c.progressAt = c.stalledSince() + pause
	c.timedSince, c.debtAt = c.timedSince+pause, c.debtAt+pause
	for i := range c.peers {
		if p := &c.peers[i]; p.heardAt != never {
			p.heardAt += pause
		}
	}
}

func (c *Core) silent(r wire.Replica) bool {
	return r != c.self && c.since(c.peers[r].heardAt) > c.timeout()
}

// fresh reports whether a replica's last heartbeat still counts.
func (c *Core) fresh(r wire.Replica) bool { return c.since(c.peers[r].beatAt) <= c.timeout() }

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

func (c *Core) beat() {
	c.beatAt = c.now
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
		Suspect: c.suspects, Leaving: c.leaving, Joined: c.joined(),
		Committed: c.committed(), Mark: c.mark.Slot, Stable: c.stableInEpoch(),
		Hears: c.hears(), LoadPercent: c.loadPercent, Clock: c.now,
	}
	if p := &c.peers[r]; c.fresh(r) {
		m.Echo, m.Held = p.beat.Clock, c.since(p.beatAt)
	}
	c.sendTo(r, m)
}

func (c *Core) onHeartbeat(from wire.Replica, m *wire.Heartbeat) {
	p := &c.peers[from]
	stranger := !c.fresh(from)
	p.beat, p.beatAt, c.review = *m, c.now, true
	if trip := c.now - m.Echo - m.Held; m.Echo > 0 && trip > 0 && trip < c.timeout()<<maxDoublings {
		p.roundTrip = smooth(p.roundTrip, trip)
	}
	c.noteLag(from, m.Committed)
	if stranger || !m.Hears.Has(c.self) && c.since(p.greetedAt) >= c.heartbeatInterval() {
		c.greet(from)
	}
	// The limit keeps a liar's heartbeats from costing more than an honest replica's.
	if c.since(p.repairedAt) >= c.heartbeatInterval()/2 {
		c.repair(from, p)
		p.repaired, p.repairedAt = *m, c.now
	}
}

func smooth(average, sample time.Duration) time.Duration {
	if average == 0 {
		return sample
	}
	return average + (sample-average)/4
}

// publicRoundTrip returns the median round trip to the public replicas. Liars are too few to
// move it outside what honest replicas show. It is zero if too few are in reach to say.
func (c *Core) publicRoundTrip() time.Duration {
	var trips []time.Duration
	for r := range c.reachable().And(c.publics).All() {
		if trip := c.peers[r].roundTrip; trip > 0 {
			trips = append(trips, trip)
		}
	}
	if len(trips) <= 2*c.shape.Byzantine {
		return 0
	}
	slices.Sort(trips)
	return trips[len(trips)/2]
}
