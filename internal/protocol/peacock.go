package protocol

import (
	"bytes"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Peacock has one phase more than the other modes: an untrusted primary's offer becomes a
// certificate only when a quorum of proxies has endorsed it.

type endorsement struct {
	wire.Signed
	digest       wire.Digest
	checked, bad bool
}

// mustVet reports whether this replica must check the clients' signatures in a slot's batch.
func (c *Core) mustVet(n wire.Slot) bool {
	return c.inMode(cluster.Peacock) && n >= c.view.FirstFree && c.view.Proxies.Has(c.self)
}

// vet reports whether the primary invented none of the requests.
func (c *Core) vet(requests []wire.Request) bool {
	for i := range requests {
		r := &requests[i]
		if known := c.pool.byID[r.RequestID]; known != nil && known.verified && bytes.Equal(known.Encoded, r.Encoded) {
			continue
		}
		if !c.authorized(r) || !r.Verify(c.signer) {
			return false
		}
	}
	return true
}

// checkOffer reports whether the untrusted primary signed an offer of the current view, and it
// is the only one that this replica has seen for its slot.
func (c *Core) checkOffer(from wire.Replica, offer wire.Offer) bool {
	var first *wire.Offer
	if r := c.round(offer.Slot); r != nil {
		first = r.offer
	}
	if first != nil && first.Digest == offer.Digest {
		return true
	}
	if first != nil && c.caught(c.view.Primary) {
		return false
	}
	if !c.signedBy(c.view.Primary, wire.Endorsement(offer.Proposal), offer.Signature) {
		c.blame(from, BadSignature, offer.Slot)
		return false
	}
	if first != nil {
		c.blame(c.view.Primary, Equivocation, offer.Slot)
		c.send(c.everyone, &wire.Accuse{First: *first, Second: offer})
	}
	return first == nil
}

func (c *Core) onAccuse(from wire.Replica, m *wire.Accuse) {
	a, b := m.First, m.Second
	if c.view == nil || a.View != c.view.View || c.private(c.view.Primary) || c.caught(c.view.Primary) {
		return
	}
	if a.View == b.View && a.Slot == b.Slot && a.Digest != b.Digest &&
		c.signedBy(c.view.Primary, wire.Endorsement(a.Proposal), a.Signature) &&
		c.signedBy(c.view.Primary, wire.Endorsement(b.Proposal), b.Signature) {
		c.blame(c.view.Primary, Equivocation, a.Slot)
	} else {
		c.blame(from, BadSignature, a.Slot)
	}
}

func (c *Core) endorsementOf(offer wire.Offer) *wire.Endorse {
	if c.isPrimary() {
		return &wire.Endorse{Offer: offer, Endorsement: offer.Signature}
	}
	return &wire.Endorse{Offer: offer, Endorsement: c.signer.Sign(wire.Endorsement(offer.Proposal))}
}

// endorse signs the offer once the vote for it is on disk, and then looks for a certificate.
func (c *Core) endorse(r *round) {
	n := r.offer.Slot
	if r.endorsing {
		c.gatherEndorsements(r)
		return
	}
	if !c.isPrimary() && !c.leashAllows() {
		return
	}
	r.endorsing = true
	c.record(r.offer)
	c.afterSync(func() {
		if c.round(n) != r {
			return
		}
		if r.endorsed = c.endorsementOf(*r.offer); !c.isPrimary() {
			c.send(c.voters(), r.endorsed)
		}
		c.step(n)
	})
	if c.isPrimary() {
		c.step(n)
	}
}

// onEndorse also keeps endorsements that outrun their NEW-VIEW. They are verified when needed.
func (c *Core) onEndorse(from wire.Replica, m *wire.Endorse) {
	if m.View != c.promise.View || !c.votable(m.Slot) || c.private(c.self) {
		return
	}
	r := c.openRound(m.Slot)
	if !slices.ContainsFunc(r.endorsements, func(e endorsement) bool { return e.Signer == from }) {
		r.endorsements = append(r.endorsements, endorsement{Signed: wire.Signed{Signer: from, Signature: m.Endorsement}, digest: m.Digest})
	}
	if c.mustVet(m.Slot) && !c.isPrimary() && c.checkOffer(from, m.Offer) && r.offer == nil {
		c.setOffer(r, m.Offer)
	}
	c.step(m.Slot)
}

func (c *Core) gatherEndorsements(r *round) {
	if r.certified {
		return
	}
	primary := c.view.Primary
	signatures := []wire.Signed{{Signer: primary, Signature: r.offer.Signature}}
	if r.endorsed != nil && c.self != primary {
		signatures = append(signatures, wire.Signed{Signer: c.self, Signature: r.endorsed.Endorsement})
	}
	var candidates []*endorsement
	for i := range r.endorsements {
		if e := &r.endorsements[i]; !e.bad && e.digest == r.offer.Digest && e.Signer != primary && c.view.Proxies.Has(e.Signer) {
			candidates = append(candidates, e)
		}
	}
	need := c.shape.ProxyQuorum()
	for i, e := range candidates {
		if len(signatures) >= need || len(signatures)+len(candidates)-i < need {
			break
		}
		if !e.checked {
			e.checked, e.bad = true, !c.signedBy(e.Signer, wire.Endorsement(r.offer.Proposal), e.Signature)
		}
		if e.bad {
			c.blame(e.Signer, BadSignature, r.offer.Slot)
		} else {
			signatures = append(signatures, e.Signed)
		}
	}
	if len(signatures) < need {
		return
	}
	certificate := &wire.Certificate{Proposal: r.offer.Proposal, Signatures: signatures}
	if c.shape.Private > 0 {
		certificate.Header = &c.view.ViewHeader
	}
	c.certify(r, certificate)
}
