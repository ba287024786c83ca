package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/internal/wire"
	"github.com/seemore-smr/seemore/kv"
)

func TestOneDeadReplicaOfEachCloudIsReplaced(t *testing.T) {
	t.Parallel()
	o := startIdle(t)
	o.kill(0)
	o.kill(5)
	for _, id := range []int{0, 5} {
		o.Status()
		folder, _ := o.place()
		o.change("replace", fmt.Sprint(id), "--out", folder)
		o.serve(id, folder)
	}
	o.AwaitConverged()
	o.Run("get", "old", "--cluster", "client").Expect(0, "data")
}

func TestTheAdviceWithTwoPublicReplicasDeadWorks(t *testing.T) {
	t.Parallel()
	o := startIdle(t, "--suspicion-timeout", "3s") // the primary must stay, however busy the machine
	o.AwaitConverged()
	o.kill(4)
	o.kill(5)
	add, replace := o.member("add", "client", "--out", "billing"), o.member("replace", "5", "--out", "new-5")
	add.Expect(1, "member replace 4 --allow-pause")
	replace.Expect(1, "add --allow-pause")
	o.change("replace", "4", "--out", "new-4", "--allow-pause")
	o.serve(4, "new-4")
	o.AwaitStatus("the successor", func(s seemore.ClusterStatus) bool { return s.Replicas[4].Executed > 0 })
	o.change("replace", "5", "--out", "new-5")
	o.Run("get", "old", "--cluster", "client").Expect(0, "data")
}

func TestAChangeThatCannotCommitPointsToRecover(t *testing.T) {
	t.Parallel()
	o := startIdle(t)
	setMode(t, o.Cluster, cluster.Dog)
	o.kill(4)
	o.kill(5)
	for _, allow := range []string{"--allow-pause=false", "--allow-pause"} {
		p := o.member("replace", "4", "--out", "new-4", allow)
		if p.Expect(1, "seemore recover"); strings.Contains(p.Output(), "--allow-pause") {
			t.Errorf("a pause would not help, and yet: %s", p.Output())
		}
	}
	o.Kill(0, 1, 2, 3)
	fresh := initSingle(t)
	recoverInto(fresh, o.Cluster, []int{0, 1, 2, 3}, "--cluster", filepath.Join(o.Dir, "admin"), "--accept-loss").Expect(0, "Seeded")
	expectKeys(t, fresh, []string{"old"}, func(string) []byte { return []byte("data") })
}

// recoverInto runs recover for a new cluster, with replicas' folders of an old one.
func recoverInto(fresh, old *proctest.Cluster, ids []int, flags ...string) *proctest.Process {
	args := append([]string{"recover", "."}, flags...)
	for _, id := range ids {
		args = append(args, filepath.Join(old.Dir, fmt.Sprint("replica-", id)))
	}
	return fresh.Run(args...)
}

// awaitStored waits until a copy of a running replica's log has all that it has executed.
func awaitStored(t *testing.T, c *proctest.Cluster, id int) {
	status, err := c.Admin.Status(t.Context())
	check(t, err)
	proctest.Await(t, "the log to be synced", func() bool {
		dir := t.TempDir()
		if os.CopyFS(dir, os.DirFS(filepath.Join(c.Dir, fmt.Sprint("replica-", id)))) != nil {
			return false
		}
		folder, err := backup.OpenFolder(dir)
		return err == nil && folder.Close() == nil && folder.Committed() >= wire.Slot(status.Replicas[id].Executed)
	})
}

func TestRecoverAfterThePublicCloudIsLost(t *testing.T) {
	t.Parallel()
	for mode, sealed := range map[string]string{"lion": "--sealed", "dog": "--sealed=false"} {
		t.Run(mode, func(t *testing.T) {
			old := proctest.Init(t, "--checkpoint-bytes", "200000", "--mode", mode, sealed)
			old.Start(old.All()...)
			w := startWriters(t, old)
			w.await(t, 100)
			operate(t, old).change("add", "client", "--out", "billing")
			w.await(t, 150)
			old.Kill(2, 3, 4, 5)
			w.stop()
			// The promise asks that the private replicas run on for a while, and time is all that tells.
			time.Sleep(old.Config.Timeout)
			awaitStored(t, old, 0)
			awaitStored(t, old, 1)
			old.Kill(0, 1)

			fresh := proctest.Init(t, sealed, "--byzantine", "0")
			refused := recoverInto(fresh, old, []int{0, 1})
			refused.Expect(1, "may be lost")
			refused.Expect(1, "These are all the private replicas")
			recoverInto(fresh, old, []int{0, 1}, "--accept-loss").Expect(0, "is private replica 1, and is believed")
			expectKeys(t, fresh, w.acknowledged(), ownName)
		})
	}
}

func TestRecoverFromAnyMixOfFolders(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		flags          []string
		enough, tooFew []int
	}{
		"both clouds": {[]string{"--mode", "peacock"}, []int{0, 2, 3, 4}, []int{0, 1, 2, 3}},
		"lion only":   {[]string{"--lion-only"}, []int{0, 1, 2, 3}, []int{0, 2, 3}},
		"a witness":   {[]string{"--byzantine", "0", "--sealed"}, []int{1, 2}, []int{1}},
		"paxos":       {[]string{"--byzantine", "0", "--private", "3"}, []int{1, 2}, []int{0}},
	} {
		t.Run(name, func(t *testing.T) {
			old := proctest.Init(t, test.flags...)
			old.Start(old.All()...)
			w := startWriters(t, old)
			w.await(t, 100)
			old.Kill(old.All()...)
			w.stop()
			fresh, trust := proctest.Init(t, "--crash", "0", "--byzantine", "0", "--sealed"), "--cluster="+filepath.Join(old.Dir, "admin")
			recoverInto(fresh, old, test.tooFew, trust).Expect(1, "may be lost")
			recoverInto(fresh, old, test.enough, trust).Expect(0, "no acknowledged write is lost")
			expectKeys(t, fresh, w.acknowledged(), ownName)
		})
	}
}

func TestALiarCannotPassForAPrivateReplica(t *testing.T) {
	t.Parallel()
	o := startIdle(t)
	o.AwaitConverged()
	o.Kill(o.All()...)
	fresh, trust := initSingle(t), "--cluster="+filepath.Join(o.Dir, "admin")
	recoverInto(fresh, o.Cluster, []int{0, 5}).Expect(2, "one thing to trust")
	recoverInto(fresh, o.Cluster, []int{5}, "--cluster", filepath.Join(o.Dir, "replica-5")).Expect(1, "may be forged")

	// It has a private replica's log, as if it had written one, but only its own key.
	check(t, os.RemoveAll(filepath.Join(o.Dir, "replica-5", "data")))
	check(t, os.Rename(filepath.Join(o.Dir, "replica-0", "data"), filepath.Join(o.Dir, "replica-5", "data")))
	p := recoverInto(fresh, o.Cluster, []int{2, 3, 5}, trust)
	p.Expect(1, "is left out: its log names replica 0, but its key is not")
	p.Expect(1, "Absent: 1. Lying or unreadable: up to 1.") // replica 4, and the key's own
}

func TestRecoverFromARetiredReplicasFolderAlone(t *testing.T) {
	t.Parallel()
	for _, sealed := range []string{"--sealed", "--sealed=false"} {
		t.Run(sealed, func(t *testing.T) {
			o := startIdle(t, "--checkpoint-bytes", "200000", sealed)
			old := o.Cluster
			_, err := kv.NewClient(old.Dial("client")).Put(t.Context(), []byte("large"), make([]byte, 250000))
			check(t, err)
			old.AwaitStatus("a snapshot everywhere", func(s seemore.ClusterStatus) bool {
				return !slices.ContainsFunc(s.Replicas, func(r seemore.ReplicaStatus) bool { return r.Checkpoint == 0 })
			})
			old.Run("put", "new", "data", "--cluster", "admin").Expect(0, "")
			// The end of this epoch proves the writes, whether or not a replica sees the slot that retires it.
			o.change("add", "client", "--out", "billing")
			old.AwaitConverged()
			awaitStored(t, old, 0)
			awaitStored(t, old, 5)
			o.replace(5, false)
			o.replace(0, false)
			old.Run("put", "later", "lost", "--cluster", "admin").Expect(0, "")
			for _, id := range old.All() {
				o.kill(id)
			}

			trust := "--cluster=" + filepath.Join(old.Dir, "admin")
			if sealed == "--sealed" {
				recoverInto(proctest.Init(t, sealed), old, []int{0, 2, 3, 4}, trust, "--accept-loss").Expect(1, "give it with --recovery")
				trust = "--recovery=" + filepath.Join(old.Dir, "recovery.key")
			}
			for id, flags := range map[int][]string{0: nil, 5: {trust}} {
				fresh := proctest.Init(t, sealed, "--crash", "0", "--byzantine", "0")
				refused := recoverInto(fresh, old, []int{id}, flags...)
				refused.Expect(1, fmt.Sprint("is a retired replica ", id))
				refused.Expect(1, "may be lost")
				recoverInto(fresh, old, []int{id}, append(flags, "--accept-loss")...).Expect(0, "Seeded")
				expectKeys(t, fresh, []string{"old", "new"}, func(string) []byte { return []byte("data") })
			}
		})
	}
}
