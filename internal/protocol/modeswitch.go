package protocol

import (
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Dynamic mode switching, section 5.4 of the paper. A mode belongs to a view, so a switch is a view
// change. A private replica sends MODE-CHANGE for the next view that it leads, and signs that view
// in the new mode. It is then the primary in Lion and Dog, and was the transferer in Peacock.
//
// Here every view change begins with that message, under the name StartViewChange, and one quorum
// serves all modes. So a switch has no rules of its own, but for who orders it and how the order
// outlives its view.

// Why a switch is refused. The running view is left alone.
var (
	// ErrNoQuorum means that it could not finish.
	ErrNoQuorum = errors.New("too few replicas are in reach for a view change")
	// ErrLagging means that another private replica can carry it out sooner.
	ErrLagging = errors.New("this replica lags behind the cluster")
)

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
	c.startViewChange(wire.CauseOperator, &policy)
	return nil
}

// standingPolicy returns the latest order on the mode that this replica knows of.
func (c *Core) standingPolicy() wire.Policy {
	if c.view != nil {
		return c.view.Policy
	}
	return wire.Policy{Mode: c.members.Mode, Auto: c.members.Auto, Since: wire.NoView}
}

// latestPolicy returns the later of the leader's order on the mode and those that a quorum shows.
// So a leader that has missed a switch does not undo it. It also returns the latest view shown.
func latestPolicy(own wire.Policy, viewChanges []wire.ViewChange) (policy wire.Policy, last *wire.ViewHeader) {
	policy = own
	for i := range viewChanges {
		if was := viewChanges[i].Last; was != nil {
			if last == nil || was.View > last.View {
				last = was
			}
			if was.Policy.Since > policy.Since {
				policy = was.Policy
			}
		}
	}
	return policy, last
}

// CountRequests tells the core of requests that were executed for the first time, and how many
// of them came from near the public cloud.
func (c *Core) CountRequests(total, nearPublic int) { c.autoMode.Count(total, nearPublic) }

// applyModePolicy switches when an operator has left the choice to the cluster, and package
// automode finds another mode better.
func (c *Core) applyModePolicy() {
	if !c.private(c.self) || !c.autoMode.SampleIsDue(c.now) {
		return
	}
	load := c.machine.loadPercent
	for r := range c.hears().And(c.privates).All() {
		load = max(load, c.peers[r].beat.LoadPercent)
	}
	c.autoMode.Sample(c.now, load)
	if inCharge := c.active() && c.view.Policy.Auto && c.shape.Supports(cluster.Dog); !inCharge {
		c.autoMode.Abstain(c.now)
		return
	}
	if order, due := c.autoMode.Decide(c.now, c.view.Policy.Mode, c.roundTrip); due && c.decidesMode() && c.canLead() {
		c.startViewChange(wire.CausePolicy, &order)
	}
}

// decidesMode reports whether this replica applies the policy. One does, so that two never pull
// against each other: the first that is well or, if none is, the first that does not lag. A view
// that a lagging replica called would stop the cluster until it had caught up.
func (c *Core) decidesMode() bool {
	earlier, fit := wire.Range(0, int(c.self)), c.fitPrivates(0)
	switch {
	case c.lagging():
		return false
	case !c.declinesToLead():
		return fit.And(earlier).Empty()
	}
	current := c.othersWhere(func(_ wire.Replica, p *peer) bool { return !p.farBehind })
	return fit.Empty() && c.reachable().And(earlier).And(current).Empty()
}
