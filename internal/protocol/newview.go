package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/protocol/proof"
	"github.com/seemore-smr/seemore/internal/wire"
)

// The end of a view change: the leader signs one NEW-VIEW from a quorum's VIEW-CHANGEs, and all
// vote again on the slots that it inherits. proof.Inherit chooses those.

// formView signs the promised view once a quorum of VIEW-CHANGEs is complete. The leader's own counts.
func (c *Core) formView() {
	if c.leading == nil || !c.promiseSynced || !c.joined() {
		return
	}
	senders := c.othersWhere(func(r wire.Replica, _ *peer) bool {
		m := c.viewChangeOf(r)
		return m != nil && c.complete(m)
	})
	if !c.isViewChangeQuorum(senders.With(c.self)) {
		return
	}
	viewChanges := []wire.ViewChange{*c.ownViewChange()}
	for r := range senders.All() {
		viewChanges = append(viewChanges, *c.viewChangeOf(r))
	}
	view := c.signView(viewChanges, senders)
	c.send(c.everyone, view)
	c.enterView(view)
}

// isViewChangeQuorum does not let the local quorum start a cluster's first view. Private replicas
// whose disks were all emptied look like a new cluster, and only the public ones know better.
func (c *Core) isViewChangeQuorum(replicas wire.Set) bool {
	hasRun := c.view != nil || c.members.Epoch > proof.FirstEpoch
	return hasRun && c.sufficesLocally(replicas) || proof.IsViewChangeQuorum(c.shape, replicas)
}

// complete reports whether the leader holds all that a VIEW-CHANGE names. Counting it sooner would
// let a liar name a batch that nobody can supply.
func (c *Core) complete(m *wire.ViewChange) bool {
	return m.Mark.Slot <= c.committed() && !slices.ContainsFunc(m.Certificates, c.lacksCertified)
}

// lacksCertified reports whether a view could inherit a batch that this replica does not hold.
func (c *Core) lacksCertified(cert wire.Certificate) bool {
	return cert.Slot > c.mark.Slot && !c.holds(cert.Slot, cert.Digest)
}

func (c *Core) signView(viewChanges []wire.ViewChange, senders wire.Set) *wire.NewView {
	base, digests := proof.Inherit(viewChanges, c.limits.Window)
	view := &wire.NewView{Mark: base, ViewHeader: wire.ViewHeader{
		View: c.promise.View, Cause: c.leading.cause, Policy: c.leading.policy,
		Primary: c.self, Base: base.Point, FirstFree: base.Slot + wire.Slot(len(digests)) + 1,
	}}
	if c.isPBFT() {
		view.Proxies, view.ViewChanges = c.everyone, viewChanges
	} else {
		var last *wire.ViewHeader
		view.Policy, last = latestPolicy(view.Policy, viewChanges)
		c.assignRoles(&view.ViewHeader, last, senders)
	}
	view.Signature = c.signer.Sign(&view.ViewHeader)
	for i, digest := range digests {
		proposal := wire.Proposal{View: view.View, Slot: base.Slot + 1 + wire.Slot(i), Digest: digest}
		view.Entries = append(view.Entries, wire.Entry{Digest: digest, Signature: c.signer.Sign(proof.EntryStatement(c.shape, proposal))})
	}
	return view
}

// onNewView takes a view from anyone who can prove it, unless a higher one was promised.
func (c *Core) onNewView(from wire.Replica, m *wire.NewView) {
	if m.View < c.promise.View || m.View <= c.installed() {
		return
	}
	// A leader that has lost its own view in a crash must not take it up again.
	if c.isPBFT() && c.leader(m.View) == c.self {
		return
	}
	if !c.private(from) && !c.verifier.NewView(m) {
		c.blame(from, BadSignature, m.Base.Slot)
		return
	}
	c.enterView(m)
	c.believeFrom(from, m.Mark)
}

// enterView installs a view, and starts the vote on what it inherits. Every vote in it waits for
// a later record, and so for the view's.
func (c *Core) enterView(view *wire.NewView) {
	signedHere := c.leading != nil && view.View == c.promise.View
	c.install(view, func() {
		if !signedHere {
			c.assumePrimary()
		}
		c.confirmView()
	})
	// A leader's synced promise already keeps it from leading this view twice.
	if signedHere && view.Primary == c.self {
		c.startProposing()
	}
	c.verifier.Forget()
	c.pool.Rewind(c.now)
	c.suspicionEntersView()
	c.election.reset()
	c.autoMode.Entered(c.now, &view.ViewHeader)
	c.restartReads()
	c.reviewSoon()
	c.host.Notify(EnteredView{view.ViewHeader})
	c.believe(view.Mark)
	c.offerEntries()
	c.stepAll()
	c.beat()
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
