package protocol

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// The transferer of section 5.3 changes the view in Peacock. It is private replica v mod S, and is
// not the view's primary. Since it is trusted, its NEW-VIEW needs no VIEW-CHANGEs to justify it, and
// the slots that it carries over commit as in Dog, whoever the primary is.
//
// In Lion and Dog the same replica does the same work, and then stays on as the primary. So the
// code calls it the view's leader, and has one view change for all modes:
//
//	The transferer learns that m+1 public replicas suspect the primary.   enoughSuspect
//	It asks all to leave the view.                                        startViewChange
//	It collects a quorum of VIEW-CHANGEs.                                 onViewChange
//	It signs the slots that the view inherits,                            signView
//	names the proxies and a public primary,                               assignRoles
//	and sends NEW-VIEW to all.                                            formView
//	That primary starts to propose.                                       assumePrimary
//
// This file has the two steps in which the transferer hands the view to others.

// assignRoles picks the proxies and, in Peacock, the primary. They rotate, and pass over the
// silent and proven liars. last is the latest view that a quorum knows of, or nil.
func (c *Core) assignRoles(header, last *wire.ViewHeader, senders wire.Set) {
	if c.isPaxos() {
		return
	}
	// The rotation moves on from the last view and not by view number: with one private replica
	// left, the numbers skip, and could land on the same liars for ever.
	first := 0
	if last != nil {
		first = int(last.Turn) - c.shape.Private + 1
	}
	order := make([]wire.Replica, c.shape.Public)
	for i := range order {
		order[i] = wire.Replica(c.shape.Private + (first+i)%c.shape.Public)
	}
	sound := c.othersWhere(func(r wire.Replica, p *peer) bool {
		alive := senders.Has(r) || c.fresh(r) && p.beat.Joined
		return alive && !c.caught(r) && !p.beat.Leaving
	})
	current := c.othersWhere(func(_ wire.Replica, p *peer) bool { return p.beat.Committed+c.reach() >= c.committed() })
	chosen := prefer(order, sound.And(senders).And(current), sound, c.publics)[0]
	if header.Turn = chosen; header.Policy.Mode == cluster.Lion {
		return
	}
	for _, r := range prefer(order, wire.SetOf(chosen), sound, c.publics)[:c.shape.Proxies()] {
		header.Proxies = header.Proxies.With(r)
	}
	if header.Policy.Mode == cluster.Peacock {
		header.Primary = chosen
	}
}

// prefer lists the replicas of the first tier in the given order, then the rest of the next.
func prefer(order []wire.Replica, tiers ...wire.Set) []wire.Replica {
	var listed []wire.Replica
	var seen wire.Set
	for _, tier := range tiers {
		for _, r := range order {
			if tier.Has(r) && !seen.Has(r) {
				listed, seen = append(listed, r), seen.With(r)
			}
		}
	}
	return listed
}

// assumePrimary lets a primary that a transferer has named start to propose. The view is on its
// disk by now, so after a restart it will know not to propose in it again.
func (c *Core) assumePrimary() {
	if !c.isPrimary() || c.private(c.self) {
		return
	}
	// Sent ahead on the same connections, the view reaches each proxy before the first offer in it.
	c.send(c.view.Proxies, c.view)
	c.startProposing()
}
