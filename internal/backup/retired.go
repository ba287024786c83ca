package backup

import (
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Why a retired public replica's folder is of no use.
var (
	errRetiredSnapshot = errors.New("it is a retired public replica's, and only retired keys vouch for its snapshot")
	errRetiredLog      = errors.New("it is a retired public replica's, and only retired keys vouch for its log")
)

// examineOutsider takes what is proven of a folder that is retired or keyless, and a private one's word on the rest of its log.
func (s *Source) examineOutsider(rules *protocol.OfflineRecovery) (err error) {
	f := s.folder
	if s.Retired != nil && f.Committed() > s.Retired.End {
		return fmt.Errorf("its log goes on past slot %d, after which the replica was retired", s.Retired.End)
	}
	var proven wire.Slot
	switch proven, s.snapshotProven, err = rules.ProvenOfOutsider(f.past); {
	case err != nil:
		return err
	case s.Private, s.Retired == nil:
	case !s.snapshotProven:
		return errRetiredSnapshot
	case proven == 0 && !f.Unused:
		return errRetiredLog
	}
	s.proven = max(s.proven, proven)
	return nil
}

// membershipFor returns the latest membership whose keyring may be wrapped for a key.
func (s *Recovery) membershipFor(key wire.Ed25519) wire.Membership {
	for _, source := range s.Sources {
		if source.Retired != nil && key != nil && source.folder.Identity.Key == key.Public() {
			return source.Retired.Members
		}
	}
	return s.Membership
}
