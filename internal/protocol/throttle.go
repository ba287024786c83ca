package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// throttle slows Peacock down for a private replica that it has left far behind. No quorum there
// waits for the private cloud, so the proxies can fill slots faster than it can fetch them across
// a distance, and a lying primary will. Reads there would then wait for ever.
type throttle struct {
	stragglers wire.Set
	paidUntil  instant
	holding    bool // an endorsement, until the next tick
}

const (
	// throttleWindows is the lag at which the throttle sets in. It is far more than a heartbeat's age explains.
	throttleWindows = 8
	// throttleShare is the part of a window that is let through in a straggler's round trip. It
	// fetches many times as much.
	throttleShare = 16
)

// noteLag takes a private replica's word on how far it has come.
func (c *Core) noteLag(r wire.Replica, committed wire.Slot) {
	switch l := &c.throttle; {
	case !c.private(r):
	case committed+c.limits.MarkInterval >= c.committed():
		l.stragglers = l.stragglers.Without(r)
	case committed+throttleWindows*c.limits.Window < c.committed():
		l.stragglers = l.stragglers.With(r)
	}
}

// slotSpacing is the least time between slots, which is too short to make anybody suspect.
func (c *Core) slotSpacing() (spacing time.Duration) {
	if c.throttle.stragglers.Empty() || !c.inMode(cluster.Peacock) {
		return 0
	}
	for r := range c.throttle.stragglers.And(c.reachable()).All() {
		spacing = max(spacing, c.peers[r].roundTrip*throttleShare/time.Duration(c.limits.Window))
	}
	spacing = min(spacing, c.timeout()/32)
	if c.isPrimary() {
		return 2 * spacing // so that requests gather in its pool, and not in slots that the proxies hold
	}
	return spacing
}

// throttleAllows reports whether a new slot may be proposed or endorsed now, and then counts it.
func (c *Core) throttleAllows() bool {
	spacing, l := c.slotSpacing(), &c.throttle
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

// releaseThrottle endorses what was held, the lowest slot first.
func (c *Core) releaseThrottle() {
	if c.throttle.holding {
		c.throttle.holding = false
		c.stepAll()
	}
}
