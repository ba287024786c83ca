package backup

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// stoppedCluster writes the folders of a default cluster whose replicas have all committed three slots.
func stoppedCluster(t *testing.T) (dir string, target *Target) {
	dir = t.TempDir()
	_, err := cluster.Init(dir, cluster.Spec{Crash: 1, Byzantine: 1, Private: []string{"a:1", "b:1"}, Public: []string{"c:1", "d:1", "e:1", "f:1"}})
	if err == nil {
		target, err = OpenTarget(dir)
	}
	if err == nil {
		err = target.seed(t.Context(), func() error { return errors.Join(target.addBatch(nil), target.addBatch(nil), target.addBatch(nil)) })
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir, target
}

func examined(t *testing.T, trusted Trusted, dir string, names ...string) *Recovery {
	var dirs []string
	for _, name := range names {
		dirs = append(dirs, filepath.Join(dir, name))
	}
	s, err := Examine(trusted, dirs)
	if err == nil {
		err = s.Close()
	}
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// With replica 5 absent, a write may be on it and on a liar alone. No other folder makes up for that.
func TestAFolderThatIsLeftOutStandsInOnlyForItsOwnReplica(t *testing.T) {
	dir, target := stoppedCluster(t)
	other, _ := stoppedCluster(t)
	for name, source := range map[string]string{
		"damaged-2": filepath.Join(dir, "replica-2"), "damaged-5": filepath.Join(dir, "replica-5"), "stranger": filepath.Join(other, "replica-5"),
	} {
		err := os.CopyFS(filepath.Join(dir, name), os.DirFS(source))
		if err == nil && name != "stranger" {
			err = os.RemoveAll(filepath.Join(dir, name, "data", "log"))
		}
		if err = errors.Join(err, os.MkdirAll(filepath.Join(dir, "nameless"), 0o700)); err != nil {
			t.Fatal(err)
		}
	}
	for fourth, want := range map[string]bool{"damaged-5": true, "nameless": false, "damaged-2": false, "stranger": false, "admin": false} {
		s := examined(t, Trusted{First: target.Config()}, dir, "replica-2", "replica-3", "replica-4", fourth)
		if c := s.Coverage(); s.Sources[3].Err == nil || c.Complete() != want {
			t.Errorf("with %s, left out for %v: %+v", fourth, s.Sources[3].Err, c)
		}
	}
}

// The replicas that had the epoch's last slots are lost. What the others agree on is still the log.
func TestFoldersThatLagBehindAnEpochsEndGiveWhatTheyAgreeOn(t *testing.T) {
	dir, target := stoppedCluster(t)
	next := target.members
	next.Epoch++
	end := &wire.EpochCertificate{Mark: target.sign(wire.Claim{Point: wire.Point{Slot: 5}, Next: next.Encode()})}
	trusted := Trusted{target.Config(), []*wire.EpochCertificate{end}}

	s := examined(t, trusted, dir, "replica-3", "replica-4")
	if c := s.Coverage(); s.Membership.Epoch != 2 || s.base == nil || len(s.log()) != 3 || !c.Unfinished {
		t.Errorf("in epoch %d the log is proven up to slot %d: %+v", s.Membership.Epoch, s.Marked, c)
	}
	if s := examined(t, trusted, dir, "replica-3"); s.base != nil {
		t.Errorf("one public folder's word proved the log up to slot %d", s.Marked)
	}
}
