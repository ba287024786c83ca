package e2e

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/internal/proctest"
)

func awaitOffSite(t *testing.T, client *seemore.Client, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	return client.AwaitOffSite(ctx)
}

func TestLocalCommitOutlastsThePublicCloud(t *testing.T) {
	t.Parallel()
	for _, sealed := range []bool{false, true} {
		t.Run(fmt.Sprint("sealed ", sealed), func(t *testing.T) {
			c := proctest.Init(t, "--local-commit", fmt.Sprint("--sealed=", sealed))
			private, public := c.All()[:2], c.All()[2:]
			c.Start(c.All()...)
			client, load := c.Dial("client"), c.StartLoad(*seed)
			load.AwaitProgress()
			check(t, awaitOffSite(t, client, proctest.WaitLimit))

			c.Kill(public...)
			load.AwaitProgress()
			c.Kill(private...)
			c.Start(private...)
			load.AwaitProgress()
			if err := awaitOffSite(t, client, 300*time.Millisecond); !errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("without the public cloud, the wait ended with %v", err)
			}
			c.AwaitStatus("a lag", func(s seemore.ClusterStatus) bool { return s.LocalCommit && s.OffSiteLag > 0 })
			// A client's cluster file does not have the setting, so this is the replicas' word.
			c.Run("status", "--check", "--cluster", "client").Expect(3, "Writes do not get off site")

			c.Run("member", "set", "--local-commit=false", "--cluster", "admin").Expect(1, "too few live replicas")
			load.AwaitProgress()

			c.Start(public...)
			check(t, awaitOffSite(t, client, proctest.WaitLimit))
			c.Kill(c.Status().Primary)
			load.AwaitProgress()
			load.Finish()
		})
	}
}

func TestLocalCommitIsSwitchedUnderLoad(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t, "--mode", "dog")
	c.Start(c.All()...)
	load := c.StartLoad(*seed)
	load.AwaitProgress()
	check(t, awaitOffSite(t, c.Admin, proctest.WaitLimit))
	admin := func(args ...string) *proctest.Process { return c.Run(append(args, "--cluster", "admin")...) }

	admin("member", "set", "--local-commit").Expect(1, "switch to lion first")
	admin("mode", "lion").Expect(0, "")
	admin("member", "set", "--local-commit=true").Expect(0, "If every private disk is lost")
	admin("mode", "dog").Expect(1, "local commit works in lion only")
	admin("status", "--json").Expect(0, `"local_commit": true`)
	load.AwaitProgress()
	admin("member", "set", "--local-commit=false").Expect(0, "Epoch 3 is in force")
	admin("mode", "peacock").Expect(0, "")
	load.AwaitProgress()
	check(t, awaitOffSite(t, c.Admin, proctest.WaitLimit))
	load.Finish()
}

// The private site burns, with two writes that AwaitOffSite has covered and one that never left. The
// public replicas get the second by catching up, not as a proposal.
func TestRecoverAfterLocalCommitKeepsWhatWasOffSite(t *testing.T) {
	t.Parallel()
	old := proctest.Init(t, "--local-commit")
	old.Start(old.All()...)
	old.Run("put", "left", "yes", "--cluster", "client").Expect(0, "")
	check(t, awaitOffSite(t, old.Admin, proctest.WaitLimit))
	old.Kill(2, 3, 4, 5)
	old.Run("put", "late", "yes", "--cluster", "client").Expect(0, "")
	old.Start(2, 3, 4, 5)
	check(t, awaitOffSite(t, old.Admin, proctest.WaitLimit))
	old.Kill(2, 3, 4, 5)
	old.Run("put", "stayed", "yes", "--cluster", "client").Expect(0, "")
	old.Kill(0, 1)

	recoverFrom := func(fresh *proctest.Cluster, flag string, ids ...int) *proctest.Process {
		args := []string{"recover", ".", flag, "--cluster", filepath.Join(old.Dir, "admin")}
		for _, id := range ids {
			args = append(args, filepath.Join(old.Dir, fmt.Sprint("replica-", id)))
		}
		return fresh.Run(args...)
	}
	fromPublic := proctest.Init(t)
	recoverFrom(fromPublic, "--accept-loss=false", 2, 3, 4, 5).Expect(1, "What had not left the site is not here")
	recoverFrom(fromPublic, "--accept-loss", 2, 3, 4, 5).Expect(0, "may be lost")
	fromPublic.Start(fromPublic.All()...)
	fromPublic.Run("get", "left", "--cluster", "client").Expect(0, "yes")
	fromPublic.Run("get", "late", "--cluster", "client").Expect(0, "yes")

	fromPrivate := proctest.Init(t)
	recoverFrom(fromPrivate, "--accept-loss=false", 0, 1).Expect(0, "no acknowledged write is lost")
	fromPrivate.Start(fromPrivate.All()...)
	fromPrivate.Run("get", "stayed", "--cluster", "client").Expect(0, "yes")
}
