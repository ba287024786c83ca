package protocol

import (
	"github.com/seemore-smr/seemore/internal/protocol/proof"
	"github.com/seemore-smr/seemore/internal/wire"
)

// The view change, up to the leader's quorum: a leader asks all to leave their views, and each
// answers with what it holds. It is the same in every mode. election.go says when one starts,
// and newview.go how it ends.

// views is the replica's place in the sequence of views.
type views struct {
	// promise binds it to vote in no lower view.
	promise       wire.Promise
	promisedAt    instant
	promiseSynced bool

	view       *wire.NewView // the latest one installed
	viewRecord uint64
	enteredAt  instant

	sentAt   instant   // its last VIEW-CHANGE
	sentMark wire.Slot // and the mark in it

	leading  *leading     // set while it leads the promised view and has not signed it
	received []viewChange // by sender

	// relayed is the highest view whose start was shown by someone other than its leader.
	relayed      wire.View
	relayedSince instant
}

type leading struct {
	cause  wire.Cause
	policy wire.Policy
}

// viewChange is the latest valid VIEW-CHANGE from one replica.
type viewChange struct {
	message *wire.ViewChange
	at      instant
}

func newViews(replicas int, now instant) views {
	v := views{
		promise: wire.Promise{View: wire.NoView}, promisedAt: now, promiseSynced: true,
		enteredAt: now, relayed: wire.NoView, received: make([]viewChange, replicas),
	}
	for i := range v.received {
		v.received[i].at = never
	}
	return v
}

func (v *views) restoreViews(promise *wire.Promise, view *wire.NewView) {
	if promise != nil {
		v.promise = *promise
	}
	if v.view = view; view != nil && view.View > v.promise.View {
		v.promise = wire.Promise{View: view.View}
	}
}

// active reports whether the replica is in the view that it has promised.
func (v *views) active() bool { return v.view != nil && v.view.View == v.promise.View }

func (v *views) installed() wire.View {
	if v.view == nil {
		return wire.NoView
	}
	return v.view.View
}

// highestKnown returns the highest view that a leader is known to have started.
func (v *views) highestKnown() wire.View { return max(v.promise.View, v.relayed) }

// viewChangeOf returns a replica's VIEW-CHANGE for the promised view, or nil.
func (v *views) viewChangeOf(r wire.Replica) *wire.ViewChange {
	if m := v.received[r].message; m != nil && m.View == v.promise.View {
		return m
	}
	return nil
}

func (v *views) forgetViewChangesBelow(view wire.View) {
	for i := range v.received {
		if got := &v.received[i]; got.message != nil && got.message.View < view {
			got.message = nil
		}
	}
}

// leader returns the replica that may start a view.
func (c *Core) leader(view wire.View) wire.Replica { return proof.Leader(c.shape, view) }

// startViewChange asks all to move to the next view that this replica leads. It syncs its own
// promise first, so it never starts one view twice. A nil order keeps the standing policy.
func (c *Core) startViewChange(cause wire.Cause, order *wire.Policy) {
	view, policy := c.nextViewOf(c.self), c.standingPolicy()
	if order == nil && c.leading != nil {
		policy = c.leading.policy
	}
	if order != nil {
		policy = *order
		policy.Since = view
	}
	start := &wire.StartViewChange{View: view, Mode: policy.Mode}
	start.Signature = c.signer.Sign(start)
	c.makePromise(wire.Promise{View: view, ViewStart: start}, func() { c.send(c.everyone, start) })
	c.lead(cause, policy)
}

// lead starts to collect VIEW-CHANGEs for the view just promised.
func (c *Core) lead(cause wire.Cause, policy wire.Policy) { c.leading = &leading{cause, policy} }

// onStartViewChange leaves the view when a private leader says so, and only then: no liar can
// make a replica stop voting.
func (c *Core) onStartViewChange(from wire.Replica, m *wire.StartViewChange) {
	if c.isPBFT() || m.View < c.promise.View {
		return
	}
	leader := c.leader(m.View)
	switch {
	case from == leader && m.View > c.promise.View:
		c.makePromise(wire.Promise{View: m.View, ViewStart: m}, c.sendViewChange)
	case from == leader:
		c.sendViewChange()
	case m.View <= c.highestKnown():
	case c.private(from) || c.verifier.SignedBy(leader, m, m.Signature):
		// Following it at once would let a liar set two leaders against each other.
		c.relayed, c.relayedSince = m.View, c.now
		c.reviewSoon()
	default:
		c.blame(from, BadSignature, 0)
	}
}

// makePromise stops voting at once, and calls then when the promise is on disk.
func (c *Core) makePromise(promise wire.Promise, then func()) {
	c.leaveView(promise)
	c.promiseSynced = false
	c.record(&promise)
	c.afterSync(func() {
		if c.promise.View == promise.View {
			c.promiseSynced = true
			then()
			c.beat()
		}
	})
}

// leaveView raises the promise, and has each group of state drop what belonged to the old view.
// Certificates stay.
func (c *Core) leaveView(promise wire.Promise) {
	c.assert(promise.View > c.promise.View, "a promise only rises")
	c.sendDeferred()
	c.suspicionLeavesView()
	c.promise, c.promisedAt, c.leading = promise, c.now, nil
	c.forgetViewChangesBelow(promise.View)
	c.proposer.leaveView()
	c.normal.leaveView()
	c.election.reset()
	c.restartReads()
	c.reviewSoon()
}

// install makes a view the current one, and calls then once it is on disk, unless it has been left.
func (c *Core) install(view *wire.NewView, then func()) {
	if view.View > c.promise.View {
		c.leaveView(wire.Promise{View: view.View})
	}
	c.view, c.enteredAt, c.leading = view, c.now, nil
	c.forgetViewChangesBelow(view.View + 1)
	c.record(view)
	c.viewRecord, c.promiseSynced = c.disk.appended, false
	c.afterSync(func() {
		if c.view == view && c.active() {
			c.promiseSynced = true
			then()
		}
	})
}

// sendViewChange tells the promised view's leader what this replica holds. The promise is on disk
// by then, so this replica can never add a vote that the message does not show.
func (c *Core) sendViewChange() {
	changing := c.promise.View != wire.NoView && !c.active()
	if changing && c.promiseSynced && c.joined() {
		c.sentAt, c.sentMark = c.now, c.mark.Slot
		c.sendTo(c.leader(c.promise.View), c.ownViewChange())
	}
}

// ownViewChange lists this replica's mark, and its highest certificate for each slot above.
func (c *Core) ownViewChange() *wire.ViewChange {
	m := &wire.ViewChange{View: c.promise.View, Mark: c.mark}
	for n := c.mark.Slot + 1; n <= c.mark.Slot+c.limits.Window; n++ {
		if s := c.slots[n]; s != nil && s.certificate != nil {
			m.Certificates = append(m.Certificates, *s.certificate)
		}
	}
	if c.isPBFT() {
		m.Signed = wire.Signed{Signer: c.self, Signature: c.signer.Sign(m)}
	} else if c.view != nil {
		m.Last = &c.view.ViewHeader
	}
	return m
}

// onViewChange keeps a valid VIEW-CHANGE for a view that this replica leads, and starts to fetch
// what it names.
func (c *Core) onViewChange(from wire.Replica, m *wire.ViewChange) {
	// Without private replicas it can arrive before its leader has made the same promise.
	early := c.isPBFT() && m.View > c.promise.View
	awaited := m.View == c.promise.View && c.leading != nil
	if c.leader(m.View) != c.self || !early && !awaited {
		return
	}
	// Verifying one is costly, so a repeat must wait, and a proven liar gets no second try.
	got := &c.received[from]
	if got.message != nil && (c.caught(from) || got.message.View >= m.View && c.since(got.at) < c.heartbeatInterval()/2) {
		return
	}
	got.at = c.now
	valid := c.private(from) || c.verifier.ViewChange(m)
	if !valid || c.isPBFT() && m.Signed.Signer != from {
		c.blame(from, BadSignature, m.Mark.Slot)
		return
	}
	got.message = m
	c.refetch()
	c.believeFrom(from, m.Mark)
}
