package protocol

import (
	"bytes"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// peacock is the mode with an untrusted primary: section 5.3 of the paper. The proxies run PBFT
// among themselves, and the private cloud is only informed. The primary may tell each proxy
// something else, so there is one phase more than in the other modes:
//
//	PRE-PREPARE  The primary sends a signed offer with its batch to all.   wire.Prepare  proposeBatch
//	             A proxy checks the offer and each client's signature.                   checkOffer, verifyRequests
//	PREPARE      It endorses one offer for the slot, to all proxies.       wire.Endorse  endorse
//	             2m+1 endorsements of one offer are a certificate.                       gatherEndorsements
//	COMMIT       With that on disk, it votes, to all proxies.              wire.Accept   certify
//	             2m+1 votes commit the slot.                                             count
//	INFORM       It tells the replicas that are not proxies.               wire.Commit   announce
//
// The first and the last two are the steps of Dog, in normal.go, and so keep their names from
// there. transferer.go has Peacock's view change.
var peacock = mode{
	voters:        theProxies,
	counters:      theProxies,
	informed:      nonProxies,
	quorum:        cluster.Shape.ProxyQuorum,
	publicPrimary: true,
}

// endorsement is a proxy's PREPARE. Its signature is verified only once it is needed.
type endorsement struct {
	wire.Signed
	digest       wire.Digest
	checked, bad bool
}

// endorsing is the PREPARE phase of one slot in one view.
type endorsing struct {
	recorded     bool          // this replica's choice is in the log
	own          *wire.Endorse // and synced
	endorsements []endorsement
}

func (e *endorsing) has(r wire.Replica) bool {
	return slices.ContainsFunc(e.endorsements, func(other endorsement) bool { return other.Signer == r })
}

// mustVerifyRequests reports whether this replica must check the clients' signatures in a slot's batch.
func (c *Core) mustVerifyRequests(n wire.Slot) bool {
	return c.mode().publicPrimary && n >= c.view.FirstFree && c.view.Proxies.Has(c.self)
}

// verifyRequests reports whether the primary invented none of the requests.
func (c *Core) verifyRequests(requests []wire.Request) bool {
	for i := range requests {
		r := &requests[i]
		if known := c.pool.Find(r.RequestID); known != nil && known.Verified && bytes.Equal(known.Encoded, r.Encoded) {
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
	if v := c.voting(offer.Slot); v != nil {
		first = v.offer
	}
	if first != nil && first.Digest == offer.Digest {
		return true
	}
	if first != nil && c.caught(c.view.Primary) {
		return false
	}
	if !c.signedByPrimary(offer) {
		c.blame(from, BadSignature, offer.Slot)
		return false
	}
	if first != nil {
		c.blame(c.view.Primary, Equivocation, offer.Slot)
		c.send(c.everyone, &wire.Accuse{First: *first, Second: offer})
	}
	return first == nil
}

// onAccuse takes proof that the primary has signed two offers for one slot. False proof is held
// against its sender.
func (c *Core) onAccuse(from wire.Replica, m *wire.Accuse) {
	a, b := m.First, m.Second
	if c.view == nil || a.View != c.view.View || c.private(c.view.Primary) || c.caught(c.view.Primary) {
		return
	}
	conflict := a.View == b.View && a.Slot == b.Slot && a.Digest != b.Digest
	if conflict && c.signedByPrimary(a) && c.signedByPrimary(b) {
		c.blame(c.view.Primary, Equivocation, a.Slot)
	} else {
		c.blame(from, BadSignature, a.Slot)
	}
}

func (c *Core) signedByPrimary(offer wire.Offer) bool {
	return c.verifier.SignedBy(c.view.Primary, wire.Endorsement(offer.Proposal), offer.Signature)
}

// endorsementOf signs an offer. The primary's signature on its offer is its endorsement.
func (c *Core) endorsementOf(offer wire.Offer) *wire.Endorse {
	if c.isPrimary() {
		return &wire.Endorse{Offer: offer, Endorsement: offer.Signature}
	}
	return &wire.Endorse{Offer: offer, Endorsement: c.signer.Sign(wire.Endorsement(offer.Proposal))}
}

// endorse signs the offer once the choice of it is on disk, so that no restart can make this
// replica endorse another. Then it looks for a certificate.
func (c *Core) endorse(v *voting) {
	n := v.offer.Slot
	if v.endorsing.recorded {
		c.gatherEndorsements(v)
		return
	}
	if !c.isPrimary() && !c.throttleAllows() {
		return
	}
	v.endorsing.recorded = true
	c.record(v.offer)
	c.afterSync(func() {
		if c.voting(n) != v {
			return
		}
		if v.endorsing.own = c.endorsementOf(*v.offer); !c.isPrimary() {
			c.send(c.voters(), v.endorsing.own)
		}
		c.step(n)
	})
	if c.isPrimary() {
		c.step(n)
	}
}

// restoreEndorsement binds a restarted replica to the offer that it chose.
func (c *Core) restoreEndorsement(v *voting, offer wire.Offer) {
	v.endorsing.recorded, v.endorsing.own = true, c.endorsementOf(offer)
}

// onEndorse counts a proxy's PREPARE, one for each sender. It also keeps those that outrun their
// NEW-VIEW. The offer in it exposes a primary that tells two stories.
func (c *Core) onEndorse(from wire.Replica, m *wire.Endorse) {
	if m.View != c.promise.View || !c.votable(m.Slot) || c.private(c.self) {
		return
	}
	v := c.openVoting(m.Slot)
	if e := &v.endorsing; !e.has(from) {
		e.endorsements = append(e.endorsements, endorsement{Signed: wire.Signed{Signer: from, Signature: m.Endorsement}, digest: m.Digest})
	}
	if c.mustVerifyRequests(m.Slot) && !c.isPrimary() && c.checkOffer(from, m.Offer) && v.offer == nil {
		c.setOffer(v, m.Offer)
	}
	c.step(m.Slot)
}

// gatherEndorsements makes a certificate of a quorum of endorsements. It verifies no signature
// until there are enough of them, and no more than it needs.
func (c *Core) gatherEndorsements(v *voting) {
	if v.certified {
		return
	}
	primary := c.view.Primary
	signatures := []wire.Signed{{Signer: primary, Signature: v.offer.Signature}}
	if own := v.endorsing.own; own != nil && c.self != primary {
		signatures = append(signatures, wire.Signed{Signer: c.self, Signature: own.Endorsement})
	}
	var candidates []*endorsement
	backups := c.view.Proxies.Without(primary)
	for i := range v.endorsing.endorsements {
		if e := &v.endorsing.endorsements[i]; !e.bad && e.digest == v.offer.Digest && backups.Has(e.Signer) {
			candidates = append(candidates, e)
		}
	}
	need := c.shape.ProxyQuorum()
	for i, e := range candidates {
		if len(signatures) >= need || len(signatures)+len(candidates)-i < need {
			break
		}
		if !e.checked {
			e.checked, e.bad = true, !c.verifier.SignedBy(e.Signer, wire.Endorsement(v.offer.Proposal), e.Signature)
		}
		if e.bad {
			c.blame(e.Signer, BadSignature, v.offer.Slot)
		} else {
			signatures = append(signatures, e.Signed)
		}
	}
	if len(signatures) < need {
		return
	}
	certificate := &wire.Certificate{Proposal: v.offer.Proposal, Signatures: signatures}
	if !c.isPBFT() {
		certificate.Header = &c.view.ViewHeader
	}
	c.certify(v, certificate)
}
