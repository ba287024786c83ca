package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// suspicion decides whether this replica asks for another view. Asking binds it to nothing.
type suspicion struct {
	suspects   bool
	progressAt instant
	viewsTried int // since the last commit

	// An untrusted primary can commit all it likes and still starve or slow one request. So the
	// oldest forwarded request is timed, and what it waits beyond a fair time adds up as debt.
	timed      *pending
	timedSince instant
	debt       time.Duration
	debtAt     instant
	// deposed counts the primaries lately left over such a debt. If they are more than can be
	// liars, the cause is overload, and the next is given longer.
	deposed   int
	deposedAt instant
}

func (c *Core) progressed() {
	if c.progressAt = c.now; c.active() {
		c.viewsTried = 0
	}
	c.timeOldest()
}

func (c *Core) reviewSuspicion() {
	c.timeOldest()
	if suspects := c.hasCause(); suspects != c.suspects {
		c.suspects = suspects
		c.beat()
	}
}

func (c *Core) hasCause() bool {
	if !c.active() {
		return c.viewIsOverdue()
	}
	primary := c.view.Primary
	if primary == c.self {
		restarted := !c.proposing && c.disk.synced >= c.viewRecord
		return restarted || c.leaving && c.shape.Private == 0 || c.stalled() || c.roundStalled() || c.echoes()
	}
	p := &c.peers[primary]
	confessed := c.fresh(primary) && p.beat.Suspect && p.beat.Promised >= c.view.View
	return c.givenUp(primary) || p.caught || confessed || c.stalled() || c.overcharged() || c.echoes()
}

func (c *Core) viewIsOverdue() bool {
	if c.since(c.promisedAt) > c.patience() || c.echoes() {
		return true
	}
	if c.promise.View == wire.NoView {
		return false
	}
	leader := c.leader(c.promise.View)
	return c.givenUp(leader) || leader == c.self && c.forming == nil
}

// givenUp reports whether a primary or leader has been silent for too long, or has hung up.
func (c *Core) givenUp(r wire.Replica) bool {
	return r != c.self && c.since(c.peers[r].heardAt) > c.patience()
}

// stalled reports whether work that this replica knows of has waited too long for any commit.
func (c *Core) stalled() bool {
	if c.behind() || c.executionLags() && !c.isPrimary() || c.final != nil {
		return false
	}
	return c.since(c.stalledSince()) > c.patience()
}

// stalledSince returns when the present wait for a commit began, which is now if nothing waits.
func (c *Core) stalledSince() instant {
	waitingSince := c.now
	if len(c.pool.byID) > 0 {
		waitingSince = c.pool.waitingSince
	}
	for n := max(c.committed(), c.mark.Slot) + 1; n <= c.highestOffer && c.votable(n); n++ {
		if r := c.round(n); r != nil && r.offer != nil {
			waitingSince = min(waitingSince, r.offeredAt)
			break
		}
	}
	return max(waitingSince, c.progressAt, c.enteredAt)
}

// behind reports whether the cluster has gone on without this replica, which then cannot judge
// the primary.
func (c *Core) behind() bool {
	for r := range c.others.All() {
		if p := &c.peers[r]; p.mark.Slot > c.committed()+c.limits.MarkInterval && c.worthTrying(p.markFailedAt) {
			return true
		}
	}
	return c.transfer != nil && c.transfer.checkpoint.Slot > c.committed()
}

// debtLeak is the share of the time by which debt is forgiven.
const debtLeak = 8

func (c *Core) timeOldest() {
	if !c.inMode(cluster.Peacock) || c.isPrimary() {
		return
	}
	elapsed := c.since(c.debtAt)
	c.debtAt = c.now
	// The clock stands still and is not reset, since a primary can put any one replica behind.
	if c.behind() || c.executionLags() {
		c.timedSince += elapsed
		return
	}
	c.debt = max(c.debt-elapsed/debtLeak, 0)
	if c.deposed > 0 && c.since(c.deposedAt) > deposedTimeouts*c.leeway() {
		c.deposed, c.deposedAt = c.deposed-1, c.now
	}
	if oldest := c.pool.oldestSent(); oldest != c.timed {
		c.debt = min(c.debt+c.overtime(), 2*c.leeway())
		c.timed, c.timedSince = oldest, c.now
	}
}

// deposedTimeouts is how long a deposed primary is remembered.
const deposedTimeouts = 20

// leeway is the debt that a primary may run up.
func (c *Core) leeway() time.Duration {
	return max(c.patience(), c.timeout()<<max(c.deposed-c.shape.Byzantine, 0))
}

// noteDeposed is called as the replica leaves a view.
func (c *Core) noteDeposed() {
	if c.overcharged() {
		c.deposed, c.deposedAt = min(c.deposed+1, c.shape.Byzantine+maxDoublings), c.now
	}
}

// overtime is how much longer the timed request has waited than an honest primary needs.
func (c *Core) overtime() time.Duration {
	if c.timed == nil {
		return 0
	}
	return max(c.since(c.timedSince)-c.leeway()/8-4*c.publicRoundTrip(), 0)
}

func (c *Core) overcharged() bool {
	return c.inMode(cluster.Peacock) && c.final == nil && c.debt+c.overtime() > c.leeway()
}

// suspecters returns the replicas that want to leave the promised view, or have left it.
func (c *Core) suspecters() wire.Set {
	found := c.othersWhere(func(r wire.Replica, p *peer) bool {
		left := c.shape.Private == 0 && p.beat.Promised > c.promise.View
		return c.fresh(r) && (left || p.beat.Suspect && p.beat.Promised >= c.promise.View)
	})
	if c.suspects {
		found = found.With(c.self)
	}
	return found
}
