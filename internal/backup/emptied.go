package backup

import (
	"errors"
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Why a folder is not the one with which its replica voted.
var (
	errEmptied = errors.New("the other folders knew this replica with other data: it was emptied, or is a second copy from init")
	errUnused  = errors.New("it has never taken part in the cluster, or was emptied since")
)

// leaveOutEmptied leaves out the folders that have forgotten their replica's votes. Counting one
// would promise that a write which it lacks was never acknowledged.
func (s *Recovery) leaveOutEmptied() {
	for i := range s.Sources {
		if source := &s.Sources[i]; source.Err == nil && source.folder.Unused {
			source.Err = errUnused
		}
	}
	witnesses := slices.Clone(s.Sources)
	for i := range s.Sources {
		if source := &s.Sources[i]; source.isMember() && s.knownOtherwise(source.folder.Identity, witnesses) {
			source.Err = errEmptied
		}
	}
}

// wasEmptied reports whether that is all that is wrong with a folder. Its key has then been proved.
func (s *Source) wasEmptied() bool {
	return errors.Is(s.Err, errUnused) || errors.Is(s.Err, errEmptied)
}

// knownOtherwise reports whether folders that are believed have recorded another incarnation under a key.
func (s *Recovery) knownOtherwise(identity wire.Identity, witnesses []Source) bool {
	var differing wire.Set
	for _, witness := range witnesses {
		if !witness.isMember() {
			continue
		}
		position, _ := s.Membership.Position(witness.folder.Identity.Key)
		for _, peer := range witness.folder.Peers {
			if peer.Key == identity.Key && peer.Incarnation != identity.Incarnation {
				differing = differing.With(position)
			}
		}
	}
	return differing.Believed(s.Membership.Shape())
}
