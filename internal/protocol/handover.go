package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// A primary whose disk or executor crawls still commits, so nobody suspects it, and the cluster
// runs at its pace. Each private replica therefore times its own disk and executor. A backup that
// is slow or behind says in its heartbeats that it would rather not lead. A primary says the same
// once it has been four times slower than that for a while, and another has been well all along.
// The others take that as they take a primary that is about to stop. Where all are slow, or the
// application is, the primary stays.

// machine is what the host has said of itself.
type machine struct {
	leaving     bool
	loadPercent uint8
}

// SetLoad tells the core how busy its machine is.
func (c *Core) SetLoad(percent uint8) { c.machine.loadPercent = min(percent, 100) }

// sickTimeouts is for how long a primary must be slow, and its successor well.
const sickTimeouts = 3

// sickDelay is what a sync or a slot's execution must take to count against a primary.
func (c *Core) sickDelay() time.Duration { return c.timeout() / 4 }

// unfit reports whether this replica would make a poor primary. On an idle cluster one slow sync
// would otherwise count for ever, and leave a primary whose executor hangs without a successor.
func (c *Core) unfit() bool {
	memory := sickTimeouts * c.timeout()
	return c.lagging() || max(c.disk.probe.RecentDelay(c.now, memory), c.executor.probe.RecentDelay(c.now, memory)) > c.sickDelay()/4
}

// lagging reports whether a view that this replica started would have to wait for it.
func (c *Core) lagging() bool { return c.behind() || c.executionLags() || c.diskStuck() }

// declinesToLead is what a heartbeat's Leaving says. A public replica says so only when it stops:
// the rotation passes over those that do, and would otherwise favour the liars.
func (c *Core) declinesToLead() bool {
	switch {
	case c.machine.leaving || !c.private(c.self):
		return c.machine.leaving
	case !c.isPrimary():
		return c.unfit()
	}
	slowFor := max(c.disk.probe.SlowFor(c.now, c.sickDelay()), c.executor.probe.SlowFor(c.now, c.sickDelay()))
	return slowFor >= sickTimeouts*c.timeout() && !c.fitPrivates(sickTimeouts*c.timeout()).Empty()
}

// excuseSharedSlowness counts slow jobs only against a primary, and only while another is well. A backup
// forgets its own once it has rested. Equally slow replicas would otherwise each seem better than
// the primary, and pass the view back and forth for as long as the cluster is idle.
func (c *Core) excuseSharedSlowness() {
	if !c.isPrimary() || c.fitPrivates(0).Empty() {
		c.disk.probe.Excuse()
		c.executor.probe.Excuse()
	}
}

// fitPrivates returns the other private replicas that have been willing to lead for some time.
func (c *Core) fitPrivates(lasting time.Duration) wire.Set {
	return c.reachable().And(c.privates).And(c.othersWhere(func(_ wire.Replica, p *peer) bool {
		willing := !p.beat.Leaving && c.since(p.declinedAt) >= lasting
		return willing && p.beat.Joined && !p.farBehind
	}))
}

// primaryStepsDown reports whether another replica is the primary, and asks to be replaced.
func (c *Core) primaryStepsDown() bool {
	if !c.active() || c.isPrimary() || !c.fresh(c.view.Primary) {
		return false
	}
	beat := &c.peers[c.view.Primary].beat
	return beat.Leaving && beat.View == c.view.View
}

// Leave says that this replica is about to stop, so that a primary hands over first.
func (c *Core) Leave() {
	c.machine.leaving = true
	c.reviewSoon()
	c.beat()
}

// CanHandOver reports whether this replica is the primary and another could take its place.
// A replica that is leaving may stop as soon as this is false.
func (c *Core) CanHandOver() bool {
	if c.halted != nil || c.view == nil || c.view.Primary != c.self {
		return false
	}
	ready := c.reachable()
	return (c.isPBFT() || !ready.And(c.privates).Empty()) && c.isViewChangeQuorum(ready.With(c.self))
}
