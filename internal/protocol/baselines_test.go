package protocol

import (
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func allPublic(c *Config) {
	c.Membership.Crash, c.Membership.Mode = 0, cluster.Peacock
	c.Membership.Replicas[0].Trust, c.Membership.Replicas[1].Trust = cluster.Public, cluster.Public
}

// No time passes here, so none of these steps may wait for a tick.
func TestWhichViewAReplicaOfPBFTPromises(t *testing.T) {
	promised := func(view wire.View) func(*wire.Heartbeat) { return func(m *wire.Heartbeat) { m.Promised = view } }
	for name, tc := range map[string]struct {
		cause    func(*solo)
		want     wire.View
		suspects bool
	}{
		"the first":                 {func(*solo) {}, 0, false},
		"the first of a new epoch":  {func(s *solo) { s.alive = wire.Set{}; s.core.Learn(s.endOfEpoch(s.successor())) }, 0, false},
		"a liar suspects":           {func(s *solo) { s.says[2] = suspecting }, 0, false},
		"an honest replica does":    {func(s *solo) { s.allSay(wire.SetOf(2, 4), suspecting) }, 0, true},
		"with this one, a quorum":   {func(s *solo) { s.allSay(wire.SetOf(2, 4, 5), suspecting) }, 1, false},
		"the next leader is gone":   {func(s *solo) { s.hangUp(1); s.allSay(wire.SetOf(2, 4, 5), suspecting) }, 1, true},
		"a liar runs ahead":         {func(s *solo) { s.says[2] = promised(100) }, 0, false},
		"an honest one has gone on": {func(s *solo) { s.says[2], s.says[4] = promised(100), promised(7) }, 7, false},
	} {
		s := newSolo(t, 3, allPublic)
		tc.cause(s)
		if s.heartbeats(); s.core.promise.View != tc.want || s.core.suspicion.suspects != tc.suspects {
			t.Errorf("%s: it promises view %d, and suspects is %t", name, s.core.promise.View, s.core.suspicion.suspects)
		}
	}
}
