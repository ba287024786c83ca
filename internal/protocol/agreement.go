package protocol

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/flow"
	"github.com/seemore-smr/seemore/internal/wire"
)

// agreement is the state of the normal case.
type agreement struct {
	// proposing is set for a primary whose view began in this run.
	proposing      bool
	next           wire.Slot // the slot that it proposes next
	proposalRecord uint64    // the last record of its last proposal
	proposedAt     instant
	commitTime     time.Duration // a moving average, from proposal to commit

	flow        flow.Limit
	flightBytes int // of the batches that it has proposed and not seen committed

	highestOffer wire.Slot
	lastPrepare  wire.Slot    // the highest slot that the primary itself has told of
	unsent       []wire.Slot  // accepted since the last flush
	announced    [2]wire.Slot // what the private and the public replicas have been told
}

func (c *Core) onPrepare(from wire.Replica, m *wire.Prepare) {
	c.onCommit(from, m.Committed)
	if !c.active() || m.View != c.view.View || from != c.view.Primary || m.Slot < c.view.FirstFree {
		return
	}
	c.lastPrepare = max(c.lastPrepare, m.Slot)
	c.noteData(from, len(m.Batch))
	if !c.votable(m.Slot) {
		c.highestOffer = max(c.highestOffer, min(m.Slot, c.committed()+c.reach()))
		return
	}
	if !c.private(from) && !c.checkOffer(from, m.Offer) {
		return
	}
	r := c.openRound(m.Slot)
	if r.offer == nil {
		c.setOffer(r, m.Offer)
	}
	if len(m.Batch) > 0 && r.offer.Digest == m.Digest && c.lacksOffered(m.Slot, r) && !c.diskBehind() {
		if !c.private(from) && wire.Hash(m.Batch) != m.Digest {
			c.blame(from, WrongHash, m.Slot)
			return
		}
		c.takeBatch(m.Slot, m.Digest, m.Batch)
	}
	c.step(m.Slot)
}

// takeOffer starts the vote on a verified offer of the current view.
func (c *Core) takeOffer(offer wire.Offer) {
	if r := c.openRound(offer.Slot); r.offer == nil {
		c.setOffer(r, offer)
		c.step(offer.Slot)
	}
}

func (c *Core) setOffer(r *round, offer wire.Offer) {
	r.offer, r.offeredAt = &offer, c.now
	c.highestOffer = max(c.highestOffer, offer.Slot)
}

// lacksOffered reports whether the vote waits for the batch, or for another look at it.
func (c *Core) lacksOffered(n wire.Slot, r *round) bool {
	if r.certified || r.endorsing {
		return false
	}
	if c.mustVet(n) && !c.history.is(n, r.offer.Digest) {
		b := c.slots[n].batch(r.offer.Digest)
		return b == nil || !b.vetted
	}
	return !c.holds(n, r.offer.Digest)
}

// takeBatch stores data whose digest is right, unless an untrusted primary made it up.
func (c *Core) takeBatch(n wire.Slot, digest wire.Digest, data []byte) {
	r := c.round(n)
	offered := c.active() && r != nil && r.offer != nil && r.offer.Digest == digest
	vet := offered && c.mustVet(n)
	requests, err := wire.ParseBatch(data)
	if err != nil || vet && !c.vet(requests) {
		if offered {
			r.refused = true
			c.blame(c.view.Primary, BadRequest, n)
		}
		return
	}
	b := c.hold(n, digest, data, requests)
	b.vetted = b.vetted || vet
}

// step takes the vote on a slot as far as it can go. Calling it again does no harm.
func (c *Core) step(n wire.Slot) {
	r := c.round(n)
	if !c.active() || r == nil || !c.votable(n) {
		return
	}
	switch {
	case r.offer == nil || r.refused || r.certified:
	case c.lacksOffered(n, r):
		c.refetch()
	case n > c.mark.Slot+c.limits.Window:
		// A view change looks no further than a window above the highest mark.
	case c.trustedOffer(n):
		signed := wire.Signed{Signer: c.leader(r.view), Signature: r.offer.Signature}
		c.certify(r, &wire.Certificate{Proposal: r.offer.Proposal, Signatures: []wire.Signed{signed}})
	case c.voters().Has(c.self):
		c.endorse(r)
	}
	c.count(n, r)
}

func (c *Core) stepAll() {
	for n := c.mark.Slot + 1; n <= c.mark.Slot+c.reach(); n++ {
		c.step(n)
	}
}

// certify keeps a certificate whose batch is held, and votes once both are on disk.
func (c *Core) certify(r *round, certificate *wire.Certificate) {
	n := certificate.Slot
	r.certified, c.slot(n).certificate = true, certificate
	c.record(certificate)
	if !c.voters().Has(c.self) {
		return
	}
	c.afterSync(func() {
		if c.round(n) == r {
			r.accepted = true
			r.accepts.add(c.self, certificate.Digest)
			c.unsent = append(c.unsent, n)
			c.count(n, r)
		}
	})
}

// sendAccepts sends the new votes, one message for each run of slots.
func (c *Core) sendAccepts() {
	slices.Sort(c.unsent)
	c.sendVotes(c.counters(), c.unsent)
	c.unsent = c.unsent[:0]
}

func (c *Core) sendVotes(to wire.Set, slots []wire.Slot) {
	var m *wire.Accept
	for _, n := range slots {
		r := c.round(n)
		if r == nil || !r.accepted {
			continue
		}
		if m != nil && m.First+wire.Slot(len(m.Digests)) != n {
			c.send(to, m)
			m = nil
		}
		if m == nil {
			m = &wire.Accept{View: r.view, DigestRange: wire.DigestRange{First: n}}
		}
		m.Digests = append(m.Digests, r.offer.Digest)
	}
	if m != nil {
		c.send(to, m)
	}
}

// onAccept also keeps votes that outrun their NEW-VIEW. Who may vote is checked at the count.
func (c *Core) onAccept(from wire.Replica, m *wire.Accept) {
	if m.View != c.promise.View {
		return
	}
	for i, digest := range m.Digests {
		n := m.First + wire.Slot(i)
		if !c.votable(n) {
			continue
		}
		r := c.openRound(n)
		if c.proposing && c.private(c.self) && n >= c.view.FirstFree && (r.offer == nil || r.offer.Digest != digest) {
			c.blame(from, FalseVote, n)
		}
		r.accepts.add(from, digest)
		c.count(n, r)
	}
}

// count decides a slot that a commit quorum has accepted.
func (c *Core) count(n wire.Slot, r *round) {
	if !c.active() {
		return
	}
	for _, p := range r.accepts.piles {
		if c.isCommitQuorum(p.voters) {
			c.decide(n, p.digest)
		}
	}
}
