package protocol

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// The modes differ only in who proposes, who votes, who hears the votes and who spreads the news.
//
//	         proposes          votes     hears votes  tells
//	Lion     private primary   everyone  primary      everyone
//	Dog      private primary   proxies   proxies      everyone
//	Peacock  public primary    proxies   proxies      the others

// active reports whether the replica is in the view that it has promised.
func (c *Core) active() bool { return c.view != nil && c.view.View == c.promise.View }

func (c *Core) inMode(mode cluster.Mode) bool { return c.active() && c.view.Policy.Mode == mode }

func (c *Core) isPrimary() bool { return c.active() && c.view.Primary == c.self }

func (c *Core) trustedPrimary() bool { return c.active() && c.private(c.view.Primary) }

// leader returns the replica that may start a view.
func (c *Core) leader(view wire.View) wire.Replica {
	if c.shape.Private == 0 {
		return wire.Replica(view % wire.View(c.shape.Public))
	}
	return wire.Replica(view % wire.View(c.shape.Private))
}

func (c *Core) voters() wire.Set {
	switch {
	case !c.active():
		return wire.Set{}
	case c.inMode(cluster.Lion):
		return c.everyone
	}
	return c.view.Proxies
}

// counters returns the replicas that votes are sent to.
func (c *Core) counters() wire.Set {
	if c.inMode(cluster.Lion) {
		return wire.SetOf(c.view.Primary)
	}
	return c.voters()
}

func (c *Core) isCommitQuorum(votes wire.Set) bool {
	need := c.shape.ProxyQuorum()
	if c.inMode(cluster.Lion) {
		need = c.shape.LionQuorum()
	}
	return votes.And(c.voters()).Len() >= need
}

// isViewChangeQuorum reports whether the replicas include an honest member of every commit
// quorum, whatever its mode and proxies were.
func (c *Core) isViewChangeQuorum(replicas wire.Set) bool {
	total, public := c.shape.ViewChangeQuorum()
	return replicas.Len() >= total && replicas.And(c.publics).Len() >= public
}

// audience returns the replicas that this one tells of commits.
func (c *Core) audience() wire.Set {
	switch {
	case !c.counters().Has(c.self):
		return wire.Set{}
	case c.inMode(cluster.Peacock):
		return c.others.Minus(c.view.Proxies)
	}
	return c.others
}

// trustedOffer reports whether a private replica signs the offer for a slot of this view, which
// makes the offer a certificate.
func (c *Core) trustedOffer(n wire.Slot) bool {
	return c.shape.Private > 0 && (n < c.view.FirstFree || c.view.Policy.Mode != cluster.Peacock)
}

func (c *Core) offerStatement(p wire.Proposal) wire.Statement {
	if c.trustedOffer(p.Slot) {
		return wire.TrustedPrepare(p)
	}
	return wire.Endorsement(p)
}

// Answers reports whether this replica replies to clients that did not ask it directly.
func (c *Core) Answers() bool { return !c.members.Sealed && c.counters().Has(c.self) }
