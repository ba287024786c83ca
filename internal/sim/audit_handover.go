package sim

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// handovers is what each honest replica has promised by its votes for an end mark.
type handovers map[*replica]*handover

type handover struct {
	end   wire.Point
	epoch uint64
	bases []wire.Slot
	floor wire.Slot // how far its log is surely given up: a record of a failed sync may be lost
}

func (h *handovers) of(r *replica) *handover {
	if *h == nil {
		*h = handovers{}
	}
	if (*h)[r] == nil {
		(*h)[r] = new(handover)
	}
	return (*h)[r]
}

// promisedBase checks that the signer of an end mark has the base and the log on disk.
func (a *auditor) promisedBase(s sentMessage, claim *wire.Claim) {
	p, base := s.process, claim.Base
	h := a.handovers.of(p.replica)
	s.synced(a.synced[p.replica] >= claim.Slot, "log")
	if h.floor > base.Slot {
		s.fail("handover", "without the log after its base")
	}
	if base.Slot > 0 {
		if manifest, err := p.journal.Load(wire.Item{Kind: wire.ItemManifest, Slot: base.Slot, Digest: base.State}); manifest == nil && err == nil {
			s.fail("handover", "without the snapshot of its base")
		}
	}
	if h.epoch != claim.Epoch {
		h.epoch, h.end, h.bases = claim.Epoch, claim.Point, nil
	}
	h.bases = append(h.bases, base.Slot)
}

// storedStable ends a replica's promise once a later epoch has signed its snapshot.
func (a *auditor) storedStable(p *process, stable *wire.Stable) {
	if h := a.handovers.of(p.replica); stable.Checkpoint.Epoch > h.epoch {
		h.bases = nil
	}
	a.checkBasesStay(p, protocol.Prune{Floor: stable.Floor})
}

// checkBasesStay holds a replica to its promise until the next epoch has committed a slot.
func (a *auditor) checkBasesStay(p *process, prune protocol.Prune) {
	h := a.handovers.of(p.replica)
	if len(a.world.check.log) > int(h.end.Slot) {
		return
	}
	for _, base := range h.bases {
		if prune.Floor > base || base > 0 && base <= prune.Through && !slices.Contains(prune.Keep, base) {
			a.world.failf("handover: %v gives up the base at slot %d, on which the next epoch may rest", p, base)
		}
	}
}
