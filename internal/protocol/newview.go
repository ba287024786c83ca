package protocol

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// inherit returns the highest mark among a quorum's reports, and the digests of the slots that
// follow it in the new view.
func inherit(reports []wire.ViewChange, window wire.Slot) (base wire.Mark, digests []wire.Digest) {
	base = reports[0].Mark
	for i := range reports {
		if reports[i].Mark.Slot > base.Slot {
			base = reports[i].Mark
		}
	}
	var views []wire.View
	for i := range reports {
		for _, cert := range reports[i].Certificates {
			if cert.Slot <= base.Slot || cert.Slot > base.Slot+window {
				continue
			}
			at := int(cert.Slot - base.Slot - 1)
			for len(digests) <= at {
				digests, views = append(digests, wire.NoOp), append(views, wire.NoView)
			}
			// Highest view wins: a liar may replay any older certificate.
			if cert.View > views[at] {
				digests[at], views[at] = cert.Digest, cert.View
			}
		}
	}
	return base, digests
}

func (c *Core) signView(reports []wire.ViewChange, reporters wire.Set) *wire.NewView {
	base, digests := inherit(reports, c.limits.Window)
	view := &wire.NewView{Mark: base, ViewHeader: wire.ViewHeader{
		View: c.promise.View, Cause: c.forming.cause, Policy: c.forming.policy,
		Primary: c.self, Base: base.Point, FirstFree: base.Slot + wire.Slot(len(digests)) + 1,
	}}
	if c.shape.Private == 0 {
		view.Proxies, view.Reports = c.everyone, reports
	} else {
		c.assignRoles(&view.ViewHeader, reports, reporters)
	}
	view.Signature = c.signer.Sign(&view.ViewHeader)
	for i, digest := range digests {
		proposal := wire.Proposal{View: view.View, Slot: base.Slot + 1 + wire.Slot(i), Digest: digest}
		view.Entries = append(view.Entries, wire.Entry{Digest: digest, Signature: c.signer.Sign(c.entryStatement(proposal))})
	}
	return view
}

func (c *Core) entryStatement(p wire.Proposal) wire.Statement {
	if c.shape.Private == 0 {
		return wire.Endorsement(p)
	}
	return wire.TrustedPrepare(p)
}

// assignRoles takes over the latest order on the mode, and picks the proxies and the primary.
func (c *Core) assignRoles(header *wire.ViewHeader, reports []wire.ViewChange, reporters wire.Set) {
	var last *wire.ViewHeader
	for i := range reports {
		if was := reports[i].Last; was != nil {
			if last == nil || was.View > last.View {
				last = was
			}
			if was.Policy.Since > header.Policy.Since {
				header.Policy = was.Policy
			}
		}
	}
	if c.shape.Public == 0 {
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
		return !p.caught && !p.beat.Leaving && (reporters.Has(r) || c.fresh(r) && p.beat.Joined)
	})
	current := c.othersWhere(func(_ wire.Replica, p *peer) bool { return p.beat.Committed+c.reach() >= c.committed() })
	chosen := prefer(order, sound.And(reporters).And(current), sound, c.publics)[0]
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

// onNewView takes a view from anyone who can show it.
func (c *Core) onNewView(from wire.Replica, m *wire.NewView) {
	if m.View < c.promise.View || m.View <= c.installed() {
		return
	}
	// A leader that has lost its own view in a crash must not take it up again.
	if c.shape.Private == 0 && c.leader(m.View) == c.self {
		return
	}
	if !c.private(from) && !c.validNewView(m) {
		c.blame(from, BadSignature, m.Base.Slot)
		return
	}
	c.enterView(m)
	c.believeFrom(from, m.Mark)
}

// enterView installs a view. Every vote in it waits for a later record, and so for this one.
func (c *Core) enterView(view *wire.NewView) {
	signedHere := c.forming != nil && view.View == c.promise.View
	if view.View > c.promise.View {
		c.leaveView(wire.Promise{View: view.View})
	}
	c.view, c.enteredAt, c.forming, c.verified = view, c.now, nil, nil
	c.record(view)
	c.viewRecord, c.next = c.disk.appended, view.FirstFree
	c.promiseSynced = false
	c.afterSync(func() {
		if c.view == view && c.active() {
			c.promiseSynced = true
			c.takeOffice(signedHere)
			c.confirmView()
		}
	})
	// A leader's synced promise already keeps it from leading this view twice.
	c.proposing = signedHere && view.Primary == c.self

	for i := range c.peers {
		if p := &c.peers[i]; p.report != nil && p.report.View <= view.View {
			p.report = nil
		}
	}
	c.pool.rewind(c.now)
	c.censor.Reset(c.now)
	if !c.trustedPrimary() {
		c.commitWait = timing.Peak{}
	}
	c.suspects, c.causeSince, c.review = false, never, true
	c.policy.entered(c.now, view, c.timeout())
	c.restartReads()
	c.host.Notify(EnteredView{view.ViewHeader})
	c.believe(view.Mark)
	c.offerEntries()
	c.stepAll()
	c.beat()
}

// takeOffice lets a Peacock primary that another replica has named start to propose.
func (c *Core) takeOffice(signedHere bool) {
	if signedHere || !c.isPrimary() || c.private(c.self) {
		return
	}
	// Sent ahead on the same links, the view reaches each proxy before the first offer in it.
	c.send(c.view.Proxies, c.view)
	c.proposing = true
}

// offerEntries starts the vote on the inherited slots that have come within reach.
func (c *Core) offerEntries() {
	if !c.active() {
		return
	}
	for i := range c.view.Entries {
		if offer := c.view.Offer(i); c.votable(offer.Slot) {
			c.takeOffer(offer)
		}
	}
}
