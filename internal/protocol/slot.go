package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// slot is what a replica knows of one position above its mark.
type slot struct {
	batches []*batch
	// certificate is the highest one held. Its batch is held too, and no view erases the pair.
	certificate *wire.Certificate
	claims      tally
	decided     *wire.Digest
	decidedAt   instant
	round       *round
}

// batch stands for content that the log holds.
type batch struct {
	digest   wire.Digest
	bytes    int
	requests []wire.RequestID
	next     []byte // the membership that it orders, if any
	vetted   bool   // every request in it bears a valid signature
}

// round is the vote on a slot in the promised view.
type round struct {
	view         wire.View
	offer        *wire.Offer
	offeredAt    instant
	refused      bool // the offered batch is invalid
	endorsing    bool // the endorsement is in the log
	endorsed     *wire.Endorse
	endorsements []endorsement
	certified    bool // the certificate is in the log
	accepted     bool // and synced
	accepts      tally
}

// tally counts each replica's first word on a slot. A second word changes nothing.
type tally struct {
	voters wire.Set
	piles  []pile
}

type pile struct {
	digest wire.Digest
	voters wire.Set
}

// add returns the replicas that have named the digest.
func (t *tally) add(from wire.Replica, digest wire.Digest) wire.Set {
	if t.voters.Has(from) {
		return t.of(digest)
	}
	t.voters = t.voters.With(from)
	for i := range t.piles {
		if p := &t.piles[i]; p.digest == digest {
			p.voters = p.voters.With(from)
			return p.voters
		}
	}
	t.piles = append(t.piles, pile{digest, wire.SetOf(from)})
	return wire.SetOf(from)
}

func (t *tally) of(digest wire.Digest) wire.Set {
	for _, p := range t.piles {
		if p.digest == digest {
			return p.voters
		}
	}
	return wire.Set{}
}

func (s *slot) batch(digest wire.Digest) *batch {
	if digest == wire.NoOp {
		return &batch{digest: digest, vetted: true}
	}
	if s == nil {
		return nil
	}
	if i := slices.IndexFunc(s.batches, func(b *batch) bool { return b.digest == digest }); i >= 0 {
		return s.batches[i]
	}
	return nil
}

// reach is how far ahead a replica keeps what it hears. It is more than the window, because
// others adopt their marks a little sooner.
func (c *Core) reach() wire.Slot { return 2 * c.limits.Window }

// votable reports whether to keep offers and votes for a slot.
func (c *Core) votable(n wire.Slot) bool {
	return c.joined() && c.mark.Slot < n && n <= c.mark.Slot+c.reach()
}

// learnable reports whether to keep news that a slot is committed.
func (c *Core) learnable(n wire.Slot) bool {
	return c.committed() < n && n <= c.committed()+c.reach()
}

// slot returns a slot's state, which it makes if need be. The caller has checked the range.
func (c *Core) slot(n wire.Slot) *slot {
	s := c.slots[n]
	if s == nil {
		s = new(slot)
		c.slots[n] = s
	}
	return s
}

// round returns the vote on a slot in the promised view, or nil if nothing was heard of it.
func (c *Core) round(n wire.Slot) *round {
	if s := c.slots[n]; s != nil && s.round != nil && s.round.view == c.promise.View {
		return s.round
	}
	return nil
}

func (c *Core) openRound(n wire.Slot) *round {
	r := c.round(n)
	if r == nil {
		r = &round{view: c.promise.View}
		c.slot(n).round = r
	}
	return r
}

// holds reports whether the log has a batch for a slot.
func (c *Core) holds(n wire.Slot, digest wire.Digest) bool {
	return c.slots[n].batch(digest) != nil || c.history.is(n, digest)
}

// hold stores a batch whose digest is known to be right.
func (c *Core) hold(n wire.Slot, digest wire.Digest, data []byte, requests []wire.Request) *batch {
	s := c.slot(n)
	if b := s.batch(digest); b != nil {
		return b
	}
	b := summarize(digest, len(data), requests, c.members)
	c.catchUp.scheduler.NoteBatch(len(data))
	s.batches = append(s.batches, b)
	c.record(&wire.Batch{Slot: n, Digest: digest, Data: data})
	return b
}

func summarize(digest wire.Digest, bytes int, requests []wire.Request, members wire.Membership) *batch {
	b := &batch{digest: digest, bytes: bytes, requests: make([]wire.RequestID, len(requests))}
	for i := range requests {
		r := &requests[i]
		b.requests[i] = r.RequestID
		if r.Kind == wire.RequestReconfigure && b.next == nil {
			// A replica that catches up also passes the orders that ended earlier epochs.
			if _, err := members.Successor(r.Body); err == nil {
				b.next = slices.Clone(r.Body)
			}
		}
	}
	return b
}

// forgetSlots drops what neither a vote nor a commit can need any more.
func (c *Core) forgetSlots() {
	for n := range c.slots { // the order does not matter
		if n <= c.committed() && !c.votable(n) {
			delete(c.slots, n)
		}
	}
}
