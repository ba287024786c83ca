package console

import (
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
)

func TestHeadroomWithLocalCommit(t *testing.T) {
	for name, c := range map[string]struct {
		private, public int
		lag             uint64
		want            Headroom
		warning         string
	}{
		"all well":                 {2, 4, 3, Headroom{true, 1, 2, 2, true}, ""},
		"public replicas behind":   {2, 4, node.OffSiteLagLimit + 1, Headroom{true, 0, 0, 0, true}, "are behind"},
		"two public replicas down": {2, 2, 0, Headroom{true, 0, 0, 0, true}, "do not get off site"},
		"the public cloud down":    {2, 0, 9, Headroom{true, 0, 0, 0, true}, "do not get off site"},
		"a private replica down":   {1, 4, 0, Headroom{true, 0, 1, 1, false}, ""},
		"that, and the cloud":      {1, 0, 9, Headroom{}, "do not get off site"},
	} {
		s := Standing{
			Shape: cluster.Shape{Private: 2, Public: 4, Crash: 1, Byzantine: 1, LionOnly: true}, LocalCommit: true,
			Working: map[cluster.Trust]int{cluster.Private: c.private, cluster.Public: c.public}, OffSiteLag: c.lag,
		}
		got, warning := s.Headroom(), s.OffSiteWarning()
		if got != c.want || s.CanCommit(cluster.Lion) != c.want.Quorum || (warning == "") != (c.warning == "") || !strings.Contains(warning, c.warning) {
			t.Errorf("%s: %+v, and the warning %q", name, got, warning)
		}
	}
}
