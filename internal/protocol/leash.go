package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// leash slows Peacock down for a private replica that it has left far behind. No quorum there
// waits for the private cloud, so the proxies can fill slots faster than it can fetch them across
// a distance, and a lying primary will. Reads there would then wait for ever.
type leash struct {
	stragglers wire.Set
	paidUntil  instant
	holding    bool // an endorsement, until the next tick
}

const (
	// leashWindows is the lag at which the leash is put on. It is far more than a heartbeat's age explains.
	leashWindows = 8
	// leashShare is the part of a window that is let through in a straggler's round trip. It
	// fetches four times as much.
	leashShare = 16
)

// noteLag takes a private replica's word on how far it has come.
func (c *Core) noteLag(r wire.Replica, committed wire.Slot) {
	switch l := &c.leash; {
	case !c.private(r):
	case committed+c.limits.MarkInterval >= c.committed():
		l.stragglers = l.stragglers.Without(r)
	case committed+leashWindows*c.limits.Window < c.committed():
		l.stragglers = l.stragglers.With(r)
	}
}

// slotSpacing is the least time between slots, which is too short to make anybody suspect.
func (c *Core) slotSpacing() (spacing time.Duration) {
	if c.leash.stragglers.Empty() || !c.inMode(cluster.Peacock) {
		return 0
	}
	for r := range c.leash.stragglers.And(c.reachable()).All() {
		spacing = max(spacing, c.peers[r].roundTrip*leashShare/time.Duration(c.limits.Window))
	}
	spacing = min(spacing, c.timeout()/32)
	if c.isPrimary() {
		return 2 * spacing // so that requests gather in its pool, and not in slots that the proxies hold
	}
	return spacing
}

// leashAllows reports whether a new slot may be proposed or endorsed now, and then counts it.
func (c *Core) leashAllows() bool {
	spacing, l := c.slotSpacing(), &c.leash
	if spacing == 0 {
		return true
	}
	if l.holding || l.paidUntil > c.now {
		l.holding = !c.isPrimary()
		return false
	}
	l.paidUntil = max(l.paidUntil, c.now-TickInterval(c.timeout())) + spacing
	return true
}

// slackenLeash endorses what was held, the lowest slot first.
func (c *Core) slackenLeash() {
	if c.leash.holding {
		c.leash.holding = false
		c.stepAll()
	}
}
