package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// propose fills slots from the pool.
func (c *Core) propose() {
	for c.mayPropose() && c.pool.peek() != nil && !c.gathering() && c.leashAllows() {
		c.proposeBatch()
	}
}

// quickCommit is the time within which a slot is worth waiting for. Each slot costs every replica
// a sync, so among near replicas one fuller batch beats two in flight.
const quickCommit = 8 * time.Millisecond

// gathering reports whether to let a batch grow. An idle primary proposes at once. A busy one waits
// for the slot in flight or, if commits are slow, only for its own sync of it.
func (c *Core) gathering() bool {
	if c.next == c.committed()+1 || c.pool.queuedBytes() >= c.fullBatchBytes() {
		return false
	}
	return c.disk.synced < c.proposalRecord || max(c.commitTime, c.since(c.proposedAt)) < quickCommit
}

// fullBatchBytes leaves room for two batches in flight, so that the link does not idle between them.
func (c *Core) fullBatchBytes() int { return min(c.limits.BatchBytes, c.flow.Bytes()/2) }

// noteOwnCommit notes how long a primary's slot took, and that its batch is no longer in flight.
func (c *Core) noteOwnCommit(n wire.Slot, b *batch) {
	r := c.round(n)
	if !c.proposing || r == nil || r.offer == nil {
		return
	}
	c.commitTime = timing.Smooth(c.commitTime, c.since(r.offeredAt))
	if n >= c.view.FirstFree {
		c.flow.Delivered(b.bytes, c.flightBytes)
		c.flightBytes -= b.bytes
	}
}

func (c *Core) mayPropose() bool {
	if !c.proposing || c.final != nil || c.diskBehind() || !c.joined() || c.flightBytes >= c.flow.Bytes() {
		return false
	}
	// Only a later view can have committed a slot that this one has yet to propose.
	return c.next > c.committed() && c.next <= c.committed()+c.limits.Pipeline &&
		c.next <= c.mark.Slot+c.limits.Window
}

func (c *Core) proposeBatch() {
	var requests []wire.Request
	size := 0
	for r := c.pool.peek(); r != nil && len(requests) < wire.MaxBatchRequests; r = c.pool.peek() {
		if size > 0 && size+len(r.Encoded) > c.fullBatchBytes() {
			break
		}
		c.pool.take(c.now)
		requests = append(requests, r.Request)
		size += len(r.Encoded)
	}
	data := requests[0].Encoded
	if len(requests) > 1 {
		data = make([]byte, 0, size)
		for i := range requests {
			data = append(data, requests[i].Encoded...)
		}
	}

	proposal := wire.Proposal{View: c.view.View, Slot: c.next, Digest: wire.Hash(data)}
	offer := wire.Offer{Proposal: proposal, Signature: c.signer.Sign(c.offerStatement(proposal))}
	c.next++
	c.flightBytes += len(data)
	// Sending while syncing is safe: after a restart this replica never proposes in this view.
	c.sendPrepare(&wire.Prepare{Offer: offer, Committed: c.newsToCarry(), Batch: data})
	c.hold(offer.Slot, offer.Digest, data, requests).vetted = true
	c.takeOffer(offer)
	c.proposalRecord, c.proposedAt = 0, c.now
	// A Dog primary's copy is no vote. It syncs only to pace itself while commits are slow.
	if c.voters().Has(c.self) || c.commitTime >= quickCommit {
		c.proposalRecord = c.disk.appended
		c.requestSync()
	}
}

// sendPrepare leaves the batch out for those that are too far behind to keep it. It would only
// take the link from their catching up.
func (c *Core) sendPrepare(m *wire.Prepare) {
	behind := c.othersWhere(func(_ wire.Replica, p *peer) bool { return p.farBehind })
	c.send(c.everyone.Minus(behind), m)
	if !behind.Empty() {
		c.send(behind, &wire.Prepare{Offer: m.Offer})
	}
}
