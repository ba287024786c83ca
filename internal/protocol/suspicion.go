package protocol

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/censorship"
	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// suspicion decides whether this replica asks for another view. Asking binds it to nothing.
// docs/internals/protocol.md lists the timers, and what a liar gains by acting just inside each.
type suspicion struct {
	suspects   bool
	progressAt instant // the last commit
	backoff    timing.Backoff
	commitWait timing.Peak // under a trusted primary
	censor     censorship.Timer
	horizon    horizon
}

// horizon says how fresh this replica's log is. One that is behind cannot tell whether a request
// has been ordered. If it stopped its timers meanwhile, a lying primary would keep it behind for
// ever. So it notes where the cluster stands, and once it has the log up to there, it judges the
// primary as of that moment. A liar can only put the verdict off by the time of one catch-up.
type horizon struct {
	seenAt instant // the log is known as it stood then

	slot wire.Slot // the next goal: the cluster had committed this slot
	at   instant   // at this time

	laggedAt instant // when the replica was last found to lag
}

// followLog moves the horizon.
func (c *Core) followLog() {
	h := &c.suspicion.horizon
	// A primary is the cause of its own lag.
	lags := c.behind() || c.executionLags() && !c.isPrimary()
	switch reached := c.committed() >= h.slot; {
	case lags && reached:
		*h = horizon{seenAt: h.at, slot: max(c.clusterCommitted(), c.committed()+1), at: c.now, laggedAt: c.now}
	case lags:
		h.laggedAt = c.now
	case reached, c.since(h.laggedAt) > c.timeout()/2: // the goal may be known to too few to be learned
		*h = horizon{seenAt: c.now, at: c.now}
	}
}

// clusterCommitted returns the highest slot that an honest replica is known to have committed.
func (c *Core) clusterCommitted() wire.Slot {
	highest := c.target().Slot
	var claims []wire.Slot
	for r := range c.hears().All() {
		if claims = append(claims, c.peers[r].beat.Committed); c.private(r) {
			highest = max(highest, c.peers[r].beat.Committed)
		}
	}
	if slices.Sort(claims); len(claims) > c.shape.Byzantine {
		highest = max(highest, claims[len(claims)-1-c.shape.Byzantine])
	}
	return highest
}

// noteCommitWait measures how long the slot that is about to commit was waited for. Under an
// untrusted primary that is the primary's choice, so it must not lengthen the timeout.
func (c *Core) noteCommitWait() {
	if c.trustedPrimary() {
		since, transfer := c.stall()
		c.suspicion.commitWait.Add(c.now, min(c.suspicion.horizon.seenAt-since-transfer, c.viewTimeout()), c.timeout())
	}
}

// progressed restarts the timers that a commit ends.
func (c *Core) progressed() {
	c.suspicion.progressAt = c.now
	c.followLog()
	c.timeOldestRequest()
}

// reviewSuspicion reads the timers, and tells the others at once if the verdict has changed.
func (c *Core) reviewSuspicion() {
	c.followLog()
	c.timeOldestRequest()
	c.suspicion.backoff.Observe(c.now, c.neededWait(), c.timeout())
	if suspects := c.hasCause(); suspects != c.suspicion.suspects {
		c.suspicion.suspects = suspects
		c.beat()
	}
}

// neededWait is the present wait, as far as it shows that a doubled timeout is still needed. An
// untrusted primary chooses its waits, and would keep the timeout doubled by them.
func (c *Core) neededWait() time.Duration {
	switch {
	case !c.active():
		return c.silenceTimeout()
	case !c.trustedPrimary():
		return 0
	}
	since, _ := c.stall()
	return max(c.suspicion.horizon.seenAt-since, c.silence(c.view.Primary))
}

// hasCause reports whether to suspect. A primary may suspect itself, which all others then do too.
func (c *Core) hasCause() bool {
	switch {
	case c.joinsSuspicion():
		return true
	case !c.active():
		return c.viewIsOverdue()
	case c.isPrimary():
		restarted := !c.proposer.active && c.disk.synced >= c.viewRecord
		resigns := c.machine.leaving && c.isPBFT() // there is nobody to hand over to
		return restarted || resigns || c.stalled() || c.roundStalled()
	}
	primary := c.view.Primary
	p := &c.peers[primary]
	admitsFault := c.fresh(primary) && p.beat.Suspect && p.beat.Promised >= c.view.View
	faulty := c.givenUp(primary) || c.caught(primary) || admitsFault
	return faulty || c.stalled() || c.censored()
}

// joinsSuspicion reports whether to suspect because an honest replica does. That turns the
// complaint of a few into a quorum, in the two cases where nothing else would: without private
// replicas, and when this replica has committed the epoch's last slot. It then has no work left to
// time, while the others may still need a view to commit that slot.
func (c *Core) joinsSuspicion() bool {
	if !c.isPBFT() && !c.ended() {
		return false
	}
	others := c.suspecters().Without(c.self)
	if !c.isPBFT() {
		// Two that have the last slot would otherwise keep each other suspecting.
		others = others.And(c.othersWhere(func(_ wire.Replica, p *peer) bool { return p.beat.Committed < c.committed() }))
	}
	return others.Believed(c.shape)
}

func (c *Core) viewIsOverdue() bool {
	if c.since(c.promisedAt) > c.viewChangeTimeout() {
		return true
	}
	if c.promise.View == wire.NoView {
		return false
	}
	leader := c.leader(c.promise.View)
	return c.givenUp(leader) || leader == c.self && c.leading == nil
}

// silence is how long a replica has gone unheard. It is without end if it has hung up.
func (c *Core) silence(r wire.Replica) time.Duration {
	if r == c.self {
		return 0
	}
	return c.since(c.peers[r].heardAt)
}

// givenUp reports whether a primary or leader has been silent for too long, or has hung up.
func (c *Core) givenUp(r wire.Replica) bool { return c.silence(r) > c.silenceTimeout() }

// stalled reports whether work that this replica knows of has waited too long for any commit.
func (c *Core) stalled() bool {
	since, transfer := c.stall()
	return !c.ended() && c.suspicion.horizon.seenAt-since > c.commitTimeout()+transfer
}

// commitTimeout is how long an active view may go without a commit.
func (c *Core) commitTimeout() time.Duration {
	if c.inMode(cluster.Peacock) {
		return c.suspicion.censor.Budget(c.censorTerms())
	}
	return c.viewTimeout()
}

// stall returns when the present wait for a commit began, which is now if nothing waits, and how
// much of the wait the next batch may spend on a thin link.
func (c *Core) stall() (since instant, transfer time.Duration) {
	since = c.now
	if c.pool.Len() > 0 && !c.ended() {
		since = max(c.pool.WaitingSince(), c.replication.heldAt)
	}
	for n := max(c.committed(), c.mark.Slot) + 1; n <= c.normal.highestOffer && c.votable(n) && !c.ended(); n++ {
		if v := c.offered(n); v != nil {
			since = min(since, v.offeredAt)
			if b := c.slots[n].batch(v.offer.Digest); b != nil && c.allowsForTransfer() {
				transfer = c.broadcastTime(b.bytes)
			}
			break
		}
	}
	// A trusted primary's word on its commits counts, though this replica has yet to fetch them.
	if c.trustedPrimary() {
		p := &c.peers[c.view.Primary]
		since = max(since, p.dataAt, p.advancedAt)
	}
	return max(since, c.suspicion.progressAt, c.enteredAt), transfer
}

// allowsForTransfer reports whether a large batch earns a longer wait. It does not under an
// untrusted primary, which could order one at will, nor if the primary knows that it is cut off.
func (c *Core) allowsForTransfer() bool {
	return c.trustedPrimary() && (!c.isPrimary() || c.isCommitQuorum(c.reachable().With(c.self)))
}

func (c *Core) censorTerms() censorship.Terms {
	return censorship.Terms{
		Timeout: c.viewTimeout(), Base: c.timeout(), Needed: 4 * (c.roundTrip + c.syncTime()), Liars: c.shape.Byzantine,
	}
}

func (c *Core) timeOldestRequest() {
	if !c.inMode(cluster.Peacock) || c.isPrimary() {
		return
	}
	var oldest *wire.RequestID
	if r := c.pool.OldestSent(); r != nil {
		oldest = &r.RequestID
	}
	c.suspicion.censor.Observe(c.suspicion.horizon.seenAt, c.now, oldest, c.censorTerms())
}

// censored reports whether an untrusted primary has kept requests waiting past its budget.
func (c *Core) censored() bool {
	return c.inMode(cluster.Peacock) && !c.ended() && c.suspicion.censor.Exceeded(c.suspicion.horizon.seenAt, c.censorTerms())
}

// suspicionLeavesView lengthens the timeouts if they may be why the view has failed.
// No public replica's word counts, or a liar's suspicions could drive them up.
func (c *Core) suspicionLeavesView() {
	switch {
	case c.promise.View == wire.NoView:
	case !c.active():
		c.suspicion.backoff.Fail(c.now)
	case c.peers[c.view.Primary].heardAt == never, c.caught(c.view.Primary): // no timer was needed
	case c.inMode(cluster.Peacock) && (c.censored() || c.stalled()):
		c.suspicion.censor.Depose(c.now, c.censorTerms())
	case c.suspicion.suspects && (c.trustedPrimary() || c.givenUp(c.view.Primary)):
		c.suspicion.backoff.Fail(c.now)
	}
	c.suspicion.suspects = false
}

// suspicionEntersView opens the new primary's account.
func (c *Core) suspicionEntersView() {
	c.suspicion.suspects = false
	c.suspicion.censor.Reset(c.now)
	if !c.trustedPrimary() {
		c.suspicion.commitWait = timing.Peak{}
	}
}

// suspecters returns the replicas that want to leave the promised view, or have left it.
func (c *Core) suspecters() wire.Set {
	found := c.othersWhere(func(r wire.Replica, p *peer) bool {
		left := c.isPBFT() && p.beat.Promised > c.promise.View
		return c.fresh(r) && (left || p.beat.Suspect && p.beat.Promised >= c.promise.View)
	})
	if c.suspicion.suspects {
		found = found.With(c.self)
	}
	return found
}
