package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/child"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/internal/slowdisk"
	"github.com/seemore-smr/seemore/lab/internal/sockets"
)

// waitLimit bounds every wait. It only turns a hang into a failure.
const waitLimit = 60 * time.Second

// A replica has the same port on several loopback hosts.
const (
	advertisedHost = "127.0.0.1"
	listenHost     = "127.0.0.2" // behind its proxy
	etcdHost       = "127.0.0.3"
	nowhereHost    = "127.0.0.4" // nothing listens here
)

func on(host string, r cluster.Replica) string {
	_, port, _ := net.SplitHostPort(r.Address) // the cluster file was validated
	return net.JoinHostPort(host, port)
}

// testbed is a cluster of real processes. Replicas are named by id. Its first failure ends ctx,
// after which its methods return at once.
type testbed struct {
	ctx  context.Context
	fail context.CancelCauseFunc

	binary, dir string
	config      cluster.Config
	admin       *seemore.Client
	network     *network               // nil if replicas reach each other directly
	disks       map[int]*slowdisk.Disk // for the replicas that are started next; may be nil
	etcd        bool
	tally       tally
	cleanups    []func()

	mu        sync.Mutex
	processes map[int]*process
	suspects  map[int]bool // were hijacked since the others last started
}

// newTestbed runs seemore init, and starts no replica. The caller closes it, also after a failure.
func newTestbed(ctx context.Context, o options, defaults ...string) *testbed {
	b := &testbed{binary: o.binary, processes: map[int]*process{}, suspects: map[int]bool{}}
	b.ctx, b.fail = context.WithCancelCause(ctx)
	var err error
	if b.dir, err = os.MkdirTemp(o.dir, "cluster-"); !b.ok(err) {
		return b
	}
	if b.binary, err = filepath.Abs(b.binary); !b.ok(err) {
		return b
	}
	firstPort, release, err := proctest.ReservePorts()
	if !b.ok(err) {
		return b
	}
	b.atClose(release)
	b.command(slices.Concat([]string{"init", ".", "--base-port", strconv.Itoa(firstPort)}, defaults, o.initFlags)...)
	if folder := b.folder("admin"); folder != nil {
		b.config, b.admin = folder.Config, b.dial("admin")
	}
	for _, r := range b.config.Replicas {
		if r.Address != on(advertisedHost, r) {
			b.failf("the fault runner stays on %s, and replica %d is at %s", advertisedHost, r.ID, r.Address)
		}
	}
	b.etcd = o.etcd && b.config.Shape().Private > 0
	return b
}

func (b *testbed) atClose(f func()) { b.cleanups = append(b.cleanups, f) }

var errClosed = errors.New("closed")

// close ends every process, and returns the first failure.
func (b *testbed) close() error {
	b.fail(errClosed)
	b.kill(b.all()...)
	for _, cleanup := range slices.Backward(b.cleanups) {
		cleanup()
	}
	if err := context.Cause(b.ctx); !errors.Is(err, errClosed) {
		return err
	}
	return nil
}

func (b *testbed) failf(format string, args ...any) { b.fail(fmt.Errorf(format, args...)) }

func (b *testbed) failed() bool { return b.ctx.Err() != nil }

// ok makes an error a failure.
func (b *testbed) ok(err error) bool {
	if err != nil {
		b.fail(err)
	}
	return err == nil
}

func (b *testbed) sleep(d time.Duration) { pace.Sleep(b.ctx, d) }

// await polls until unmet returns nil. Its last error explains a failure.
func (b *testbed) await(what string, unmet func() error) {
	for deadline := time.Now().Add(waitLimit); !b.failed(); b.sleep(100 * time.Millisecond) {
		err := unmet()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			b.failf("waited %v for %s: %w", waitLimit, what, err)
		}
	}
}

// command runs seemore in the cluster's directory, and returns its output.
func (b *testbed) command(args ...string) string {
	cmd := exec.CommandContext(b.ctx, b.binary, args...)
	cmd.Dir = b.dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		b.failf("seemore %s: %w\n%s", strings.Join(args, " "), err, out)
	}
	return string(out)
}

func (b *testbed) folder(name string) *cluster.Folder {
	folder, err := cluster.Open(filepath.Join(b.dir, name))
	b.ok(err)
	return folder
}

func folderOf(id int) string { return fmt.Sprint("replica-", id) }

func (b *testbed) dial(name string) *seemore.Client {
	client, err := seemore.Dial(filepath.Join(b.dir, name))
	if b.ok(err) {
		b.atClose(func() { _ = client.Close() })
	}
	return client
}

func (b *testbed) replica(id int) cluster.Replica {
	return b.config.Replicas[slices.IndexFunc(b.config.Replicas, func(r cluster.Replica) bool { return r.ID == id })]
}

func (b *testbed) all() []int { return append(b.cloud(cluster.Private), b.cloud(cluster.Public)...) }

func (b *testbed) cloud(trust cluster.Trust) (ids []int) {
	for _, r := range b.config.Replicas {
		if r.Trust == trust {
			ids = append(ids, r.ID)
		}
	}
	return ids
}

func (b *testbed) process(id int) *process {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.processes[id]
}

// start starts replicas, and waits until they listen.
func (b *testbed) start(ids ...int) {
	for _, id := range ids {
		if !b.failed() {
			b.spawn(b.replica(id))
		}
	}
	for _, id := range ids {
		if b.failed() {
			return
		}
		select {
		case <-b.process(id).serving:
		case <-b.ctx.Done():
		case <-time.After(waitLimit):
			b.failf("replica %d did not start in %v", id, waitLimit)
		}
	}
}

func (b *testbed) spawn(r cluster.Replica) {
	cmd := exec.Command(b.binary, "serve", folderOf(r.ID))
	cmd.Dir = b.dir
	if b.network != nil {
		b.ok(b.network.front(r))
		cmd.Args = append(cmd.Args, "--listen", on(listenHost, r))
	}
	if b.etcd && r.Trust == cluster.Private {
		cmd.Args = append(cmd.Args, "--etcd-listen", on(etcdHost, r))
	}
	// The proxies must know the process before its first connection.
	b.mu.Lock()
	defer b.mu.Unlock()
	p, err := spawn(b.starter(r.ID), cmd, filepath.Join(b.dir, folderOf(r.ID)+".log"),
		func(line string) { b.readLog(r.ID, line) },
		func(cause error) { b.failf("replica %d ended by itself: %w", r.ID, cause) })
	if b.ok(err) {
		b.processes[r.ID] = p
	}
}

// starter puts a replica's process on its disk, if it has one.
func (b *testbed) starter(id int) starter {
	if disk := b.disks[id]; disk != nil {
		return disk.Start
	}
	return child.Start
}

func (b *testbed) signal(sig syscall.Signal, ids ...int) {
	for _, id := range ids {
		if p := b.process(id); p != nil {
			p.signal(sig)
		}
	}
}

// kill sends SIGKILL to all the replicas, and then waits until they are gone.
func (b *testbed) kill(ids ...int) {
	b.signal(syscall.SIGKILL, ids...)
	for _, id := range ids {
		if p := b.process(id); p != nil {
			<-p.Done()
		}
	}
}

// terminate stops a replica as an operator would.
func (b *testbed) terminate(id int) {
	p := b.process(id)
	p.signal(syscall.SIGTERM)
	select {
	case <-p.Done():
		if !p.State().Success() {
			b.failf("after SIGTERM replica %d ended with %v", id, p.State())
		}
	case <-b.ctx.Done():
	case <-time.After(waitLimit):
		b.failf("replica %d outlived SIGTERM by %v", id, waitLimit)
	}
}

// addNetwork puts a proxy in front of each replica that is started from now on. The far replicas
// are behind one shared link.
func (b *testbed) addNetwork(far []int) {
	b.network = newNetwork(b.dialler, far)
	b.atClose(b.network.close)
}

// addDisks lets the syncs of each replica that is started from now on be delayed.
func (b *testbed) addDisks() {
	b.disks = map[int]*slowdisk.Disk{}
	for _, id := range b.all() {
		b.disks[id] = new(slowdisk.Disk)
	}
}

// dialler returns the replica that opened a connection, or clients.
func (b *testbed) dialler(conn net.Conn) int {
	socket, err := sockets.FarEnd(conn)
	if !b.ok(err) || socket == 0 {
		return clients
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for id, p := range b.processes {
		if sockets.Holds(p.PID(), socket) {
			return id
		}
	}
	return clients
}
