package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// slots is what a replica knows of the positions above its mark.
type slots map[wire.Slot]*slot

// slot is what it knows of one.
type slot struct {
	batches []*batch
	// certificate is the highest one held. Its batch is held too, and no view erases the pair.
	certificate *wire.Certificate
	claims      tally // that it is committed
	decided     *wire.Digest
	decidedAt   instant
	voting      *voting
}

func (s *slot) keep(certificate *wire.Certificate) { s.certificate = certificate }

func (s *slot) decide(digest wire.Digest, now instant) { s.decided, s.decidedAt = &digest, now }

// isDecidedAs reports whether the slot, which may be nil, is known to be committed with a digest.
func (s *slot) isDecidedAs(digest wire.Digest) bool {
	return s != nil && s.decided != nil && *s.decided == digest
}

// batch stands for content that the log holds.
type batch struct {
	digest   wire.Digest
	bytes    int
	requests []wire.RequestID
	next     []byte // the membership that it orders, if any
	verified bool   // every request in it bears a valid signature
}

// tally counts each replica's first word on a slot. A second word changes nothing.
type tally struct {
	voters  wire.Set
	choices []choice
}

type choice struct {
	digest wire.Digest
	voters wire.Set
}

// add returns the replicas that have named the digest.
func (t *tally) add(from wire.Replica, digest wire.Digest) wire.Set {
	if t.voters.Has(from) {
		return t.of(digest)
	}
	t.voters = t.voters.With(from)
	for i := range t.choices {
		if p := &t.choices[i]; p.digest == digest {
			p.voters = p.voters.With(from)
			return p.voters
		}
	}
	t.choices = append(t.choices, choice{digest, wire.SetOf(from)})
	return wire.SetOf(from)
}

func (t *tally) of(digest wire.Digest) wire.Set {
	for _, p := range t.choices {
		if p.digest == digest {
			return p.voters
		}
	}
	return wire.Set{}
}

func (s *slot) batch(digest wire.Digest) *batch {
	if digest == wire.NoOp {
		return &batch{digest: digest, verified: true}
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

// open returns a slot's state, which it makes if need be. The caller has checked the range.
func (all slots) open(n wire.Slot) *slot {
	s := all[n]
	if s == nil {
		s = new(slot)
		all[n] = s
	}
	return s
}

// voting returns the vote on a slot in the promised view, or nil if nothing was heard of it.
func (c *Core) voting(n wire.Slot) *voting {
	if s := c.slots[n]; s != nil && s.voting != nil && s.voting.view == c.promise.View {
		return s.voting
	}
	return nil
}

// offered is voting, but nil unless the slot has an offer.
func (c *Core) offered(n wire.Slot) *voting {
	if v := c.voting(n); v != nil && v.offer != nil {
		return v
	}
	return nil
}

func (c *Core) openVoting(n wire.Slot) *voting {
	v := c.voting(n)
	if v == nil {
		v = &voting{view: c.promise.View}
		c.slots.open(n).voting = v
	}
	return v
}

// holds reports whether the log has a batch for a slot.
func (c *Core) holds(n wire.Slot, digest wire.Digest) bool {
	return c.slots[n].batch(digest) != nil || c.history.is(n, digest)
}

// hold stores a batch whose digest is known to be right.
func (c *Core) hold(n wire.Slot, digest wire.Digest, data []byte, requests []wire.Request, verified bool) {
	s := c.slots.open(n)
	b := s.batch(digest)
	if b == nil {
		b = summarize(digest, len(data), requests, c.members)
		c.catchUp.scheduler.NoteBatch(len(data))
		s.batches = append(s.batches, b)
		c.record(&wire.Batch{Slot: n, Digest: digest, Data: data})
	}
	b.verified = b.verified || verified
}

// restoreSlot takes back what the log holds for a slot.
func (c *Core) restoreSlot(n wire.Slot, was *recoveredSlot) {
	s := c.slots.open(n)
	for _, b := range was.batches {
		s.batches = append(s.batches, summarize(b.digest, b.bytes, b.requests, c.members))
	}
	s.certificate = was.certificate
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

// forgetSlot drops a slot that neither a vote nor a commit can need any more.
func (c *Core) forgetSlot(n wire.Slot) {
	if n <= c.committed() && !c.votable(n) {
		delete(c.slots, n)
	}
}

func (c *Core) forgetSlots() {
	for n := range c.slots { // the order does not matter
		c.forgetSlot(n)
	}
}
