package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/offsite"
	"github.com/seemore-smr/seemore/internal/wire"
)

// The local quorum is all private replicas. Only a private replica starts a view, and it syncs its
// promise first, so this set has the leader of every view, past and future. The paper makes no use
// of that. Here it confirms reads in every cluster, in reads.go.
//
// With local commit it also commits slots and changes views, so that no write waits for the public
// cloud. A view change may then hear the private replicas alone, and must still find every slot that
// was committed. Two restrictions see to that: the primary's own synced copy is in every commit
// quorum, and there is no mode but Lion, whose primary is private. A view change of the paper's size
// finds what the local quorum has committed, since its leader is private.

// isLocalQuorum reports whether the replicas include every private one.
func (c *Core) isLocalQuorum(replicas wire.Set) bool {
	return !c.isPBFT() && c.privates.Minus(replicas).Empty()
}

// sufficesLocally reports whether replicas may do without a quorum of the paper's size.
func (c *Core) sufficesLocally(replicas wire.Set) bool {
	return c.members.LocalCommit && c.isLocalQuorum(replicas)
}

// maxLagWindows bounds the slots that are committed and not off site, while the public cloud is in
// reach. The flow limit bounds their bytes.
const maxLagWindows = 8

// replication is the public cloud's copy of the log, as a private replica follows it.
type replication struct {
	tracker offsite.Tracker
	pace    offsite.Pace // at the last proposal, or the last that had to wait
	// heldAt is when requests last waited by this primary's own choice, which is no cause to suspect it.
	heldAt instant
	// atHome says that the local quorum committed the last slot, so that nothing waits for public votes.
	atHome bool
	// deferred are the proposals that the public replicas have yet to be sent.
	deferred      []deferredPrepare
	deferredBytes int
}

type deferredPrepare struct {
	to      wire.Set
	message *wire.Prepare
}

// offSite is the highest slot that enough public replicas have synced.
type offSite struct{ slot wire.Slot }

// carryOver keeps the slot only if it rests on the same disks in the next epoch.
func (o *offSite) carryOver(before, next wire.Membership) {
	publicLeaves := slices.ContainsFunc(before.Replicas, func(r cluster.Replica) bool {
		_, stays := next.Position(r.Key)
		return r.Trust == cluster.Public && !stays
	})
	if publicLeaves || next.Shape().OffSiteQuorum() > before.Shape().OffSiteQuorum() {
		o.slot = 0
	}
}

// noteStored takes a public replica's word on what it has on disk. Its mark is there too, and is
// all that it says in format 1.
func (c *Core) noteStored(from wire.Replica, beat *wire.Heartbeat) {
	if !c.private(c.self) || c.private(from) {
		return
	}
	c.replication.tracker.Observe(from, wire.Stored{Slot: max(beat.Stored.Slot, beat.Mark), Bytes: beat.Stored.Bytes})
	before, lag := c.offSite.slot, c.lagBytes(c.offSite.slot)
	c.offSite.slot = max(before, min(c.replication.tracker.Slot(), c.committed()))
	// What is fetched delays no heartbeat, and so says nothing of how much the link can queue.
	if c.members.LocalCommit && c.proposer.active && !c.publicsAreFetching() {
		c.proposer.flow.Delivered(int(c.history.weight(before, c.offSite.slot)), lag)
	}
}

// publicsAreFetching reports whether an honest public replica is too far behind for proposals.
func (c *Core) publicsAreFetching() bool {
	return c.farBehind().And(c.reachable()).And(c.publics).Len() > c.shape.Byzantine
}

// mayEndEpoch reports whether to take an order that ends the epoch. With local commit it would
// commit at home, and all service would then stop until the public cloud had signed the end.
func (c *Core) mayEndEpoch() bool {
	return !c.members.LocalCommit || c.members.EndsEpoch(c.reachable().Minus(c.farBehind()).With(c.self))
}

// lagBytes is what a replica has yet to store that has synced the log up to a slot.
func (c *Core) lagBytes(synced wire.Slot) int {
	return int(c.history.weight(synced, c.committed())) + c.proposer.flightBytes
}

// bytesOnLink is what the flow limit counts: all that the primary has sent and that nothing yet
// shows to have arrived.
func (c *Core) bytesOnLink() int {
	if c.members.LocalCommit {
		return c.lagBytes(c.offSite.slot)
	}
	return c.proposer.flightBytes
}

// offSiteAllows reports whether the public cloud is close enough behind for another proposal.
func (c *Core) offSiteAllows() bool {
	if !c.members.LocalCommit {
		return true
	}
	// Replicas that have dropped out of the stream of proposals must get back into it. They could
	// otherwise stay just inside the bound for good, and not be ready to vote when they are needed.
	maxLag := maxLagWindows * c.limits.Window
	if c.publicsAreFetching() {
		maxLag = c.limits.Window
	}
	withinBound := func(synced wire.Slot) bool {
		inLog := synced >= c.history.start.Slot && synced+maxLag > c.committed()
		return inLog && c.lagBytes(synced) < c.proposer.flow.Bytes()
	}
	c.replication.pace = c.replication.tracker.Pace(c.now, c.reachable().And(c.publics), withinBound)
	if c.replication.pace == offsite.Wait {
		c.replication.heldAt = c.now
		return false
	}
	return true
}

// noteQuorum notes who has committed a slot.
func (c *Core) noteQuorum(votes wire.Set) { c.replication.atHome = c.sufficesLocally(votes) }

// sendOffSite takes over the sending of a proposal to public replicas, and returns the rest of its
// receivers. While the local quorum commits, the public replicas are sent a tick's proposals at
// once. Each then syncs once for all of those, which it could not if they came at the pace of a LAN.
// One that is out of reach is sent none: they would be stale by the time that it came back.
func (c *Core) sendOffSite(to wire.Set, m *wire.Prepare) wire.Set {
	r := &c.replication
	if !c.members.LocalCommit || !r.atHome || !c.isLocalQuorum(c.reachable().With(c.self)) {
		return to
	}
	if heard := to.And(c.publics).And(c.hears()); !heard.Empty() {
		r.deferred, r.deferredBytes = append(r.deferred, deferredPrepare{heard, m}), r.deferredBytes+len(m.Batch)
	}
	if r.deferredBytes >= c.proposer.flow.Bytes()/4 {
		c.sendDeferred()
	}
	return to.Minus(c.publics)
}

// sendDeferred is called at each tick, when a private replica is lost, and before any other message
// to a public replica, which must not overtake the proposals.
func (c *Core) sendDeferred() {
	r := &c.replication
	for _, d := range r.deferred {
		c.transmit(d.to, d.message)
	}
	clear(r.deferred)
	r.deferred, r.deferredBytes = r.deferred[:0], 0
}

// stored is what a public replica's heartbeats say that it has on disk, from format 2 on.
func (c *Core) stored() wire.Stored {
	if c.private(c.self) || c.members.Format < cluster.Format2 {
		return wire.Stored{}
	}
	return wire.Stored{Slot: c.disk.durable, Bytes: c.disk.intakeBytes}
}

// reportStored has a public replica of a cluster with local commit sync its log, and tell the
// primary, at each tick. The primary's writers may be waiting for that.
func (c *Core) reportStored() {
	if !c.members.LocalCommit || c.private(c.self) || !c.active() {
		return
	}
	if c.disk.durable < c.committed() {
		c.requestSync()
	}
	if c.peers[c.view.Primary].told != c.stored() {
		c.beatTo(c.view.Primary)
	}
}
