package wire

import (
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

// Cause is why a view was started.
type Cause uint8

// The causes of a view.
const (
	CauseStart Cause = iota + 1
	CauseSuspicion
	CauseOperator
	CausePolicy
	CauseHandOver
	CauseRestart
	CauseAbandoned
)

func (c Cause) String() string {
	names := [...]string{"none", "start", "suspicion", "operator", "policy", "hand-over", "restart", "abandoned"}
	if int(c) >= len(names) {
		return "unknown"
	}
	return names[c]
}

// Policy is the standing order on which mode to run. Each view hands it to the next.
type Policy struct {
	Mode   cluster.Mode
	Auto   bool
	Since  View // the view that gave the order; the latest order holds
	Reason string
}

func (p *Policy) fields(c *codec) {
	c.mode(&p.Mode)
	c.flag(&p.Auto)
	p.Since.fields(c)
	c.text(&p.Reason, MaxReasonBytes)
}

// StartViewChange is a private replica's call to leave all lower views.
type StartViewChange struct {
	View      View
	Mode      cluster.Mode
	Signature Signature
}

func (m *StartViewChange) body(c *codec) {
	m.View.fields(c)
	c.require(m.View != NoView, "a change to no view")
	c.mode(&m.Mode)
}

func (m *StartViewChange) fields(c *codec) {
	m.body(c)
	m.Signature.fields(c)
}

func (m *StartViewChange) statement(c *codec) {
	c.buf = append(c.buf, statesStartViewChange)
	m.body(c)
}

// ViewChange is a replica's report to the leader of a view that it has promised.
type ViewChange struct {
	View         View
	Mark         Mark
	Certificates []Certificate // the highest for each slot above the mark, by slot
	Last         *ViewHeader   // the latest view that the sender was in
	// Signed is filled in only in a cluster without private replicas, where all check the leader.
	Signed Signed
}

func (m *ViewChange) body(c *codec) {
	m.View.fields(c)
	c.require(m.View != NoView, "a report for no view")
	m.Mark.fields(c)
	list(c, &m.Certificates, MaxWindow, (*Certificate).fields)
	optional(c, &m.Last, (*ViewHeader).fields)
}

func (m *ViewChange) fields(c *codec) {
	m.body(c)
	m.Signed.fields(c)
}

func (m *ViewChange) statement(c *codec) {
	c.buf = append(c.buf, statesViewChange)
	m.body(c)
}

// ViewHeader says who does what in a view. Its leader signs it.
type ViewHeader struct {
	View      View
	Cause     Cause
	Policy    Policy
	Primary   Replica
	Proxies   Set
	Turn      Replica // the public replica at which this view's rotation stands
	Base      Point   // the slots up to here are settled
	FirstFree Slot    // the slots between are the view's entries
	Signature Signature
}

func (h *ViewHeader) body(c *codec) {
	h.View.fields(c)
	c.require(h.View != NoView, "a header of no view")
	enum(c, &h.Cause, CauseStart, CauseAbandoned)
	h.Policy.fields(c)
	h.Primary.fields(c)
	h.Proxies.fields(c)
	h.Turn.fields(c)
	h.Base.fields(c)
	h.FirstFree.fields(c)
}

func (h *ViewHeader) fields(c *codec) {
	h.body(c)
	h.Signature.fields(c)
}

func (h *ViewHeader) statement(c *codec) {
	c.buf = append(c.buf, statesNewView)
	h.body(c)
}

// Entry is a slot that a new view inherits, with the leader's signature on its proposal.
type Entry struct {
	Digest    Digest
	Signature Signature
}

func (e *Entry) fields(c *codec) {
	e.Digest.fields(c)
	e.Signature.fields(c)
}

// NewView starts a view.
type NewView struct {
	ViewHeader
	Mark    Mark    // proves the base
	Entries []Entry // from the slot after the base
	// ViewChanges justify the entries in a cluster without private replicas.
	ViewChanges []ViewChange
}

func (m *NewView) fields(c *codec) {
	m.ViewHeader.fields(c)
	m.Mark.fields(c)
	list(c, &m.Entries, MaxWindow, (*Entry).fields)
	list(c, &m.ViewChanges, cluster.MaxReplicas, (*ViewChange).fields)
}

// Offer returns entry i as an offer.
func (m *NewView) Offer(i int) Offer {
	e := m.Entries[i]
	return Offer{Proposal{m.View, m.Base.Slot + 1 + Slot(i), e.Digest}, e.Signature}
}

// Heartbeat tells a peer where the sender stands, so that the peer can repeat what was lost.
type Heartbeat struct {
	Promised, View View
	// Suspect is the paper's SUSPECT for the promised view. It lasts as long as it is repeated.
	Suspect bool
	Leaving bool // the sender is about to stop
	Joined  bool // the sender has a mark of this epoch, and so can vote

	Committed, Mark, Stable Slot
	Hears                   Set
	LoadPercent             uint8

	// Clock is the sender's time. Echo is the last one it got from the receiver, Held ago.
	Clock, Echo, Held time.Duration

	// Stored is a public replica's, from format 2 on. The zero value takes no bytes.
	Stored Stored
}

// Stored says what a replica has on disk.
type Stored struct {
	Slot  Slot   // the committed log up to here is synced
	Bytes uint64 // counts what it has taken in of the log since its start, or of a snapshot in its place
}

func (m *Heartbeat) fields(c *codec) {
	m.Promised.fields(c)
	m.View.fields(c)
	c.flag(&m.Suspect)
	c.flag(&m.Leaving)
	c.flag(&m.Joined)
	m.Committed.fields(c)
	m.Mark.fields(c)
	m.Stable.fields(c)
	m.Hears.fields(c)
	enum(c, &m.LoadPercent, 0, 100)
	c.duration(&m.Clock)
	c.duration(&m.Echo)
	c.duration(&m.Held)
	if c.reading && len(c.buf) > 0 || !c.reading && m.Stored != (Stored{}) {
		m.Stored.Slot.fields(c)
		u64(c, &m.Stored.Bytes)
		c.require(m.Stored != Stored{}, "a heartbeat that spells out an empty extension")
	}
}

// Refuse says that the receiver is not the incarnation that the sender knows under its key.
type Refuse struct{ Incarnation uint64 }

func (m *Refuse) fields(c *codec) { u64(c, &m.Incarnation) }
