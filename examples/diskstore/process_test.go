package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/child"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/internal/wire"
)

var stateMB = flag.Int("state-mb", 8, "megabytes of state for TestKilledProcessesKeepEveryWrite")

const (
	valueBytes = 4000
	writers    = 64
	// asReplica makes the test binary the diskstore command.
	asReplica = "DISKSTORE_TEST_REPLICA"
)

func TestMain(m *testing.M) {
	if os.Getenv(asReplica) != "" {
		main()
	}
	os.Exit(m.Run())
}

func keyOf(n int) []byte { return fmt.Appendf(nil, "%09d", n) }

// valueOf does not compress.
func valueOf(n int, rewritten bool) []byte {
	value := make([]byte, valueBytes)
	_, _ = rand.NewChaCha8([32]byte(fmt.Appendf(nil, "%20d%12v", n, rewritten))).Read(value) // it never fails
	return value
}

// processes is a cluster of three private replicas, each a process.
type processes struct {
	t       *testing.T
	dir     string
	running map[int]*child.Process
}

// newProcesses makes the cluster with keys already in it, as a restore from a backup would.
func newProcesses(t *testing.T, base, keys int) *processes {
	p := &processes{t, t.TempDir(), map[int]*child.Process{}}
	addresses := []string{proctest.Loopback(base), proctest.Loopback(base + 1), proctest.Loopback(base + 2)}
	_, err := cluster.Init(p.dir, cluster.Spec{Crash: 1, Private: addresses, CheckpointBytes: min(64<<20, int64(*stateMB)<<15)})
	check(t, err)
	target, err := backup.OpenTarget(p.dir)
	check(t, err)
	state, pipe := io.Pipe()
	go func() {
		out := bufio.NewWriter(pipe)
		for n := range keys {
			_, _ = out.Write(appendField(appendField(nil, keyOf(n)), valueOf(n, false))) // Flush reports it
		}
		pipe.CloseWithError(out.Flush())
	}()
	check(t, target.Restore(t.Context(), wire.Point{}, state))
	t.Cleanup(func() {
		for _, process := range p.running {
			process.Kill()
		}
	})
	return p
}

func (p *processes) folder(id int) string { return filepath.Join(p.dir, fmt.Sprint("replica-", id)) }

func (p *processes) start(id int) {
	cmd := exec.Command(os.Args[0], "serve", "--supervised", p.folder(id))
	cmd.Env = append(os.Environ(), asReplica+"=1")
	cmd.Stderr = child.Lines(func(line string) { p.t.Logf("replica %d: %s", id, line) })
	process, err := child.Start(cmd)
	check(p.t, err)
	p.running[id] = process
}

var peakMemory = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// kill is kill -9. It reports the process's peak memory first, where the system tells it.
func (p *processes) kill(id int) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.running[id].PID()))
	if match := peakMemory.FindSubmatch(status); match != nil {
		kib, _ := strconv.Atoi(string(match[1]))
		p.t.Logf("FIGURE replica %d had at most %d MiB resident", id, kib>>10)
	}
	p.running[id].Kill()
}

// await waits until a replica's status is as wanted, and returns it.
func (p *processes) await(admin *seemore.Client, id int, what string, is func(seemore.ReplicaStatus) bool) seemore.ReplicaStatus {
	for ; ; time.Sleep(20 * time.Millisecond) {
		status, err := admin.Status(p.t.Context())
		check(p.t, err)
		r := status.Replicas[slices.IndexFunc(status.Replicas, func(r seemore.ReplicaStatus) bool { return r.ID == id })]
		if r.Up && is(r) {
			return r
		}
		select {
		case <-p.running[id].Done():
			p.t.Fatalf("replica %d ended before %s", id, what)
		default:
		}
	}
}

// It logs figures of memory and of time, which docs/performance.md shows how to get at full size.
func TestKilledProcessesKeepEveryWrite(t *testing.T) {
	keys, base := *stateMB*1_000_000/valueBytes, proctest.FreePorts(t)
	p := newProcesses(t, base, keys)
	dial := func() *seemore.Client {
		admin, err := seemore.Dial(filepath.Join(p.dir, "admin"))
		check(t, err)
		t.Cleanup(func() { _ = admin.Close() })
		return admin
	}
	for id := range 3 {
		p.start(id)
	}
	admin := dial()
	for id := range 3 {
		p.await(admin, id, "it has the first state", func(r seemore.ReplicaStatus) bool { return r.Executed > 0 })
	}

	// Rewrite over a third of the keys, which takes two checkpoints, and kill all in the midst of it.
	var next atomic.Int64
	acknowledged := make([]bool, keys)
	ctx, stop := context.WithCancel(t.Context())
	var load sync.WaitGroup
	for range writers {
		load.Go(func() {
			for n := int(next.Add(1)); n < keys && ctx.Err() == nil; n = int(next.Add(1)) {
				_, err := admin.Apply(ctx, slices.Concat(keyOf(n), []byte("="), valueOf(n, true)))
				acknowledged[n] = err == nil
			}
		})
	}
	last := p.await(admin, 1, "the writes are made", func(seemore.ReplicaStatus) bool { return int(next.Load()) > keys*3/8 })
	for id := range 3 {
		p.kill(id)
	}
	stop()
	load.Wait()
	for id := range 3 {
		began := time.Now()
		p.start(id)
		p.await(dial(), id, "it has read its log", func(r seemore.ReplicaStatus) bool { return r.Executed+200 >= last.Executed && r.Executed > 0 })
		t.Logf("FIGURE replica %d restarted in %v", id, time.Since(began).Round(time.Millisecond))
	}

	// Replace a replica. The change ends on a checkpoint, so every database then has all writes synced.
	began := time.Now()
	key, err := cluster.NewKey(p.folder(3), cluster.RoleReplica)
	check(t, err)
	_, err = admin.ChangeMembership(t.Context(), func(cfg *cluster.Config) error {
		cfg.Replicas[0] = cluster.Replica{ID: 3, Trust: cluster.Private, Address: proctest.Loopback(base + 3), Key: key}
		return nil
	}, seemore.MembershipOptions{})
	check(t, err)
	check(t, admin.WriteFolder(p.folder(3)))
	p.start(3)
	last = p.await(admin, 1, "it answers", func(seemore.ReplicaStatus) bool { return true })
	p.await(admin, 3, "it is filled", func(r seemore.ReplicaStatus) bool { return r.Executed >= last.Executed })
	t.Logf("FIGURE the replacement took %v", time.Since(began).Round(time.Second))
	_, err = admin.Apply(t.Context(), []byte("last=write"))
	check(t, err)
	p.await(admin, 3, "it has the last write", func(r seemore.ReplicaStatus) bool { return r.Executed > last.Executed })
	for id := 1; id <= 3; id++ {
		p.kill(id)
	}

	for id := 1; id <= 3; id++ {
		p.checkDatabase(id, acknowledged)
	}
}

// checkDatabase reads a stopped replica's keys. A write without an answer may or may not be there.
func (p *processes) checkDatabase(id int, acknowledged []bool) {
	store, err := Open(filepath.Join(p.folder(id), "data", "state"))
	check(p.t, err)
	it, err := store.db.NewIter(&pebble.IterOptions{LowerBound: firstKey})
	check(p.t, err)
	it.First()
	for n, rewritten := range acknowledged {
		if !it.Valid() || !bytes.Equal(it.Key(), stored(keyOf(n))) {
			p.t.Fatalf("replica %d lacks key %d: %v", id, n, it.Error())
		}
		if got := it.Value(); !bytes.Equal(got, valueOf(n, rewritten)) && (rewritten || !bytes.Equal(got, valueOf(n, true))) {
			p.t.Fatalf("replica %d has the wrong value for key %d, whose write was acknowledged: %v", id, n, rewritten)
		}
		it.Next()
	}
	check(p.t, errors.Join(it.Close(), store.Close()))
}
