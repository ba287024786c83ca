package wire

import "bytes"

// Claim is what the signers of a mark vouch for.
type Claim struct {
	Epoch uint64
	Start Slot // the last slot of the epoch before
	Point      // is committed
	// State and SizeBytes describe the snapshot at that point, if the claim is a checkpoint.
	State     Digest
	SizeBytes uint64
	// Next is the encoded membership that takes over, if the epoch ends here.
	Next []byte
	// Base is where the signers' log begins, if the claim is an end mark.
	Base Snapshot
}

// Snapshot names the state at a point. The zero value is the empty state before the first slot.
type Snapshot struct {
	Point
	State     Digest
	SizeBytes uint64
}

func (s *Snapshot) fields(c *codec) {
	s.Point.fields(c)
	s.State.fields(c)
	u64(c, &s.SizeBytes)
}

// Snapshot returns what a checkpoint names.
func (m *Claim) Snapshot() Snapshot { return Snapshot{m.Point, m.State, m.SizeBytes} }

// IsEndMark reports whether the claim ends an epoch without a snapshot of the last slot.
func (m *Claim) IsEndMark() bool { return m.Next != nil && !m.IsCheckpoint() }

// IsInherited reports whether the claim is about a slot of an earlier epoch. Such a checkpoint
// proves a snapshot, and is no mark of its own epoch.
func (m *Claim) IsInherited() bool { return m.Slot < m.Start }

// IsCheckpoint reports whether the claim names a snapshot.
func (m *Claim) IsCheckpoint() bool { return m.State != Digest{} }

// SameState reports whether two claims name the same snapshot of the same point.
func (m *Claim) SameState(o *Claim) bool {
	return m.Point == o.Point && m.State == o.State && m.SizeBytes == o.SizeBytes
}

// Same reports whether a signature on one claim is a signature on the other.
func (m *Claim) Same(o *Claim) bool {
	return m.SameState(o) && m.Epoch == o.Epoch && m.Start == o.Start && bytes.Equal(m.Next, o.Next) && m.Base == o.Base
}

func (m *Claim) fields(c *codec) {
	m.anyFields(c)
	c.require(m.SizeBytes != abridgedSize, "an abridged claim")
}

func (m *Claim) anyFields(c *codec) {
	u64(c, &m.Epoch)
	m.Start.fields(c)
	m.Point.fields(c)
	m.State.fields(c)
	u64(c, &m.SizeBytes)
	c.bytes(&m.Next, MaxMembershipBytes)
	// Only a membership of format 2 or later has an extension, so no claim of format 1 has a base.
	if m.IsEndMark() && hasExtension(m.Next) {
		m.Base.fields(c)
	}
}

func (m *Claim) statement(c *codec) {
	c.buf = append(c.buf, statesMark)
	signed := m.abridged()
	signed.anyFields(c)
}

// Mark is a claim with signatures. A checkpoint is a mark too.
type Mark struct {
	Claim
	Signatures []Signed
}

func (m *Mark) fields(c *codec) {
	m.Claim.fields(c)
	c.signatures(&m.Signatures)
}

// MarkVote is the sender's own signature on a claim.
type MarkVote struct {
	Claim
	Signature Signature
}

func (m *MarkVote) fields(c *codec) {
	m.Claim.fields(c)
	m.Signature.fields(c)
}

// MarkProof passes on a believed mark whose log, or snapshot, the sender holds.
type MarkProof struct{ Mark }

// EpochCertificate is the end mark or the checkpoint that ends an epoch, signed by a quorum of its members.
// It is one certificate in the chain from a cluster's first membership to its current one.
type EpochCertificate struct{ Mark }

// Checkpoint returns the snapshot from which the next epoch can start. That of an end mark has no
// signatures of its own, and is the zero value if the log goes back to the first slot.
func (m *EpochCertificate) Checkpoint() Mark {
	if m.IsCheckpoint() {
		return m.Mark
	}
	if m.Base == (Snapshot{}) {
		return Mark{}
	}
	return Mark{Claim: Claim{Epoch: m.Epoch, Start: m.Start, Point: m.Base.Point, State: m.Base.State, SizeBytes: m.Base.SizeBytes}}
}

// ItemKind says what a replica fetches.
type ItemKind uint8

// The kinds of item. Each is named by a digest, so whoever supplies it need not be trusted.
const (
	// ItemBatch is the batch with Digest, which was proposed for Slot.
	ItemBatch ItemKind = iota + 1
	// ItemDigests is the running hash at slot Index, then each batch digest up to Slot, where the
	// running hash is Digest.
	ItemDigests
	// ItemManifest is the chunk digests of the snapshot at Slot, whose state is Digest.
	ItemManifest
	// ItemChunk is chunk Index of the snapshot at Slot.
	ItemChunk
)

// MaxItemBytes bounds an item.
const MaxItemBytes = MaxBatchBytes

// Item names a piece of log or snapshot.
type Item struct {
	Kind   ItemKind
	Slot   Slot
	Index  uint64
	Digest Digest
}

func (i *Item) fields(c *codec) {
	enum(c, &i.Kind, ItemBatch, ItemChunk)
	i.Slot.fields(c)
	u64(c, &i.Index)
	c.require(i.Index < maxCounter, "index out of range")
	i.Digest.fields(c)
}

// Fetch asks for an item.
type Fetch struct{ Item }

// Supply answers a Fetch. Data is empty if the sender lacks the item.
type Supply struct {
	Item
	Data []byte
}

func (m *Supply) fields(c *codec) {
	m.Item.fields(c)
	c.bytes(&m.Data, MaxItemBytes)
}
