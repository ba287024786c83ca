package backup

import "github.com/seemore-smr/seemore/internal/wire"

// proveByAgreement proves more of each public folder's log, where more replicas than may lie have
// committed the same. A replica that got the last slots by catching up has neither a mark nor
// certificates for them, and yet they count as off site.
func (s *Recovery) proveByAgreement() {
	for i := range s.Sources {
		source := &s.Sources[i]
		if source.Err != nil {
			continue
		}
		if slot := s.agreed(source.folder); slot > source.proven && source.folder.Verify(slot) == nil {
			source.proven = slot
		}
	}
}

// agreed returns the last slot of a folder's log that more than m replicas' folders have alike.
func (s *Recovery) agreed(f *Folder) (last wire.Slot) {
	for _, candidate := range s.Sources {
		if candidate.Err != nil {
			continue
		}
		slot := min(candidate.folder.Committed(), f.Committed())
		if slot <= last || slot < f.Checkpoint.Slot {
			continue
		}
		hash, holders := f.hash(slot), map[int]bool{}
		for _, other := range s.Sources {
			if o := other.folder; other.isMember() && o.Checkpoint.Slot <= slot && slot <= o.Committed() && o.hash(slot) == hash {
				holders[other.Replica] = true
			}
		}
		if len(holders) > s.Membership.Byzantine {
			last = slot
		}
	}
	return last
}
