package protocol

import (
	"errors"
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/internal/protocol/proof"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Holdings is what a stopped replica's log says that it has. Nothing in it is verified.
type Holdings struct {
	Checkpoint wire.Mark     // its stable snapshot; the zero value stands for the empty state
	Log        []wire.Digest // the committed batches after that
	Chain      []*wire.EpochCertificate
}

// Holdings returns what the log names.
func (r *Recovery) Holdings() (Holdings, error) {
	h := Holdings{Checkpoint: r.stable.Checkpoint, Chain: r.chain}
	if hash, known := r.history.hash(h.Checkpoint.Slot); !known || hash != h.Checkpoint.Hash {
		return Holdings{}, fmt.Errorf("the log does not continue from the snapshot at slot %d", h.Checkpoint.Slot)
	}
	h.Log = r.history.after(h.Checkpoint.Slot, r.history.head().Slot).Digests
	return h, nil
}

// Salvage is a view change with a leader from outside: it works out the log from the disks of
// stopped replicas, any of which may lie. It checks signatures; the caller checks that the
// snapshots and batches are there.
type Salvage struct {
	epochs       []wire.Membership // each follows the one before
	certificates []*wire.EpochCertificate
	keys         wire.Keys
	limits       Limits
}

// NewSalvage starts from a trusted membership.
func NewSalvage(trusted wire.Membership, keys wire.Keys, limits Limits) *Salvage {
	return &Salvage{epochs: []wire.Membership{trusted}, keys: keys, limits: limits}
}

// Follow follows the chain as far as the certificates lead. Whoever has gathered an old epoch's keys can
// sign a second end for it, and nothing here tells which is true, so that is an error.
func (s *Salvage) Follow(certificates []*wire.EpochCertificate) error {
	for {
		var end *wire.EpochCertificate
		var next wire.Membership
		for _, certificate := range certificates {
			members, err := s.Membership().Follow(s.keys, certificate)
			if err != nil {
				continue
			}
			if end != nil && !end.Same(&certificate.Claim) {
				return fmt.Errorf("the folders show two signed ends of epoch %d, so its keys were stolen: "+
					"leave out the folders whose membership you do not know", certificate.Epoch)
			}
			end, next = certificate, members
		}
		if end == nil {
			return nil
		}
		s.epochs, s.certificates = append(s.epochs, next), append(s.certificates, end)
	}
}

// Membership returns the latest one.
func (s *Salvage) Membership() wire.Membership { return s.epochs[len(s.epochs)-1] }

func (s *Salvage) verifier(members wire.Membership) *proof.Verifier {
	return proof.NewVerifier(members, s.keys, s.limits.Window)
}

// Report returns what a replica would put in a VIEW-CHANGE in the latest epoch. Its mark is the zero
// value if the replica has not reached that epoch's start, and so has voted for nothing in it.
func (s *Salvage) Report(past *Recovery) (wire.ViewChange, error) {
	members, stable := s.Membership(), past.stable.Checkpoint
	if stable.Slot > 0 || stable.IsCheckpoint() {
		i := slices.IndexFunc(s.epochs, func(m wire.Membership) bool { return m.Epoch == stable.Epoch })
		if i < 0 {
			return wire.ViewChange{}, fmt.Errorf("its snapshot is of epoch %d, which the trusted cluster file does not lead to", stable.Epoch)
		}
		if !stable.IsCheckpoint() || !s.verifier(s.epochs[i]).Mark(&stable) {
			return wire.ViewChange{}, errors.New("the signatures on its snapshot do not hold")
		}
		// Retired keys may be in any hands by now, and speak for nothing past their epoch's end.
		if i < len(s.certificates) && stable.Slot >= s.certificates[i].Slot && !stable.SameState(&s.certificates[i].Claim) {
			return wire.ViewChange{}, fmt.Errorf("its snapshot was signed after epoch %d had ended", stable.Epoch)
		}
	}

	check := s.verifier(members)
	var marks []wire.Mark
	if members.Epoch == proof.FirstEpoch {
		marks = append(marks, proof.Genesis())
	}
	if n := len(s.certificates); n > 0 {
		marks = append(marks, s.certificates[n-1].Mark)
	}
	if stable.Epoch == members.Epoch {
		marks = append(marks, stable)
	}
	current := past.epoch == members.Epoch
	if current && past.mark != nil {
		if !check.Mark(past.mark) {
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
func (s *Salvage) Inherit(viewChanges []wire.ViewChange) (base wire.Mark, digests []wire.Digest) {
	return proof.Inherit(viewChanges, s.limits.Window)
}
