package protocol

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/proof"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Holdings is what a stopped replica's log says that it has. Nothing in it is verified.
type Holdings struct {
	Checkpoint wire.Mark     // its stable snapshot; the zero value stands for the empty state
	Log        []wire.Digest // the committed batches after that
	Chain      []*wire.EpochCertificate
	Peers      []wire.PeerIncarnation // the data folder with which it first saw each of the others
	Unused     bool                   // it has never been in a view, nor committed a slot
}

// Holdings returns what the log names.
func (r *Recovery) Holdings() (Holdings, error) {
	h := Holdings{Checkpoint: r.stable.Checkpoint, Chain: r.chain, Peers: r.known}
	h.Unused = r.view == nil && r.history.head().Slot == 0
	if hash, known := r.history.hash(h.Checkpoint.Slot); !known || hash != h.Checkpoint.Hash {
		return Holdings{}, fmt.Errorf("the log does not continue from the snapshot at slot %d", h.Checkpoint.Slot)
	}
	h.Log = r.history.after(h.Checkpoint.Slot, r.history.head().Slot).Digests
	return h, nil
}

// OfflineRecovery is a view change with a leader from outside: it works out the log from the disks of
// stopped replicas, any of which may lie. It checks signatures; the caller checks that the
// snapshots and batches are there.
type OfflineRecovery struct {
	epochs []wire.Membership // each follows the one before
	// certificates has all that were seen for each epoch. They differ at most in their bases.
	certificates [][]*wire.EpochCertificate
	keys         wire.Keys
	limits       Limits
}

// NewOfflineRecovery starts from a trusted membership.
func NewOfflineRecovery(trusted wire.Membership, keys wire.Keys, limits Limits) *OfflineRecovery {
	return &OfflineRecovery{epochs: []wire.Membership{trusted}, keys: keys, limits: limits}
}

// Follow follows the chain as far as the certificates lead. Whoever has gathered an old epoch's keys can
// sign a second end for it, and nothing here tells which is true, so that is an error.
func (s *OfflineRecovery) Follow(certificates []*wire.EpochCertificate) error {
	for {
		var ends []*wire.EpochCertificate
		var next wire.Membership
		for _, certificate := range certificates {
			members, err := s.Membership().Follow(s.keys, certificate)
			if err != nil {
				continue
			}
			if len(ends) > 0 && !sameEnd(ends[0], certificate) {
				return fmt.Errorf("the folders show two signed ends of epoch %d, so its keys were stolen: "+
					"leave out the folders whose membership you do not know", certificate.Epoch)
			}
			ends, next = append(ends, certificate), members
		}
		if ends == nil {
			return nil
		}
		s.epochs, s.certificates = append(s.epochs, next), append(s.certificates, ends)
	}
}

func sameEnd(a, b *wire.EpochCertificate) bool {
	if a.IsCheckpoint() && b.IsCheckpoint() {
		return a.Same(&b.Claim)
	}
	return a.Point == b.Point && bytes.Equal(a.Next, b.Next)
}

// checkSnapshot refuses a stable checkpoint that no honest replica could have.
func (s *OfflineRecovery) checkSnapshot(stable wire.Mark) error {
	if stable.Slot == 0 && !stable.IsCheckpoint() {
		return nil
	}
	i := slices.IndexFunc(s.epochs, func(m wire.Membership) bool { return m.Epoch == stable.Epoch })
	if i < 0 {
		return fmt.Errorf("its snapshot is of epoch %d, which the trusted cluster file does not lead to", stable.Epoch)
	}
	// A base that was fetched on a certificate's word has no signatures. Proves decides on those.
	ended := i < len(s.certificates)
	mayBeBase := ended && s.epochs[i].Format >= cluster.Format2
	if !stable.IsCheckpoint() || !mayBeBase && !s.verifier(s.epochs[i]).Mark(&stable) {
		return errors.New("the signatures on its snapshot do not hold")
	}
	if !ended {
		return nil
	}
	// Retired keys may be in any hands by now, and speak for nothing past their epoch's end.
	end := s.certificates[i][0]
	if stable.Slot > end.Slot || stable.Slot == end.Slot && end.IsCheckpoint() && !stable.SameState(&end.Claim) {
		return fmt.Errorf("its snapshot was signed after epoch %d had ended", stable.Epoch)
	}
	return nil
}

// Proves reports whether a snapshot that Report has accepted is sure to be the cluster's. One that
// only an ended epoch has signed may be a forgery with retired keys, and later than the true ones.
// An epoch of format 1 ends on a snapshot that a quorum has, so none can be later.
func (s *OfflineRecovery) Proves(stable wire.Mark) bool {
	last := len(s.certificates) - 1
	if last < 0 || s.epochs[last].Format == cluster.Format1 || stable.Epoch == s.Membership().Epoch || !stable.IsCheckpoint() {
		return true
	}
	return allName(s.certificates[last], stable)
}

// allName reports whether each certificate of an epoch's end has this snapshot as its base.
func allName(ends []*wire.EpochCertificate, stable wire.Mark) bool {
	return !slices.ContainsFunc(ends, func(end *wire.EpochCertificate) bool {
		named := end.Checkpoint()
		return !named.SameState(&stable.Claim)
	})
}

// Membership returns the latest one.
func (s *OfflineRecovery) Membership() wire.Membership { return s.epochs[len(s.epochs)-1] }

func (s *OfflineRecovery) verifier(members wire.Membership) *proof.Verifier {
	return proof.NewVerifier(members, s.keys, s.limits.Window)
}

// ViewChange returns what a replica would put in a VIEW-CHANGE in the latest epoch. Its mark is the zero
// value if the replica has not reached that epoch's start, and so has voted for nothing in it.
func (s *OfflineRecovery) ViewChange(past *Recovery) (wire.ViewChange, error) {
	members, stable := s.Membership(), past.stable.Checkpoint
	if err := s.checkSnapshot(stable); err != nil {
		return wire.ViewChange{}, err
	}
	check := s.verifier(members)
	var marks []wire.Mark
	if members.Epoch == proof.FirstEpoch {
		marks = append(marks, proof.Genesis())
	}
	if n := len(s.certificates); n > 0 {
		marks = append(marks, s.certificates[n-1][0].Mark)
	}
	if stable.Epoch == members.Epoch && !stable.IsInherited() {
		marks = append(marks, stable)
	}
	current := past.epoch == members.Epoch
	if current && past.mark != nil {
		if !check.Mark(past.mark) || past.mark.IsInherited() {
			return wire.ViewChange{}, errors.New("the signatures on its mark do not hold")
		}
		marks = append(marks, *past.mark)
	}
	var m wire.ViewChange
	for _, mark := range marks {
		hash, known := past.history.hash(mark.Slot)
		if known && hash == mark.Hash && mark.Slot >= max(m.Mark.Slot, stable.Slot) {
			m.Mark = mark
		}
	}
	for n := m.Mark.Slot + 1; current && m.Mark.Epoch != 0 && n <= m.Mark.Slot+s.limits.Window; n++ {
		if held := past.slots[n]; held != nil && held.certificate != nil {
			if held.certificate.View < 0 || !check.Certificate(held.certificate) {
				return wire.ViewChange{}, fmt.Errorf("the signatures on its certificate for slot %d do not hold", n)
			}
			m.Certificates = append(m.Certificates, *held.certificate)
		}
	}
	return m, nil
}

// Inherit returns the highest mark among the VIEW-CHANGEs, and the batches that follow it.
func (s *OfflineRecovery) Inherit(viewChanges []wire.ViewChange) (base wire.Mark, digests []wire.Digest) {
	return proof.Inherit(viewChanges, s.limits.Window)
}
