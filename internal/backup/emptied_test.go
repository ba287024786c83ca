package backup

import (
	"errors"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestAFolderIsLeftOutIfBelievedFoldersKnewAnother(t *testing.T) {
	members := membershipOf(cluster.Shape{Private: 2, Public: 4, Crash: 1, Byzantine: 1})
	for name, tc := range map[string]struct {
		accusers []int // each has recorded another incarnation of replica 0
		want     error
	}{
		"nobody":                    {},
		"a private replica":         {[]int{1}, errEmptied},
		"a liar":                    {[]int{5}, nil},
		"a liar, with two copies":   {[]int{5, 5}, nil},
		"more than there are liars": {[]int{4, 5}, errEmptied},
	} {
		folderOf := func(position int, sawIncarnation uint64) Source {
			f := &Folder{Identity: wire.Identity{Key: members.Replicas[position].Key, Incarnation: 7}}
			f.Peers = []wire.PeerIncarnation{{Key: members.Replicas[0].Key, Incarnation: sawIncarnation}}
			return Source{folder: f, owner: &f.Identity.Key, Private: position < 2}
		}
		s := &Recovery{Membership: members, Sources: []Source{folderOf(0, 7), folderOf(2, 7), folderOf(3, 7)}}
		for _, position := range tc.accusers {
			s.Sources = append(s.Sources, folderOf(position, 8))
		}
		if s.leaveOutEmptied(); !errors.Is(s.Sources[0].Err, tc.want) || s.Sources[1].Err != nil {
			t.Errorf("accused by %s: left out with %v", name, s.Sources[0].Err)
		}
	}
}
