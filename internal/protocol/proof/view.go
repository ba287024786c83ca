package proof

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Leader returns the replica that may start a view: private replica v mod S or, where none is
// private, replica v mod P.
func Leader(shape cluster.Shape, view wire.View) wire.Replica {
	if shape.Private == 0 {
		return wire.Replica(view % wire.View(shape.Public))
	}
	return wire.Replica(view % wire.View(shape.Private))
}

// IsViewChangeQuorum reports whether the replicas include an honest member of every commit
// quorum, whatever its mode and proxies were.
func IsViewChangeQuorum(shape cluster.Shape, replicas wire.Set) bool {
	total, public := shape.ViewChangeQuorum()
	publics := wire.Range(shape.Private, shape.Size())
	return replicas.Len() >= total && replicas.And(publics).Len() >= public
}

// EntryStatement is what a leader signs for a slot that its view inherits. A private leader's
// signature is a certificate. A public one's is only the first endorsement.
func EntryStatement(shape cluster.Shape, p wire.Proposal) wire.Statement {
	if shape.Private == 0 {
		return wire.Endorsement(p)
	}
	return wire.TrustedPrepare(p)
}

// Inherit returns the highest mark among a quorum's VIEW-CHANGEs, and the digests of the slots that
// follow it in the new view. Each gets the certificate of the highest view, and a gap gets the empty
// batch. A committed batch is among those shown, and no later view can have certified another.
func Inherit(viewChanges []wire.ViewChange, window wire.Slot) (base wire.Mark, digests []wire.Digest) {
	base = viewChanges[0].Mark
	for i := range viewChanges {
		if viewChanges[i].Mark.Slot > base.Slot {
			base = viewChanges[i].Mark
		}
	}
	var views []wire.View
	for i := range viewChanges {
		for _, cert := range viewChanges[i].Certificates {
			if cert.Slot <= base.Slot || cert.Slot > base.Slot+window {
				continue
			}
			at := int(cert.Slot - base.Slot - 1)
			for len(digests) <= at {
				digests, views = append(digests, wire.NoOp), append(views, wire.NoView)
			}
			// The paper takes any valid PREPARE, but a liar may replay an older one.
			if cert.View > views[at] {
				digests[at], views[at] = cert.Digest, cert.View
			}
		}
	}
	return base, digests
}

// ViewChange reports whether all that a VIEW-CHANGE shows is proven, and from before its view.
func (v *Verifier) ViewChange(m *wire.ViewChange) bool {
	if v.pbft() && (m.Last != nil || !v.signedOnce(m.Signed.Signer, m, m.Signed.Signature)) {
		return false
	}
	if !v.Mark(&m.Mark) || m.Last != nil && (m.Last.View >= m.View || !v.header(m.Last)) {
		return false
	}
	previous := m.Mark.Slot
	for i := range m.Certificates {
		cert := &m.Certificates[i]
		inOrder := previous < cert.Slot && cert.Slot <= m.Mark.Slot+v.window
		if !inOrder || cert.View >= m.View || !v.Certificate(cert) {
			return false
		}
		previous = cert.Slot
	}
	return true
}

// NewView reports whether a view is its leader's and, if that is not trusted, the right one.
func (v *Verifier) NewView(view *wire.NewView) bool {
	whole := view.FirstFree == view.Base.Slot+wire.Slot(len(view.Entries))+1 && view.Mark.Point == view.Base
	if !v.header(&view.ViewHeader) || !whole || !v.Mark(&view.Mark) {
		return false
	}
	if !v.pbft() && len(view.ViewChanges) > 0 || v.pbft() && !v.justified(view) {
		return false
	}
	for i := range view.Entries {
		offer := view.Offer(i)
		if !v.signedOnce(Leader(v.shape, view.View), EntryStatement(v.shape, offer.Proposal), offer.Signature) {
			return false
		}
	}
	return true
}

// justified reports whether a PBFT view's entries follow from a quorum of VIEW-CHANGEs for that very view.
func (v *Verifier) justified(view *wire.NewView) bool {
	if view.Primary != Leader(v.shape, view.View) || view.Proxies != v.everyone || view.Policy.Mode != cluster.Peacock {
		return false
	}
	var senders wire.Set
	for i := range view.ViewChanges {
		m := &view.ViewChanges[i]
		if m.View != view.View || senders.Has(m.Signed.Signer) || !v.ViewChange(m) {
			return false
		}
		senders = senders.With(m.Signed.Signer)
	}
	if !IsViewChangeQuorum(v.shape, senders) {
		return false
	}
	base, digests := Inherit(view.ViewChanges, v.window)
	return base.Point == view.Base &&
		slices.EqualFunc(view.Entries, digests, func(e wire.Entry, d wire.Digest) bool { return e.Digest == d })
}
