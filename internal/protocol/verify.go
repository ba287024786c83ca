package protocol

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func (c *Core) signedBy(signer wire.Replica, statement wire.Statement, signature wire.Signature) bool {
	return c.everyone.Has(signer) && c.signer.Verify(c.members.Replicas[signer].Key, statement, signature)
}

// maxVerified bounds the remembered signatures.
const maxVerified = 1 << 14

// signedOnce is signedBy for signatures that many reports repeat.
func (c *Core) signedOnce(signer wire.Replica, statement wire.Statement, signature wire.Signature) bool {
	key := wire.Hash(append(append(c.signer.Message(statement), byte(signer)), signature[:]...))
	if _, known := c.verified[key]; known {
		return true
	}
	if !c.signedBy(signer, statement, signature) {
		return false
	}
	if c.verified == nil || len(c.verified) >= maxVerified {
		c.verified = map[wire.Digest]struct{}{}
	}
	c.verified[key] = struct{}{}
	return true
}

// signers returns who signed a statement. One false or repeated signature spoils them all.
func (c *Core) signers(statement wire.Statement, signatures []wire.Signed) wire.Set {
	var signers wire.Set
	for _, s := range signatures {
		if signers.Has(s.Signer) || !c.signedOnce(s.Signer, statement, s.Signature) {
			return wire.Set{}
		}
		signers = signers.With(s.Signer)
	}
	return signers
}

// vouch reports whether these signers make a claim believed. The public replicas of a sealed
// cluster cannot know the state, so their word on a checkpoint is not enough.
func (c *Core) vouch(claim *wire.Claim, signers wire.Set) bool {
	if c.members.Sealed && claim.IsCheckpoint() {
		signers = signers.And(c.privates)
	}
	return signers.Believed(c.shape)
}

func (c *Core) validMark(mark *wire.Mark) bool {
	if first := genesis(); mark.Same(&first.Claim) {
		return c.members.Epoch == firstEpoch
	}
	return mark.Epoch == c.members.Epoch && c.vouch(&mark.Claim, c.signers(&mark.Claim, mark.Signatures))
}

func (c *Core) validHeader(header *wire.ViewHeader) bool {
	return c.signedOnce(c.leader(header.View), header, header.Signature)
}

func (c *Core) validCertificate(cert *wire.Certificate) bool {
	proxies := c.everyone
	switch header := cert.Header; {
	case c.shape.Private == 0:
		if header != nil {
			return false
		}
	case header == nil:
		return c.signers(wire.TrustedPrepare(cert.Proposal), cert.Signatures) == wire.SetOf(c.leader(cert.View))
	case header.View != cert.View || header.Policy.Mode != cluster.Peacock || cert.Slot < header.FirstFree || !c.validHeader(header):
		return false
	default:
		// Liars outside the proxies could otherwise complete two quorums for one slot.
		proxies = header.Proxies
	}
	return c.signers(wire.Endorsement(cert.Proposal), cert.Signatures).And(proxies).Len() >= c.shape.ProxyQuorum()
}

func (c *Core) validReport(report *wire.ViewChange) bool {
	if c.shape.Private == 0 && (report.Last != nil || !c.signedOnce(report.Signed.Signer, report, report.Signed.Signature)) {
		return false
	}
	if !c.validMark(&report.Mark) || report.Last != nil && (report.Last.View >= report.View || !c.validHeader(report.Last)) {
		return false
	}
	previous := report.Mark.Slot
	for i := range report.Certificates {
		cert := &report.Certificates[i]
		if cert.Slot <= previous || cert.Slot > report.Mark.Slot+c.limits.Window || cert.View >= report.View || !c.validCertificate(cert) {
			return false
		}
		previous = cert.Slot
	}
	return true
}

func (c *Core) validNewView(view *wire.NewView) bool {
	if !c.validHeader(&view.ViewHeader) || view.FirstFree != view.Base.Slot+wire.Slot(len(view.Entries))+1 ||
		view.Mark.Point != view.Base || !c.validMark(&view.Mark) {
		return false
	}
	if c.shape.Private > 0 && len(view.Reports) > 0 || c.shape.Private == 0 && !c.justified(view) {
		return false
	}
	for i := range view.Entries {
		if offer := view.Offer(i); !c.signedOnce(c.leader(view.View), c.entryStatement(offer.Proposal), offer.Signature) {
			return false
		}
	}
	return true
}
