package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/proof"
	"github.com/seemore-smr/seemore/internal/wire"
)

// election is a private replica's wait for its turn to start a view change. The paper lets each
// backup leave the view when its timer runs out. Here backups only say that they suspect, and a
// private replica starts the change, so no liar can force one and none is started in vain.
type election struct {
	causeSince instant // never, while there is no cause
	jitter     time.Duration
}

func (e *election) reset() { e.causeSince = never }

// reviewLeadership starts a view change if there is cause, a quorum is in reach, and it is this
// replica's turn.
func (c *Core) reviewLeadership() {
	if c.isPBFT() {
		c.reviewPBFTPromise()
		return
	}
	e, cause := &c.election, c.causeToLead()
	if cause == 0 || !c.canLead() {
		e.reset()
		return
	}
	if e.causeSince == never {
		e.causeSince, e.jitter = c.now, time.Duration(c.jitter.Int64N(int64(c.viewTimeout()/4)+1))
	}
	wait := time.Duration(c.rivalsAhead(cause)) * (c.viewTimeout()/2 + e.jitter)
	if c.since(e.causeSince) >= wait {
		c.startViewChange(cause, nil)
	}
}

// causeToLead returns why the cluster needs another view, or 0.
func (c *Core) causeToLead() wire.Cause {
	switch {
	case !c.private(c.self):
		return 0
	case c.promise.View == wire.NoView:
		return wire.CauseStart
	case c.lostOwnView():
		return wire.CauseRestart
	case c.leading != nil && c.relayed <= c.promise.View:
		return 0 // another start would bring the same answers, and not the log that it may be waiting for
	case c.primaryStepsDown():
		return wire.CauseHandOver
	case c.enoughSuspect():
		return wire.CauseSuspicion
	case c.viewChangeAbandoned():
		return wire.CauseAbandoned
	}
	return 0
}

// lostOwnView reports whether a restart has cut short this replica's part as leader or primary.
func (c *Core) lostOwnView() bool {
	if c.active() {
		return c.isPrimary() && !c.proposer.active
	}
	return c.leader(c.promise.View) == c.self && c.leading == nil
}

// viewChangeAbandoned reports whether some replicas have left for a view that has not come.
func (c *Core) viewChangeAbandoned() bool {
	if !c.active() && c.since(c.promisedAt) > c.viewChangeTimeout() {
		return true
	}
	return c.relayed > c.promise.View && c.since(c.relayedSince) > c.viewTimeout()
}

// enoughSuspect counts only those that this replica can reach: a view of its own would not
// help the others. Where only proxies vote, one honest proxy's word is enough.
func (c *Core) enoughSuspect() bool {
	suspecters := c.suspecters().And(c.reachable().With(c.self))
	if c.active() && !c.suspicion.suspects {
		// One that was cut off has suspected a primary that it could not hear, and is about to hear it.
		suspecters = suspecters.And(c.othersWhere(func(_ wire.Replica, p *peer) bool {
			return c.since(p.returnedAt) > c.timeout()/4+c.roundTrip
		}))
	}
	if suspecters.Len() >= c.shape.LionQuorum() || c.sufficesLocally(suspecters) {
		return true
	}
	// The pause keeps a liar and one unlucky replica from turning views over without end.
	settled := c.mode().voters == theProxies && c.since(c.enteredAt) >= c.viewTimeout()/2
	return settled && suspecters.And(c.publics).Len() > c.shape.Byzantine
}

func (c *Core) canLead() bool {
	able := c.joined() && !c.machine.leaving && !c.diskStuck()
	return able && c.isViewChangeQuorum(c.readyForChange())
}

// readyForChange returns the replicas that would answer. One that has promised a higher view must
// first show that view's signed start, or a liar could drive the view to any height.
func (c *Core) readyForChange() wire.Set {
	reachable := c.reachable()
	return c.othersWhere(func(r wire.Replica, p *peer) bool {
		return reachable.Has(r) && p.beat.Joined && p.beat.Promised <= c.highestKnown()
	}).With(c.self)
}

// rivalsAhead counts the private replicas that get to try first: in the order of the views
// that they lead, but those that are slow or far behind last.
func (c *Core) rivalsAhead(cause wire.Cause) int {
	if cause == wire.CauseStart && c.members.Epoch == proof.FirstEpoch {
		return int(c.self) // a new cluster's replicas start at about the same time
	}
	able := c.hears().And(c.privates).And(c.othersWhere(func(_ wire.Replica, p *peer) bool { return p.beat.Joined }))
	if c.primaryStepsDown() {
		able = able.Without(c.view.Primary)
	}
	ahead, unfit := 0, c.unfit()
	for r := range able.All() {
		theirs, ours := c.peers[r].beat.Committed, c.committed()
		// A primary that is being replaced has no claim to go first, whatever it says of its health.
		replaced := cause == wire.CauseSuspicion && c.active() && r == c.view.Primary
		switch theyDecline := c.peers[r].beat.Leaving || replaced; {
		case theirs+c.reach() < ours, theyDecline && !unfit:
		case ours+c.reach() < theirs, unfit && !theyDecline, c.nextViewOf(r) < c.nextViewOf(c.self):
			ahead++
		}
	}
	return ahead
}

func (c *Core) nextViewOf(r wire.Replica) wire.View {
	view := c.highestKnown() + 1
	for c.leader(view) != r {
		view++
	}
	return view
}
