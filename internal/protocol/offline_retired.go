package protocol

import (
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Tenure is how a retired replica's time as a member ended.
type Tenure struct {
	Members wire.Membership // the last that had its key
	End     wire.Slot       // the last slot of that epoch
}

// Tenure returns that of a key which is a replica's in an ended epoch, and in no later one.
func (s *OfflineRecovery) Tenure(key cluster.PublicKey) (_ Tenure, retired bool) {
	for i, members := range slices.Backward(s.epochs) {
		if _, member := members.Position(key); member && i == len(s.certificates) {
			break
		} else if member {
			return Tenure{members, s.certificates[i][0].Slot}, true
		}
	}
	return Tenure{}, false
}

// ProvenOfOutsider returns how far the log of one who may be no member is proven, and whether its snapshot is.
// Neither rests on retired keys, which may all be in one pair of hands.
func (s *OfflineRecovery) ProvenOfOutsider(past *Recovery) (log wire.Slot, snapshot bool, err error) {
	stable := past.stable.Checkpoint
	snapshot = !stable.IsCheckpoint() || s.membersVouch(&stable)
	for _, ends := range s.certificates {
		snapshot = snapshot || allName(ends, stable)
		if hash, known := past.history.hash(ends[0].Slot); known && hash != ends[0].Hash {
			return 0, false, fmt.Errorf("its log differs from the one with which epoch %d ended", ends[0].Epoch)
		} else if known {
			log = ends[0].Slot
		}
	}
	if snapshot {
		log = max(log, stable.Slot)
	}
	if mark := past.mark; mark != nil && s.membersVouch(mark) {
		if hash, known := past.history.hash(mark.Slot); known && hash == mark.Hash {
			log = max(log, mark.Slot)
		}
	}
	if log < stable.Slot {
		log = 0 // a folder's log is read from its snapshot on, so an earlier proof is of no use
	}
	return log, snapshot, nil
}

// membersVouch reports whether a mark of any epoch is believed on the word of the signers that are still members.
func (s *OfflineRecovery) membersVouch(mark *wire.Mark) bool {
	i := slices.IndexFunc(s.epochs, func(m wire.Membership) bool { return m.Epoch == mark.Epoch })
	if i < 0 {
		return false
	}
	then, now := s.epochs[i], s.Membership()
	signer := wire.NewSigner(s.keys, then.Config)
	var staying wire.Set
	for _, signed := range mark.Signatures {
		if int(signed.Signer) >= len(then.Replicas) {
			return false
		}
		key := then.Replicas[signed.Signer].Key
		if position, stays := now.Position(key); stays && signer.Verify(key, &mark.Claim, signed.Signature) {
			staying = staying.With(position)
		}
	}
	return staying.Believed(now.Shape())
}
