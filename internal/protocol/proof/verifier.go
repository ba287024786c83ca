// Package proof checks what an untrusted replica shows on the word of others: marks, certificates
// and views. It also chooses the slots that a new view inherits, which all must do alike. Running
// replicas use it, and so does the recovery from stopped replicas' folders.
package proof

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// FirstEpoch is that of a new cluster.
const FirstEpoch = 1

// Genesis is the mark of the empty log. It needs no signature.
func Genesis() wire.Mark { return wire.Mark{Claim: wire.Claim{Epoch: FirstEpoch}} }

// maxRemembered bounds the remembered signatures.
const maxRemembered = 1 << 14

// Verifier checks proofs against one epoch's membership.
type Verifier struct {
	members  wire.Membership
	shape    cluster.Shape
	everyone wire.Set
	signer   wire.Signer
	window   wire.Slot
	// remembered has the signatures verified during a view change, whose messages repeat each other.
	remembered map[wire.Digest]struct{}
}

// NewVerifier returns a verifier for replicas that vote up to window slots above their marks.
func NewVerifier(members wire.Membership, keys wire.Keys, window wire.Slot) *Verifier {
	shape := members.Shape()
	return &Verifier{
		members: members, shape: shape, everyone: wire.Range(0, shape.Size()),
		signer: wire.NewSigner(keys, members.Config), window: window,
	}
}

func (v *Verifier) pbft() bool { return v.shape.Private == 0 }

// Forget drops the remembered signatures, when a view change is over.
func (v *Verifier) Forget() { v.remembered = nil }

// Remembered counts them.
func (v *Verifier) Remembered() int { return len(v.remembered) }

// SignedBy reports whether a member has signed a statement in this epoch.
func (v *Verifier) SignedBy(signer wire.Replica, statement wire.Statement, signature wire.Signature) bool {
	return v.everyone.Has(signer) && v.signer.Verify(v.members.Replicas[signer].Key, statement, signature)
}

// signedOnce is SignedBy for signatures that many messages repeat.
func (v *Verifier) signedOnce(signer wire.Replica, statement wire.Statement, signature wire.Signature) bool {
	key := wire.Hash(append(append(v.signer.Message(statement), byte(signer)), signature[:]...))
	if _, known := v.remembered[key]; known {
		return true
	}
	if !v.SignedBy(signer, statement, signature) {
		return false
	}
	if v.remembered == nil || len(v.remembered) >= maxRemembered {
		v.remembered = map[wire.Digest]struct{}{}
	}
	v.remembered[key] = struct{}{}
	return true
}

// signers returns who signed a statement. One false or repeated signature spoils them all.
func (v *Verifier) signers(statement wire.Statement, signatures []wire.Signed) wire.Set {
	var signers wire.Set
	for _, s := range signatures {
		if signers.Has(s.Signer) || !v.signedOnce(s.Signer, statement, s.Signature) {
			return wire.Set{}
		}
		signers = signers.With(s.Signer)
	}
	return signers
}

// Believed reports whether these signers make a claim true. The public replicas of a sealed
// cluster cannot know the state, so their word on a checkpoint is not enough.
func (v *Verifier) Believed(claim *wire.Claim, signers wire.Set) bool {
	if v.members.Sealed && claim.IsCheckpoint() {
		signers = signers.And(wire.Range(0, v.shape.Private))
	}
	return signers.Believed(v.shape)
}

// Mark reports whether a mark is of this epoch, and believed.
func (v *Verifier) Mark(mark *wire.Mark) bool {
	if first := Genesis(); mark.Same(&first.Claim) {
		return v.members.Epoch == FirstEpoch
	}
	return mark.Epoch == v.members.Epoch && v.Believed(&mark.Claim, v.signers(&mark.Claim, mark.Signatures))
}

func (v *Verifier) header(header *wire.ViewHeader) bool {
	return v.signedOnce(Leader(v.shape, header.View), header, header.Signature)
}

// Certificate reports whether a certificate proves that its view has no other batch for its slot.
func (v *Verifier) Certificate(cert *wire.Certificate) bool {
	proxies := v.everyone
	switch header := cert.Header; {
	case v.pbft():
		if header != nil {
			return false
		}
	case header == nil:
		return v.signers(wire.TrustedPrepare(cert.Proposal), cert.Signatures) == wire.SetOf(Leader(v.shape, cert.View))
	case !needsEndorsements(header, cert.Proposal) || !v.header(header):
		return false
	default:
		// Liars outside the proxies could otherwise complete two quorums for one slot.
		proxies = header.Proxies
	}
	return v.signers(wire.Endorsement(cert.Proposal), cert.Signatures).And(proxies).Len() >= v.shape.ProxyQuorum()
}

// needsEndorsements reports whether a proposal is one that a view's public primary makes.
func needsEndorsements(header *wire.ViewHeader, p wire.Proposal) bool {
	return header.View == p.View && header.Policy.Mode == cluster.Peacock && p.Slot >= header.FirstFree
}
