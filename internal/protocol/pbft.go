package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// A cluster without private replicas has nobody to trust with the view. It runs Peacock with all
// replicas as proxies, and changes views as PBFT does: each replica raises its own promise, and
// checks the leader's choice against the signed reports.

// reviewPromise moves to the next view when a quorum suspects this one, and to any view that an
// honest replica has moved to. So no honest replica runs ahead alone.
func (c *Core) reviewPromise() {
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
	c.makePromise(wire.Promise{View: target}, c.report)
	if c.leader(target) == c.self {
		c.forming = &forming{wire.CauseSuspicion, wire.Policy{Mode: cluster.Peacock, Since: wire.NoView}}
		if target == 0 {
			c.forming.cause = wire.CauseStart
		}
	}
}

// justified reports whether a view's entries follow from a quorum of reports for that very view.
func (c *Core) justified(view *wire.NewView) bool {
	if view.Primary != c.leader(view.View) || view.Proxies != c.everyone || view.Policy.Mode != cluster.Peacock {
		return false
	}
	var reporters wire.Set
	for i := range view.Reports {
		report := &view.Reports[i]
		if report.View != view.View || reporters.Has(report.Signed.Signer) || !c.validReport(report) {
			return false
		}
		reporters = reporters.With(report.Signed.Signer)
	}
	if !c.isViewChangeQuorum(reporters) {
		return false
	}
	base, digests := inherit(view.Reports, c.limits.Window)
	return base.Point == view.Base &&
		slices.EqualFunc(view.Entries, digests, func(e wire.Entry, d wire.Digest) bool { return e.Digest == d })
}
