package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// repair is the last time that a peer was sent what its heartbeat showed it to lack. That is the
// only cure for lost messages, so everything that the protocol waits for must be covered here.
type repair struct {
	at    instant
	stood wire.Heartbeat // where the peer stood then

	manyAt   instant   // when it was last sent the digests of many commits
	mark     wire.Slot // the mark that it was last shown
	markAt   instant
	stable   wire.Slot // the stable checkpoint that it was last shown
	stableAt instant
	shownAt  instant      // when it was last shown the marks
	shown    [2]wire.Slot // this replica's mark and stable checkpoint then
}

func newRepairs(replicas int) []repair {
	return slices.Repeat([]repair{{at: never, stood: noHeartbeat, manyAt: never, shownAt: never}}, replicas)
}

func (r *repair) forgetShown() { r.shownAt, r.mark, r.stable = never, 0, 0 }

// repair answers a heartbeat.
func (c *Core) repair(to wire.Replica, theirs *wire.Heartbeat) {
	last := &c.repairs[to]
	if !c.repairIsDue(last, theirs) {
		return
	}
	if c.span.retiring != nil {
		c.sendTo(to, c.span.retiring.certificate)
	}
	c.repairView(to, last, theirs)
	c.repairMarks(to, last, theirs)
	c.repairSlots(to, last, theirs)
	last.stood, last.at = *theirs, c.now
}

// repairIsDue limits repairs, so that a liar's heartbeats cost no more than an honest replica's,
// and so that none pile up on a full link. A heartbeat echoes the last one that the peer has read.
// If that is from well before the last repair, what the peer lacks is still on its way.
func (c *Core) repairIsDue(last *repair, theirs *wire.Heartbeat) bool {
	if theirs.Echo == 0 { // it does not hear this replica
		return c.since(last.at) >= c.timeout()/4
	}
	return c.since(last.at) >= c.heartbeatInterval()/2 && theirs.Echo >= last.at-2*c.heartbeatInterval()
}

// repairEpoch sends the certificate that ended a peer's epoch.
func (c *Core) repairEpoch(to wire.Replica, theirs uint64) {
	last := &c.repairs[to]
	if c.since(last.at) < c.heartbeatInterval()/2 {
		return
	}
	for _, certificate := range c.chain.certificates {
		if certificate.Epoch == theirs {
			last.at = c.now
			c.sendTo(to, certificate)
		}
	}
}

// repairView repeats the messages of a view change.
func (c *Core) repairView(to wire.Replica, last *repair, theirs *wire.Heartbeat) {
	if c.view != nil && theirs.View < c.view.View && theirs.Promised <= c.view.View {
		// The leader's own copy is probably on its way.
		if theirs.View == last.stood.View || c.leader(c.view.View) == c.self {
			c.sendTo(to, c.view)
		}
	}
	if c.active() || c.promise.View == wire.NoView || !c.promiseSynced {
		return
	}
	leader, start := c.leader(c.promise.View), c.promise.ViewStart
	leaderWaits := to == leader && theirs.Promised == c.promise.View && theirs.View < c.promise.View
	switch {
	case leaderWaits:
		// A VIEW-CHANGE is large, and the leader may be fetching over the same link. So it is repeated
		// ever more rarely, unless it has changed. A private leader that lacks it asks again.
		if c.mark.Slot != c.sentMark || c.since(c.sentAt) >= min(c.since(c.promisedAt)/2, 4*c.timeout()) {
			c.sendViewChange()
		}
	case start == nil || theirs.Promised > start.View:
	case leader == c.self:
		if c.leading != nil && c.received[to].message == nil {
			c.sendTo(to, start)
		}
	case c.suspicion.suspects && c.private(to) && theirs.Promised < start.View:
		// The view change came to nothing, and this replica is shut out until a later view begins.
		c.sendTo(to, start)
	}
}

// repairMarks repeats the marks and checkpoints that a peer lacks, and this replica's votes for them.
func (c *Core) repairMarks(to wire.Replica, last *repair, theirs *wire.Heartbeat) {
	stuck, stable := theirs.Mark == last.stood.Mark, c.stableInEpoch()
	// A peer that is far behind lacks them for long, and needs its link to catch up.
	if standing := [2]wire.Slot{c.mark.Slot, stable}; c.peers[to].farBehind || theirs.Committed < c.history.start.Slot && stuck {
		if standing == last.shown && c.since(last.shownAt) < c.timeout() {
			return
		}
		last.shown, last.shownAt = standing, c.now
	}
	lacksMark := !theirs.Joined || theirs.Mark < c.mark.Slot && stuck
	// A peer that is still fetching the log up to the mark probably has the proof.
	justShown := theirs.Committed < c.mark.Slot && last.mark == c.mark.Slot && c.since(last.markAt) < c.timeout()/2
	if c.joined() && c.mark.Slot > 0 && lacksMark && !justShown {
		last.mark, last.markAt = c.mark.Slot, c.now
		c.sendTo(to, &wire.MarkProof{Mark: c.mark})
	}
	if own := c.ownMarkVote; own != nil && max(theirs.Mark, c.mark.Slot) < own.Slot && stuck {
		c.sendTo(to, own)
	}
	// A witness lacks it for as long as the snapshot takes to cross the link.
	if theirs.Stable < stable && (stable != last.stable || c.since(last.stableAt) >= c.timeout()/2) {
		last.stable, last.stableAt = stable, c.now
		c.sendTo(to, &wire.MarkProof{Mark: c.checkpoints.stable})
	}
	for _, own := range c.markVotes[c.self][checkpointVotes] {
		if own.Next != nil || own.Slot > max(stable, theirs.Stable) {
			c.sendTo(to, own)
		}
	}
	for _, own := range c.markVotes[c.self][endVotes] {
		c.sendTo(to, own)
	}
}

// repairSlots repeats commits and votes, if the peer or this replica has stood still.
func (c *Core) repairSlots(to wire.Replica, last *repair, theirs *wire.Heartbeat) {
	peerStuck := theirs.Committed == last.stood.Committed
	// A peer that lacks many slots is stuck while their batches cross the link, and a window of
	// digests for each of its heartbeats would take a good part of a thin one. One that is
	// far behind follows the marks.
	const many = 32 // 1 KiB of digests
	lacksMany := theirs.Committed+many < c.committed() && many < c.limits.Window
	if peerStuck && c.history.has(theirs.Committed+1) && (!lacksMany || !c.peers[to].farBehind && c.since(last.manyAt) >= c.timeout()) {
		c.sendTo(to, &wire.Commit{DigestRange: c.history.after(theirs.Committed, c.limits.Window)})
		if lacksMany {
			last.manyAt = c.now
		}
	}
	if !c.active() || theirs.Promised != c.view.View || theirs.View != c.view.View || c.peers[to].farBehind {
		return
	}
	// A peer that has committed a slot may still owe the vote that this replica waits for.
	switch selfStuck := c.since(c.suspicion.progressAt) >= c.heartbeatInterval(); {
	case selfStuck:
		c.repairVotes(to, min(theirs.Committed, c.committed()))
	case peerStuck:
		c.repairVotes(to, theirs.Committed)
	}
}

// repairVotes repeats this replica's part in the slots after a given one, without the batches.
func (c *Core) repairVotes(to wire.Replica, after wire.Slot) {
	var accepted []wire.Slot
	for n := max(after, c.mark.Slot) + 1; n <= min(c.normal.highestOffer, c.mark.Slot+c.limits.Window); n++ {
		v := c.offered(n)
		if v == nil {
			continue
		}
		switch {
		case c.isPrimary() && n >= c.view.FirstFree:
			c.sendTo(to, &wire.Prepare{Offer: *v.offer})
		case v.endorsing.own != nil && c.voters().Has(to):
			c.sendTo(to, v.endorsing.own)
		}
		accepted = append(accepted, n)
	}
	c.sendVotes(c.counters().And(wire.SetOf(to)), accepted)
}
