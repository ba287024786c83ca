package wire

// Proposal puts a batch in a slot, in one view.
type Proposal struct {
	View   View
	Slot   Slot
	Digest Digest
}

func (p *Proposal) fields(c *codec) {
	p.View.fields(c)
	c.require(p.View != NoView, "a proposal in no view")
	p.Slot.fields(c)
	p.Digest.fields(c)
}

// TrustedPrepare is what a private leader signs: no other digest will have this view and slot.
type TrustedPrepare Proposal

func (p TrustedPrepare) statement(c *codec) {
	c.buf = append(c.buf, statesPrepare)
	(*Proposal)(&p).fields(c)
}

// Endorsement is what a Peacock proxy or primary signs: it endorses no other digest there.
type Endorsement Proposal

func (p Endorsement) statement(c *codec) {
	c.buf = append(c.buf, statesEndorsement)
	(*Proposal)(&p).fields(c)
}

// Offer is a proposal with its proposer's signature.
type Offer struct {
	Proposal
	Signature Signature
}

func (o *Offer) fields(c *codec) {
	o.Proposal.fields(c)
	o.Signature.fields(c)
}

// Certificate shows that no other digest can have one in its view and slot. It is the signature
// of the view's private leader, or a quorum of endorsements.
type Certificate struct {
	Proposal
	Signatures []Signed
	// Header names the proxies that could endorse. It is nil under a private leader's signature,
	// and in a cluster without private replicas, where all are proxies.
	Header *ViewHeader
}

func (x *Certificate) fields(c *codec) {
	x.Proposal.fields(c)
	c.signatures(&x.Signatures)
	optional(c, &x.Header, (*ViewHeader).fields)
}

// DigestRange names the digests of consecutive slots.
type DigestRange struct {
	First   Slot
	Digests []Digest
}

func (r *DigestRange) fields(c *codec) {
	r.First.fields(c)
	list(c, &r.Digests, MaxWindow, (*Digest).fields)
}

// Prepare is the primary's PREPARE, or in Peacock its PRE-PREPARE.
type Prepare struct {
	Offer
	// Committed is news of earlier slots that rides along.
	Committed DigestRange
	// Batch is empty in a repeat; whoever lacks it fetches it.
	Batch []byte
}

func (m *Prepare) fields(c *codec) {
	m.Offer.fields(c)
	m.Committed.fields(c)
	c.bytes(&m.Batch, MaxBatchBytes)
}

// Endorse is a Peacock proxy's PREPARE. It repeats the primary's offer, which exposes a primary
// that tells two stories.
type Endorse struct {
	Offer
	Endorsement Signature
}

func (m *Endorse) fields(c *codec) {
	m.Offer.fields(c)
	m.Endorsement.fields(c)
}

// Accept votes for slots: the sender has their certificates and batches on disk.
// In Peacock the paper calls it COMMIT.
type Accept struct {
	View View
	DigestRange
}

func (m *Accept) fields(c *codec) {
	m.View.fields(c)
	m.DigestRange.fields(c)
}

// Commit claims that slots are committed. It is the paper's COMMIT in Lion and Dog, and its INFORM.
type Commit struct{ DigestRange }

// Accuse shows two offers for one view and slot.
type Accuse struct{ First, Second Offer }

func (m *Accuse) fields(c *codec) {
	m.First.fields(c)
	m.Second.fields(c)
}

// Forward passes on a client's request.
type Forward struct{ Request []byte }

func (m *Forward) fields(c *codec) { c.bytes(&m.Request, MaxBatchBytes) }

// Ticket stands for all reads that reached one run of a replica, up to a number.
type Ticket struct {
	Boot   ClientID
	Number uint64
}

func (t *Ticket) fields(c *codec) {
	c.fixed(t.Boot[:])
	u64(c, &t.Number)
}

// ReadAsk asks the primary how far to execute before answering reads.
type ReadAsk struct{ Ticket }

// ReadIndex answers a ReadAsk.
type ReadIndex struct {
	Ticket Ticket
	View   View
	Index  Slot
}

func (m *ReadIndex) fields(c *codec) {
	m.Ticket.fields(c)
	m.View.fields(c)
	m.Index.fields(c)
}

// ReadRound is one attempt of a primary to confirm its view.
type ReadRound struct {
	View   View
	Number uint64
}

func (r *ReadRound) fields(c *codec) {
	r.View.fields(c)
	u64(c, &r.Number)
}

// Confirm asks whether the sender is still the primary.
type Confirm struct{ ReadRound }

// Confirmed says that the sender has promised no later view.
type Confirmed struct{ ReadRound }
