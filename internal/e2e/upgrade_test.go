package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proctest"
)

// initFormat1 makes a cluster as the first release's init did.
func initFormat1(t *testing.T, flags ...string) *proctest.Cluster {
	c := proctest.Init(t, flags...)
	c.Config = c.Config.Abridged()
	files, err := filepath.Glob(filepath.Join(c.Dir, "*", "cluster.toml"))
	check(t, err)
	for _, file := range files {
		check(t, os.Remove(file))
		check(t, os.RemoveAll(filepath.Join(filepath.Dir(file), "cluster.chain")))
		check(t, cluster.WriteFile(filepath.Dir(file), c.Config))
	}
	check(t, c.Admin.Close())
	c.Admin = c.Dial("admin")
	return c
}

func TestUpgradeUnderLoad(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"open": {"--mode", "peacock"}, "sealed": {"--sealed"}} {
		t.Run(name, func(t *testing.T) {
			c := initFormat1(t, flags...)
			c.Start(c.All()...)
			load := c.StartLoad(1)
			load.AwaitProgress()
			c.AwaitStatus("an upgrade waits", func(s seemore.ClusterStatus) bool { return s.Format == 1 && s.UpgradeWaiting })
			c.Run("upgrade", "--cluster", "client").Expect(1, "only an operator")

			if err := c.Admin.AwaitOffSite(t.Context()); !errors.Is(err, cluster.ErrNeedsUpgrade) {
				t.Errorf("in format 1, the wait until writes are off site gave %v", err)
			}

			c.Kill(1)
			c.Run("upgrade", "--cluster", "admin").Expect(1, "private replica 1 is down")
			c.Start(1)
			c.Kill(5)
			c.Run("upgrade", "--cluster", "admin").Expect(0, "is in format 2, from epoch 2")
			c.Run("upgrade", "--cluster", "admin").Expect(0, "already in format 2")
			c.Start(5)
			load.AwaitProgress()
			c.Kill(c.All()...)
			c.Start(c.All()...)
			load.AwaitProgress()
			load.Finish()
			c.AwaitConverged()
			c.Run("status", "--cluster", "client").Expect(0, "Format 2.\n")

			for folder, want := range map[string]cluster.Format{"admin": cluster.Format2, "replica-0": cluster.Format2, "client": cluster.Format1} {
				f, err := cluster.Open(filepath.Join(c.Dir, folder))
				if check(t, err); f.Config.Epoch != 2 || f.Config.Format != want {
					t.Errorf("%s is at epoch %d, and its file has version %v", folder, f.Config.Epoch, f.Config.Format)
				}
			}
		})
	}
}

func TestAClientsClusterFileWillNotDoForAReplica(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t)
	check(t, os.Rename(filepath.Join(c.Dir, "client", "cluster.toml"), filepath.Join(c.Dir, "replica-0", "cluster.toml")))
	c.Run("serve", "replica-0").Expect(1, "a client's copy")
}
