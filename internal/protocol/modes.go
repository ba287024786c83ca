package protocol

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// mode says who does what in the normal case, which is all that the three modes differ in.
// lion.go, dog.go and peacock.go each define one.
type mode struct {
	voters   group // send ACCEPT
	counters group // are sent the ACCEPTs, count them, and reply to clients
	informed group // are told of commits by the counters
	quorum   func(cluster.Shape) int
	// publicPrimary says that a proposal is no certificate until the proxies have endorsed it.
	publicPrimary bool
}

// group names replicas by their role in a view.
type group uint8

const (
	nobody group = iota
	allReplicas
	thePrimary
	theProxies
	nonProxies
)

// betweenViews is in force while a view change is under way.
var betweenViews = mode{quorum: cluster.Shape.ProxyQuorum}

func (c *Core) mode() *mode {
	if !c.active() {
		return &betweenViews
	}
	switch c.view.Policy.Mode {
	case cluster.Lion:
		return &lion
	case cluster.Dog:
		return &dog
	default:
		return &peacock
	}
}

func (c *Core) inMode(mode cluster.Mode) bool { return c.active() && c.view.Policy.Mode == mode }

func (c *Core) membersOf(g group) wire.Set {
	switch g {
	case allReplicas:
		return c.everyone
	case thePrimary:
		return wire.SetOf(c.view.Primary)
	case theProxies:
		return c.view.Proxies
	case nonProxies:
		return c.everyone.Minus(c.view.Proxies)
	default:
		return wire.Set{}
	}
}

func (c *Core) isPrimary() bool { return c.active() && c.view.Primary == c.self }

func (c *Core) trustedPrimary() bool { return c.active() && c.private(c.view.Primary) }

func (c *Core) voters() wire.Set { return c.membersOf(c.mode().voters) }

func (c *Core) counters() wire.Set { return c.membersOf(c.mode().counters) }

// isCommitQuorum reports whether these votes commit a slot. local.go gives the reason for the rule
// under local commit.
func (c *Core) isCommitQuorum(votes wire.Set) bool {
	if hasPrimary := c.active() && votes.Has(c.view.Primary); c.members.LocalCommit && !hasPrimary {
		return false
	}
	return c.sufficesLocally(votes) || c.isModeQuorum(votes)
}

// isModeQuorum reports whether these are a quorum of the mode's voters. It shares an honest replica
// with any other, and with any view change of the paper's size.
func (c *Core) isModeQuorum(votes wire.Set) bool {
	return votes.And(c.voters()).Len() >= c.mode().quorum(c.shape)
}

// audience returns the replicas that this one tells of commits.
func (c *Core) audience() wire.Set {
	if !c.counters().Has(c.self) {
		return wire.Set{}
	}
	return c.membersOf(c.mode().informed).Without(c.self)
}

// trustedOffer reports whether a private replica signs the offer for a slot of this view, which
// makes the offer a certificate. In Peacock that holds for the slots that the view inherits.
func (c *Core) trustedOffer(n wire.Slot) bool {
	return !c.isPBFT() && (n < c.view.FirstFree || !c.mode().publicPrimary)
}

func (c *Core) offerStatement(p wire.Proposal) wire.Statement {
	if c.trustedOffer(p.Slot) {
		return wire.TrustedPrepare(p)
	}
	return wire.Endorsement(p)
}

// Answers reports whether this replica replies to clients that did not ask it directly.
func (c *Core) Answers() bool { return !c.members.Sealed && c.counters().Has(c.self) }
