package client

import (
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestNoLiarForcesOrBlocksAnUpgrade(t *testing.T) {
	// Two private replicas and four public: each says it is new, is old, or is down.
	for releases, want := range map[string]bool{
		"nnnnnn": true, "nnnnno": true, "nn-nnn": true,
		"nnnnoo": false, "nnnno-": false, "nonnnn": false, "-nnnnn": false, "ooooon": false,
	} {
		s := Survey{Membership: wire.Membership{Config: cluster.Config{Crash: 1, Byzantine: 1}}}
		for i, release := range releases {
			replica, answer := cluster.Replica{Trust: cluster.Public}, Answer{Up: release != '-'}
			if i < 2 {
				replica.Trust = cluster.Private
			}
			if release == 'n' {
				answer.Extension = &wire.StatusExtension{Newest: cluster.Format2}
			}
			s.Membership.Replicas, s.Replicas = append(s.Membership.Replicas, replica), append(s.Replicas, answer)
		}
		if ready, _ := s.ReadyFor(cluster.Format2); ready != want {
			t.Errorf("with %s, ready is %v", releases, ready)
		}
		if s.Replicas[5].Extension = (&wire.StatusExtension{Format: cluster.Format2}); s.Format() != cluster.Format1 {
			t.Errorf("with %s, one public replica's word changed the format", releases)
		}
	}
}
