package protocol

import "github.com/seemore-smr/seemore/internal/wire"

// repairIsDue limits repairs, so that a liar's heartbeats cost no more than an honest replica's,
// and so that none pile up on a full link. A heartbeat echoes the last one that the peer has read.
// If that is from well before the last repair, what the peer lacks is still on its way.
func (c *Core) repairIsDue(p *peer) bool {
	if p.beat.Echo == 0 { // it does not hear this replica
		return c.since(p.repairedAt) >= c.timeout()/4
	}
	return c.since(p.repairedAt) >= c.heartbeatInterval()/2 && p.beat.Echo >= p.repairedAt-2*c.heartbeatInterval()
}

// repair repeats what a peer's heartbeat shows it to lack. It is the only cure for lost
// messages, so everything that the protocol waits for must be covered here.
func (c *Core) repair(to wire.Replica, p *peer) {
	if c.retiring != nil {
		c.sendTo(to, c.retiring.link)
	}
	c.repairView(to, p)
	c.repairMarks(to, p)

	peerStuck := p.beat.Committed == p.repaired.Committed
	if peerStuck && p.beat.Committed < c.committed() && p.beat.Committed >= c.history.start.Slot {
		c.sendTo(to, &wire.Commit{DigestRange: c.history.run(p.beat.Committed, c.limits.Window)})
	}
	if !c.active() || p.beat.Promised != c.view.View || p.beat.View != c.view.View {
		return
	}
	// A peer that has committed a slot may still owe the vote that this replica waits for.
	switch selfStuck := c.since(c.progressAt) >= c.heartbeatInterval(); {
	case selfStuck:
		c.repairVotes(to, min(p.beat.Committed, c.committed()))
	case peerStuck:
		c.repairVotes(to, p.beat.Committed)
	}
}

func (c *Core) repairView(to wire.Replica, p *peer) {
	theirs := p.beat
	if c.view != nil && theirs.View < c.view.View && theirs.Promised <= c.view.View {
		// The leader's own copy is probably on its way.
		if theirs.View == p.repaired.View || c.leader(c.view.View) == c.self {
			c.sendTo(to, c.view)
		}
	}
	if c.active() || c.promise.View == wire.NoView || !c.promiseSynced {
		return
	}
	leader := c.leader(c.promise.View)
	switch call := c.promise.Call; {
	case theirs.Promised == c.promise.View && to == leader && theirs.View < c.promise.View:
		// A report is large, and the leader may be fetching over the same link. So it is repeated
		// ever more rarely, unless it has changed. A private leader that lacks it calls again.
		if c.mark.Slot != c.reportedMark || c.since(c.reportedAt) >= min(c.since(c.promisedAt)/2, 4*c.timeout()) {
			c.report()
		}
	case call == nil || theirs.Promised > call.View:
	case leader == c.self && c.forming != nil && p.report == nil:
		c.sendTo(to, call)
	case leader != c.self && c.suspects && c.private(to) && theirs.Promised < call.View:
		// The call came to nothing, and this replica is shut out until a later view begins.
		c.sendTo(to, call)
	}
}

func (c *Core) repairMarks(to wire.Replica, p *peer) {
	theirs := p.beat
	stuck := theirs.Mark == p.repaired.Mark
	// A peer that is fetching a snapshot stands still for long, and needs its link for that.
	standing := [2]wire.Slot{c.mark.Slot, c.stableInEpoch()}
	if theirs.Committed < c.history.start.Slot && stuck {
		if standing == p.shown && c.since(p.shownAt) < c.timeout() {
			return
		}
		p.shown, p.shownAt = standing, c.now
	}
	if c.joined() && c.mark.Slot > 0 && (!theirs.Joined || theirs.Mark < c.mark.Slot && stuck) {
		c.sendTo(to, &wire.MarkProof{Mark: c.mark})
	}
	if own := c.attested; own != nil && theirs.Mark < own.Slot && c.mark.Slot < own.Slot && stuck {
		c.sendTo(to, own)
	}
	stable := c.stableInEpoch()
	if theirs.Stable < stable {
		c.sendTo(to, &wire.MarkProof{Mark: c.states.stable})
	}
	for _, own := range c.peers[c.self].attests[checkpointAttests] {
		if own.Next != nil || own.Slot > stable && own.Slot > theirs.Stable {
			c.sendTo(to, own)
		}
	}
}

// repairVotes repeats this replica's part in the slots after a given one, without the batches.
func (c *Core) repairVotes(to wire.Replica, after wire.Slot) {
	var accepted []wire.Slot
	for n := max(after, c.mark.Slot) + 1; n <= min(c.highestOffer, c.mark.Slot+c.limits.Window); n++ {
		r := c.round(n)
		if r == nil || r.offer == nil {
			continue
		}
		switch {
		case c.isPrimary() && n >= c.view.FirstFree:
			c.sendTo(to, &wire.Prepare{Offer: *r.offer})
		case r.endorsed != nil && c.voters().Has(to):
			c.sendTo(to, r.endorsed)
		}
		accepted = append(accepted, n)
	}
	c.sendVotes(c.counters().And(wire.SetOf(to)), accepted)
}
