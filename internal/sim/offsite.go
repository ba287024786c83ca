package sim

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// checkOffSite holds what a private replica calls off site against the public replicas' disks. The
// liars are counted in, since nobody can tell what they have. Each epoch checks the whole log again,
// since the replicas that had it may have left.
func (a *auditor) checkOffSite(p *process) {
	e, self := a.find(p, p.members.Epoch)
	if e == nil || !p.private() || e.shape.Public == 0 {
		return
	}
	w, account, claimed := a.world, &e.accounts[self], p.core.Status().OffSite
	if int(claimed) > len(w.check.log) {
		w.failf("off site: %v says so of slot %d, which has not committed", p, claimed)
		return
	}
	for n := account.offSite + 1; n <= claimed; n++ {
		digest, holders := w.check.log[n-1], 0
		for position := range e.publics.All() {
			r := e.replicas[position]
			if r.lying || a.synced[r] >= n || digest == wire.NoOp || a.batches[heldBatch{n, digest}].Has(wire.Replica(r.index)) {
				holders++
			}
		}
		if need := e.shape.Public - e.shape.Byzantine - e.shape.PublicCrash; holders < need {
			w.failf("off site: %v says so of slot %d, which %d public replicas have on disk, and not %d", p, n, holders, need)
			return
		}
	}
	account.offSite = max(account.offSite, claimed)
}

// cutLink parts the clouds, each with the clients beside it.
func (w *World) cutLink() {
	w.logf("the link between the clouds is cut")
	all := w.endpoints()
	for _, a := range all {
		for _, b := range all {
			if (route{a, b}).crossesClouds() {
				w.net.cut[route{a, b}] = true
			}
		}
	}
}

// losePublicCloud cuts it off or cuts its power, as a rule until the faults heal.
func (w *World) losePublicCloud() {
	if w.chance(0.7) {
		w.cutLink()
		return
	}
	for _, r := range w.replicas {
		if !r.private() {
			r.stop(true)
			w.after(w.around(4*Timeout), r.start)
		}
	}
}

// hasRequests reports whether a replica has proposed a slot that is not committed, or will pass a request on.
func (r *replica) hasRequests() bool {
	if r.process == nil {
		return false
	}
	s := r.process.core.Status()
	return s.Waiting > 0 || s.InFlight > 0
}

// outlastOutage cuts the link for some timeouts, in which the clients beside the private cloud must be
// served. Without local commit they only read, and no private replica restarts.
func (w *World) outlastOutage() {
	const limit = 3 * Timeout
	t, readShare, think := w.plan.Trial, w.plan.ReadShare, w.plan.Think
	serve := func(when string) {
		// The callers' own pauses must not count, so they are short.
		w.plan.Think = min(think, 20*time.Millisecond)
		for _, c := range w.clients {
			c.settled = 0
		}
		served := func() bool { return !slices.ContainsFunc(w.clients, func(c *client) bool { return c.settled < 5 }) }
		if !w.runUntil(limit+10*think, served) { // a longer pause may be under way
			w.failf("outage: the clients are not served within %v %s\n%s", limit, when, w.describe())
		}
	}
	if !w.plan.LocalCommit {
		w.plan.ReadShare = 1
		w.require("the writes to end", func() bool {
			return !slices.ContainsFunc(w.clients, func(c *client) bool {
				return slices.ContainsFunc(c.open, func(op *operation) bool { return !op.call.Query })
			})
		})
	}
	w.cutLink()
	// In Dog a read waits for each proposal before it, which the proxies may have acknowledged. A
	// late copy of a request, or a liar's replay, can be in flight at the cut, and then there is nothing to require.
	if w.plan.Mode == cluster.Dog {
		w.runFor(w.plan.roundTrips(1))
		if slices.ContainsFunc(w.replicas[:w.plan.Shape.Private], (*replica).hasRequests) {
			w.net.mend()
			w.plan.ReadShare = readShare
			return
		}
	}
	serve("of the cut")
	w.plan.Think = 100 * time.Millisecond
	w.runFor(t.Outage)
	if w.plan.LocalCommit && w.chance(0.5) {
		for _, r := range w.replicas[:w.plan.Shape.Private] {
			if w.chance(0.8) {
				w.crashAndRestartAfter(r, true, w.upTo(Timeout/4))
			}
		}
	}
	serve("at the end of the outage")
	w.Counts["trial with an outage in "+w.plan.Mode.String()]++
	w.net.mend()
	w.plan.ReadShare, w.plan.Think = readShare, think
}
