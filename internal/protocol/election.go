package protocol

import (
	"errors"
	"fmt"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrNoQuorum refuses a switch that could not finish. The running view is left alone.
var ErrNoQuorum = errors.New("too few replicas are in reach for a view change")

// ErrLagging refuses a switch that another private replica can carry out sooner.
var ErrLagging = errors.New("this replica lags behind the cluster")

// Switch starts a view under an operator's order. With auto, the mode stays as it is and the
// policy takes charge. The order is in force once an EnteredView carries it.
func (c *Core) Switch(mode cluster.Mode, auto bool) error {
	policy := wire.Policy{Mode: mode, Auto: auto, Reason: "an operator ordered it"}
	if auto {
		policy.Mode, mode = c.standingPolicy().Mode, cluster.Dog
	}
	if err := c.shape.CheckMode(mode); err != nil {
		return err
	}
	switch {
	case c.halted != nil:
		return c.halted
	case !c.private(c.self):
		return errors.New("only a private replica can switch modes")
	case c.lagging() && !c.fitPrivates(0).Empty():
		return ErrLagging
	case !c.canLead():
		total, public := c.shape.ViewChangeQuorum()
		ready := c.readyForChange()
		return fmt.Errorf("%w: it takes %d, %d of them public, and %d are, %d of them public",
			ErrNoQuorum, total, public, ready.Len(), ready.And(c.publics).Len())
	}
	c.lead(wire.CauseOperator, &policy)
	return nil
}

// reviewLeadership starts a view if there is cause, a quorum is in reach, and it is this
// replica's turn.
func (c *Core) reviewLeadership() {
	if c.shape.Private == 0 {
		c.reviewPromise()
		return
	}
	cause := c.causeToLead()
	if cause == 0 || !c.canLead() {
		c.causeSince = never
		return
	}
	if c.causeSince == never {
		c.causeSince, c.causeJitter = c.now, time.Duration(c.jitter.Int64N(int64(c.viewTimeout()/4)+1))
	}
	wait := time.Duration(c.rivalsAhead(cause)) * (c.viewTimeout()/2 + c.causeJitter)
	if c.since(c.causeSince) >= wait {
		c.lead(cause, nil)
	}
}

func (c *Core) causeToLead() wire.Cause {
	if !c.private(c.self) {
		return 0
	}
	owns := c.promise.View != wire.NoView && c.leader(c.promise.View) == c.self
	switch {
	case c.promise.View == wire.NoView:
		return wire.CauseStart
	case owns && !c.active() && c.forming == nil, c.isPrimary() && !c.proposing:
		return wire.CauseRestart
	case c.forming != nil && c.orphan <= c.promise.View:
		return 0 // another call would bring the same reports, and not the log that it may be waiting for
	case c.primaryStepsDown():
		return wire.CauseHandOver
	case c.enoughSuspect():
		return wire.CauseSuspicion
	case !c.active() && c.since(c.promisedAt) > c.viewChangeTimeout(),
		c.orphan > c.promise.View && c.since(c.orphanSince) > c.viewTimeout():
		return wire.CauseAbandoned
	}
	return 0
}

// enoughSuspect counts only those that this replica can reach: a view of its own would not
// help the others.
func (c *Core) enoughSuspect() bool {
	suspecters := c.suspecters().And(c.reachable().With(c.self))
	if suspecters.Len() >= c.shape.LionQuorum() {
		return true
	}
	// The pause keeps a liar and one unlucky replica from turning views over without end.
	return c.active() && !c.inMode(cluster.Lion) && c.since(c.enteredAt) >= c.viewTimeout()/2 &&
		suspecters.And(c.publics).Len() > c.shape.Byzantine
}

func (c *Core) canLead() bool {
	return c.joined() && !c.leaving && !c.diskStuck() && c.isViewChangeQuorum(c.readyForChange())
}

// readyForChange returns the replicas that would answer a call. One that has promised a higher
// view must first show the signed call for it, or a liar could drive the view to any height.
func (c *Core) readyForChange() wire.Set {
	reachable := c.reachable()
	return c.othersWhere(func(r wire.Replica, p *peer) bool {
		return reachable.Has(r) && p.beat.Joined && p.beat.Promised <= max(c.promise.View, c.orphan)
	}).With(c.self)
}

// rivalsAhead counts the private replicas that get to try first: in the order of the views
// that they own, but those that are slow or far behind last.
func (c *Core) rivalsAhead(cause wire.Cause) int {
	if cause == wire.CauseStart && c.members.Epoch == firstEpoch {
		return int(c.self) // a new cluster's replicas start at about the same time
	}
	able := c.othersWhere(func(r wire.Replica, p *peer) bool {
		return c.private(r) && c.fresh(r) && p.beat.Joined && !(c.primaryStepsDown() && r == c.view.Primary)
	})
	ahead, unfit := 0, c.unfit()
	for r := range able.All() {
		theirs, ours := c.peers[r].beat.Committed, c.committed()
		switch theyDecline := c.peers[r].beat.Leaving; {
		case theirs+c.reach() < ours, theyDecline && !unfit:
		case ours+c.reach() < theirs, unfit && !theyDecline, c.nextViewOf(r) < c.nextViewOf(c.self):
			ahead++
		}
	}
	return ahead
}

func (c *Core) nextViewOf(r wire.Replica) wire.View {
	view := max(c.promise.View, c.orphan) + 1
	for c.leader(view) != r {
		view++
	}
	return view
}

// standingPolicy returns the latest order on the mode that this replica knows of.
func (c *Core) standingPolicy() wire.Policy {
	if c.view != nil {
		return c.view.Policy
	}
	return wire.Policy{Mode: c.members.Mode, Auto: c.members.Auto, Since: wire.NoView}
}
