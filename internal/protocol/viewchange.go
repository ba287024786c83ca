package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// views is the state of the view change.
type views struct {
	promise       wire.Promise
	promisedAt    instant
	promiseSynced bool
	reportedAt    instant
	reportedMark  wire.Slot

	view       *wire.NewView // the latest one installed
	viewRecord uint64
	enteredAt  instant

	forming *forming // set while this replica leads the promised view and has not signed it

	// orphan is the highest view whose call was shown by someone other than its leader.
	orphan      wire.View
	orphanSince instant

	causeSince  instant
	causeJitter time.Duration

	// verified remembers signatures during a view change, where reports repeat each other.
	verified map[wire.Digest]struct{}
}

type forming struct {
	cause  wire.Cause
	policy wire.Policy
}

func newViews(now instant) views {
	return views{
		promise: wire.Promise{View: wire.NoView}, promisedAt: now, promiseSynced: true,
		enteredAt: now, orphan: wire.NoView, causeSince: never,
	}
}

func (c *Core) installed() wire.View {
	if c.view == nil {
		return wire.NoView
	}
	return c.view.View
}

// lead calls the next view that this replica owns. A nil order keeps the standing policy.
func (c *Core) lead(cause wire.Cause, order *wire.Policy) {
	view, policy := c.nextViewOf(c.self), c.standingPolicy()
	if order == nil && c.forming != nil {
		policy = c.forming.policy
	}
	if order != nil {
		policy = *order
		policy.Since = view
	}
	call := &wire.StartViewChange{View: view, Mode: policy.Mode}
	call.Signature = c.signer.Sign(call)
	c.makePromise(wire.Promise{View: view, Call: call}, func() { c.send(c.everyone, call) })
	c.forming = &forming{cause, policy}
}

func (c *Core) onStartViewChange(from wire.Replica, m *wire.StartViewChange) {
	if c.shape.Private == 0 || m.View < c.promise.View {
		return
	}
	leader := c.leader(m.View)
	switch {
	case from == leader && m.View > c.promise.View:
		c.makePromise(wire.Promise{View: m.View, Call: m}, c.report)
	case from == leader:
		c.report()
	case m.View <= max(c.promise.View, c.orphan):
	case c.private(from) || c.signedBy(leader, m, m.Signature):
		// Following it at once would let a liar set two leaders against each other.
		c.orphan, c.orphanSince, c.review = m.View, c.now, true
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

func (c *Core) leaveView(promise wire.Promise) {
	c.noteViewLeft()
	c.promise, c.promisedAt = promise, c.now
	c.forming, c.proposing, c.unsent = nil, false, c.unsent[:0]
	c.suspects, c.causeSince, c.review = false, never, true
	c.highestOffer, c.lastPrepare, c.flightBytes = 0, 0, 0
	for i := range c.peers {
		if p := &c.peers[i]; p.report != nil && p.report.View < promise.View {
			p.report = nil
		}
	}
	c.restartReads()
}

// report tells the promised view's leader what this replica holds.
func (c *Core) report() {
	if c.promise.View != wire.NoView && !c.active() && c.promiseSynced && c.joined() {
		c.reportedAt, c.reportedMark = c.now, c.mark.Slot
		c.sendTo(c.leader(c.promise.View), c.ownReport())
	}
}

func (c *Core) ownReport() *wire.ViewChange {
	m := &wire.ViewChange{View: c.promise.View, Mark: c.mark}
	for n := c.mark.Slot + 1; n <= c.mark.Slot+c.limits.Window; n++ {
		if s := c.slots[n]; s != nil && s.certificate != nil {
			m.Certificates = append(m.Certificates, *s.certificate)
		}
	}
	if c.shape.Private == 0 {
		m.Signed = wire.Signed{Signer: c.self, Signature: c.signer.Sign(m)}
	} else if c.view != nil {
		m.Last = &c.view.ViewHeader
	}
	return m
}

func (c *Core) onViewChange(from wire.Replica, m *wire.ViewChange) {
	// Without private replicas a report can arrive before its leader has made the same promise.
	early := c.shape.Private == 0 && m.View > c.promise.View
	if c.leader(m.View) != c.self || !early && (m.View != c.promise.View || c.forming == nil) {
		return
	}
	p := &c.peers[from]
	if p.report != nil && p.report.View >= m.View && c.since(p.reportedAt) < c.heartbeatInterval()/2 || p.caught && p.report != nil {
		return
	}
	p.reportedAt = c.now
	if !c.private(from) && !c.validReport(m) || c.shape.Private == 0 && m.Signed.Signer != from {
		c.blame(from, BadSignature, m.Mark.Slot)
		return
	}
	p.report = m
	c.refetch()
	c.believeFrom(from, m.Mark)
}

// complete reports whether the leader holds all that a report names. Counting it sooner would
// let a liar name a batch that nobody can supply.
func (c *Core) complete(report *wire.ViewChange) bool {
	if report.Mark.Slot > c.committed() {
		return false
	}
	for i := range report.Certificates {
		if cert := &report.Certificates[i]; cert.Slot > c.mark.Slot && !c.holds(cert.Slot, cert.Digest) {
			return false
		}
	}
	return true
}

// formView signs the promised view once a quorum of reports is complete.
func (c *Core) formView() {
	if c.forming == nil || !c.promiseSynced || !c.joined() {
		return
	}
	reporters := c.othersWhere(func(_ wire.Replica, p *peer) bool {
		return p.report != nil && p.report.View == c.promise.View && c.complete(p.report)
	})
	if !c.isViewChangeQuorum(reporters.With(c.self)) {
		return
	}
	reports := []wire.ViewChange{*c.ownReport()}
	for r := range reporters.All() {
		reports = append(reports, *c.peers[r].report)
	}
	view := c.signView(reports, reporters)
	c.send(c.everyone, view)
	c.enterView(view)
}
