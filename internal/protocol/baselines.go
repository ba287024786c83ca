package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Section 5.5 of the paper compares SeeMoRe with three protocols. Each is a shape of cluster here.

// isPaxos reports whether the cluster has no public replica. Lion is then Paxos, and neither
// requests nor proposals are signed.
func (c *Core) isPaxos() bool { return c.shape.Public == 0 }

// isPBFT reports whether the cluster has no private replica, and so nobody to trust with the view.
// It runs Peacock with all replicas as proxies, and changes views as PBFT does: each replica raises
// its own promise, and checks the leader's choice against the signed VIEW-CHANGEs. Where replicas
// may also crash, the quorums grow, and that is the paper's S-UpRight.
func (c *Core) isPBFT() bool { return c.shape.Private == 0 }

// reviewPBFTPromise moves to the next view when a quorum suspects this one, and to any view that
// an honest replica has moved to. So no honest replica runs ahead alone.
func (c *Core) reviewPBFTPromise() {
	target := max(c.promise.View, 0)
	if c.promise.View != wire.NoView && c.suspecters().Len() >= c.shape.LionQuorum() {
		target++
	}
	var promised []wire.View
	for r := range c.hears().All() {
		promised = append(promised, c.peers[r].beat.Promised)
	}
	if slices.Sort(promised); len(promised) > c.shape.Byzantine {
		target = max(target, promised[len(promised)-1-c.shape.Byzantine])
	}
	if target == c.promise.View {
		return
	}
	c.makePromise(wire.Promise{View: target}, c.sendViewChange)
	if c.leader(target) == c.self {
		cause := wire.CauseSuspicion
		if target == 0 {
			cause = wire.CauseStart
		}
		c.lead(cause, wire.Policy{Mode: cluster.Peacock, Since: wire.NoView})
	}
}
