package backup

import (
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestALogIsProvenAsFarAsMoreThanMReplicasHaveIt(t *testing.T) {
	type folder struct {
		replica int
		log     string // a letter for each slot
	}
	for name, c := range map[string]struct {
		folders []folder
		want    wire.Slot // of the first
	}{
		"two of three are ahead":    {[]folder{{2, "abcd"}, {3, "ab"}, {4, "abcd"}}, 4},
		"one is ahead":              {[]folder{{2, "abcd"}, {3, "ab"}, {4, "abc"}}, 3},
		"a liar's own tail":         {[]folder{{5, "abxy"}, {3, "ab"}, {4, "abcd"}}, 2},
		"a liar's folder, and copy": {[]folder{{5, "xy"}, {5, "xy"}, {4, "abcd"}}, 0},
	} {
		s := &Recovery{Membership: membershipOf(cluster.Shape{Private: 2, Public: 4, Crash: 1, Byzantine: 1})}
		for _, given := range c.folders {
			f := new(Folder)
			for _, letter := range []byte(given.log) {
				f.Log = append(f.Log, wire.Hash([]byte{letter}))
			}
			s.Sources = append(s.Sources, Source{Replica: given.replica, folder: f, owner: &s.Membership.Replicas[given.replica].Key})
		}
		if got := s.agreed(s.Sources[0].folder); got != c.want {
			t.Errorf("%s: proven up to slot %d, want %d", name, got, c.want)
		}
	}
}
