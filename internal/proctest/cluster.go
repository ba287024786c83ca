package proctest

import (
	"context"
	"fmt"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/slowdisk"
	"github.com/seemore-smr/seemore/internal/workload"
)

// Cluster is a cluster of real processes. Use it from the test's goroutine only.
type Cluster struct {
	Dir    string
	Config cluster.Config
	Admin  *seemore.Client

	tb       testing.TB
	replicas map[int]*Process
	ledger   workload.Ledger
	loads    int
}

// Init runs seemore init with these flags, on free ports. It starts no replica.
func Init(tb testing.TB, flags ...string) *Cluster {
	tb.Helper()
	return InitWith(tb, Binary(tb), flags...)
}

// InitWith is Init by another program, such as an earlier release.
func InitWith(tb testing.TB, program string, flags ...string) *Cluster {
	tb.Helper()
	c := &Cluster{Dir: tb.TempDir(), tb: tb, replicas: make(map[int]*Process)}
	SpawnProgram(tb, program, c.Dir, append([]string{"init", ".", "--base-port", strconv.Itoa(FreePorts(tb))}, flags...)...).Expect(0, "Made a cluster")
	folder, err := cluster.Open(filepath.Join(c.Dir, "admin"))
	if err != nil {
		tb.Fatal(err)
	}
	c.Config, c.Admin = folder.Config, c.Dial("admin")
	return c
}

// Run starts seemore in the cluster's directory.
func (c *Cluster) Run(args ...string) *Process {
	c.tb.Helper()
	return Spawn(c.tb, c.Dir, args...)
}

// RunOn is Run for a process whose syncs a disk delays. It skips the test where that cannot be done.
func (c *Cluster) RunOn(disk *slowdisk.Disk, args ...string) *Process {
	c.tb.Helper()
	return spawn(c.tb, disk.Start, Binary(c.tb), c.Dir, args)
}

// Dial returns a new client for the folder "client" or "admin".
func (c *Cluster) Dial(folder string) *seemore.Client {
	c.tb.Helper()
	client, err := seemore.Dial(filepath.Join(c.Dir, folder))
	if err != nil {
		c.tb.Fatal(err)
	}
	c.tb.Cleanup(func() { _ = client.Close() })
	return client
}

// All returns every replica's id.
func (c *Cluster) All() []int {
	var ids []int
	for _, r := range c.Config.Replicas {
		ids = append(ids, r.ID)
	}
	return ids
}

// Replica returns the latest process of a replica.
func (c *Cluster) Replica(id int) *Process { return c.replicas[id] }

// Start starts replicas, and waits until they listen.
func (c *Cluster) Start(ids ...int) {
	c.tb.Helper()
	for _, id := range ids {
		c.replicas[id] = c.Run("serve", fmt.Sprintf("replica-%d", id), "--supervised")
	}
	for _, id := range ids {
		c.replicas[id].AwaitOutput("is serving on")
	}
}

// Kill sends SIGKILL to replicas, and waits until they are gone. It fails the
// test if one had already ended by itself.
func (c *Cluster) Kill(ids ...int) {
	c.tb.Helper()
	c.signal(syscall.SIGKILL, ids)
	for _, id := range ids {
		c.replicas[id].Expect(-1, "")
	}
}

// Pause freezes replicas, with their connections open.
func (c *Cluster) Pause(ids ...int) { c.signal(syscall.SIGSTOP, ids) }

// Resume lets paused replicas go on.
func (c *Cluster) Resume(ids ...int) { c.signal(syscall.SIGCONT, ids) }

func (c *Cluster) signal(sig syscall.Signal, ids []int) {
	for _, id := range ids {
		c.replicas[id].Signal(sig)
	}
}

// AwaitStatus returns the first status that names a primary and satisfies done.
func (c *Cluster) AwaitStatus(what string, done func(seemore.ClusterStatus) bool) (status seemore.ClusterStatus) {
	c.tb.Helper()
	defer func() {
		if c.tb.Failed() {
			c.tb.Logf("last status: %+v", status)
		}
	}()
	ctx, cancel := context.WithTimeout(c.tb.Context(), WaitLimit)
	defer cancel()
	Await(c.tb, what, func() bool {
		var err error
		status, err = c.Admin.Status(ctx)
		return err == nil && status.Primary >= 0 && done(status)
	})
	return status
}

// Status returns a status that names a primary which is up.
func (c *Cluster) Status() seemore.ClusterStatus {
	c.tb.Helper()
	return c.AwaitStatus("a primary", func(s seemore.ClusterStatus) bool { return s.Replicas[s.Primary].Up })
}

// AwaitConverged waits until every replica is at one slot with one hash, and has no alarm.
func (c *Cluster) AwaitConverged() {
	c.tb.Helper()
	c.AwaitStatus("the replicas to converge", func(s seemore.ClusterStatus) bool {
		for _, r := range s.Replicas {
			if !r.Up || r.Alarm != "" || r.Executed != s.Replicas[0].Executed || r.Hash != s.Replicas[0].Hash {
				return false
			}
		}
		return true
	})
}
