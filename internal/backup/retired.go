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

// isMember reports whether a folder is in use, and is a current replica's. Only those are counted
// against the bound on liars: any number of retired replicas may have been hijacked.
func (s *Source) isMember() bool { return s.Err == nil && s.Retired == nil }

// examineRetired takes what is proven of a retired replica's folder, and a private one's word on the rest of its log.
func (s *Source) examineRetired(rules *protocol.OfflineRecovery) (err error) {
	f := s.folder
	if f.Committed() > s.Retired.End {
		return fmt.Errorf("its log goes on past slot %d, after which the replica was retired", s.Retired.End)
	}
	var proven wire.Slot
	switch proven, s.snapshotProven, err = rules.ProvenOfRetired(f.past); {
	case err != nil:
		return err
	case s.Private:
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
		if source.Retired != nil && key != nil && *source.owner == key.Public() {
			return source.Retired.Members
		}
	}
	return s.Membership
}
