package admin

import (
	"fmt"
	"strings"

	"github.com/seemore-smr/seemore/internal/wire"
)

// checkReady refuses a newer format until the replicas that count can run it. Safety does not
// rest on this: a replica that cannot run the format cannot read the order, so it has no vote on it.
func (s health) checkReady(next wire.Membership) error {
	ready, lacking := s.ReadyFor(next.Format)
	if ready || next.Format == s.Membership.Format {
		return nil
	}
	var troubles []string
	for position := range lacking.All() {
		replica, why := s.Membership.Replicas[position], "runs an older release"
		if !s.Replicas[position].Up {
			why = "is down"
		}
		troubles = append(troubles, fmt.Sprintf("%v replica %d %s", replica.Trust, replica.ID, why))
	}
	return fmt.Errorf("the cluster is not ready for format %v: %s; start this release on every replica first",
		next.Format, strings.Join(troubles, ", "))
}
