//go:build long

package upgrades

import (
	"fmt"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/lab/internal/releases"
)

func TestMain(m *testing.M) { proctest.Main(m) }

// A trial sets one release beside this tree, on one kind of cluster.
type trial struct {
	release      releases.Release
	old, current string // the programs
	flags        []string
}

func TestReleases(t *testing.T) {
	for _, release := range releases.All {
		t.Run(release.String(), func(t *testing.T) {
			old, err := release.Build(t.Context(), t.TempDir())
			if err != nil {
				t.Fatal(err)
			}
			for name, flags := range map[string][]string{"open": nil, "sealed": {"--sealed"}} {
				tr := trial{release, old, proctest.Binary(t), flags}
				t.Run(name+"/data", tr.dataOpensWhole)
				t.Run(name+"/rolling", tr.rollingUpgrade)
				t.Run(name+"/clients", tr.clientsOfANewCluster)
			}
			for _, mode := range []string{"dog", "peacock"} {
				t.Run(mode+"/rolling", trial{release, old, proctest.Binary(t), []string{"--mode", mode}}.rollingUpgrade)
			}
		})
	}
}

// livedIn is a cluster that only the release has touched, with snapshots and a chain of several
// epochs. Its load is still running.
func (tr trial) livedIn(t *testing.T) (*site, history, *proctest.Load) {
	s := newSite(t, tr.old, tr.flags...)
	s.serve(tr.old, s.All()...)
	s.write("client", tr.old, "in the first epoch")
	h, load := s.makeHistory(), s.StartLoad(1)
	s.as("admin", tr.old, "member", "add", "client", "--out", "billing").Expect(0, "is in force")
	s.replace(tr.old, tr.old, 3)
	s.replace(tr.old, tr.old, 1)
	s.rotateDataKey(tr.old)
	s.write("billing", tr.old, "after the release's changes")
	return s, h, load
}

// goOn raises the format if it can, and changes the membership further. The release's client goes on working.
func (tr trial) goOn(s *site) {
	s.t.Helper()
	s.replace(tr.current, tr.current, 4)
	s.write("billing", tr.old, "before the format is raised")
	s.as("admin", tr.current, "upgrade").Expect(0, fmt.Sprint("in format ", cluster.NewestFormat.Number()))
	s.replace(tr.current, tr.current, 0)
	s.replace(tr.current, tr.current, 3)
	s.rotateDataKey(tr.current)
	s.as("admin", tr.current, "member", "add", "client", "--out", "shipping").Expect(0, "is in force")
	// The first of these folders has slept through every change.
	for _, folder := range []string{"client", "billing", "shipping"} {
		s.write(folder, tr.old, "at the end, by "+folder)
	}
}

// dataOpensWhole gives this tree the release's backup, and its folders as a power failure left them.
func (tr trial) dataOpensWhole(t *testing.T) {
	s, h, load := tr.livedIn(t)
	load.Finish()
	s.as("admin", tr.old, "snapshot", "save", "old.backup").Expect(0, "")
	saved := slices.Clone(s.keys)
	s.write("client", tr.old, "only in the log")
	s.AwaitConverged()
	s.killAll()

	s.run(tr.current, "verify", "old.backup").Expect(0, "is intact")
	for _, folder := range s.folders {
		s.run(tr.current, "verify", folder).Expect(0, "is intact")
	}
	restored := s.successor(tr.current, "snapshot", "restore", s.path("old.backup"), ".")
	restored.expect(saved, h)
	restored.killAll()
	recovered := s.successor(tr.current, append([]string{"recover", "."}, s.copyPublicFolders()...)...)
	recovered.expect(s.keys, h)
	recovered.killAll()

	s.serve(tr.current, s.All()...)
	s.expect(s.keys, h)
	load = s.StartLoad(2)
	tr.goOn(s)
	load.Finish()
	s.killAll()
	s.serve(tr.current, s.All()...)
	s.expect(s.keys, h)
	s.AwaitConverged()
}

// rollingUpgrade replaces the binaries under writes, goes back from half way, and goes forward again.
func (tr trial) rollingUpgrade(t *testing.T) {
	s, h, load := tr.livedIn(t)
	s.roll(tr.current, load, 5, 4, 1)
	s.write("client", tr.old, "half way")
	// Each release fills a replica of the other, and takes a change that the other's command has made.
	s.replace(tr.old, tr.current, 2)
	s.replace(tr.current, tr.old, 5)
	s.roll(tr.old, load, 1, 4, 2)
	s.write("client", tr.current, "after going back")

	s.roll(tr.current, load, 5, 4, 3, 2, 1, 0)
	s.write("client", tr.old, "with every binary replaced")
	if got := s.Status().Format; got != tr.release.Format.Number() {
		t.Fatalf("the cluster is in format %d before anybody has raised that", got)
	}
	s.as("admin", tr.current, "snapshot", "save", "before-upgrade.backup").Expect(0, "")
	saved := slices.Clone(s.keys)
	tr.goOn(s)
	load.Finish()
	s.expect(s.keys, h)
	s.AwaitConverged()
	s.killAll()

	// That backup is the only way back from a new format.
	s.successor(tr.old, "snapshot", "restore", s.path("before-upgrade.backup"), ".").expect(saved, h)
}

func (tr trial) clientsOfANewCluster(t *testing.T) {
	s := newSite(t, tr.current, tr.flags...)
	s.serve(tr.current, s.All()...)
	s.write("client", tr.old, "key")
	s.as("client", tr.old, "status").Expect(0, "primary")
	s.as("client", tr.old, "del", "key").Expect(0, "")
	s.as("client", tr.current, "get", "key").Expect(1, "")
	if operator := s.as("admin", tr.old, "member", "list"); tr.release.Format < cluster.NewestFormat {
		operator.Expect(1, "upgrade")
	} else {
		operator.Expect(0, "")
	}
}
