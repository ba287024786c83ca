// Package seemoretest runs a whole cluster inside a test, so that an application can try its
// state machine through crashes, restarts, mode switches, cut links and a lying replica.
//
// The replicas are the real ones, with TLS on loopback ports that the system picks, and with
// their data in the test's temporary folder. Everything stops when the test ends.
package seemoretest

import (
	"cmp"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
)

// Options describe a cluster. The zero value is 2 private and 4 public replicas in Lion mode,
// which survive one crash and one liar.
type Options struct {
	// Shape is how many replicas there are, and how many may fail.
	Shape cluster.Shape
	// Mode is the first mode.
	Mode cluster.Mode
	// Timeout is how long a primary may be silent before it is suspected.
	Timeout time.Duration
	// CheckpointBytes is the least log between two snapshots. The default, 256 KiB, is so small
	// that a test of a few dozen operations has the state machine take one.
	CheckpointBytes int64
	// Sealed keeps the data from public replicas, whose state machines then stay empty.
	Sealed bool
	// LocalCommit is [cluster.Config.LocalCommit].
	LocalCommit bool
	// Logger gets the replicas' lines. By default they are shown if the test fails.
	Logger *slog.Logger
	// Application is the replicas' [seemore.ReplicaOptions.Application].
	Application string
	// DirectLinks connects the replicas without the relays that let a test cut and delay links.
	// It is for benchmarks.
	DirectLinks bool
}

const defaultCheckpointBytes = 256 << 10

// Cluster is a running cluster. Replicas have the ids 0, 1, and so on, the private ones first.
// Its methods end the test when they fail, so they belong on the test's own goroutine.
type Cluster struct {
	tb     testing.TB
	dir    string
	newApp func(id int) seemore.StateMachine
	logger *slog.Logger

	shape     cluster.Shape
	addresses []string
	network   *network // nil with direct links
	name      string   // the application's

	mu            sync.Mutex
	members       []*member
	client, admin *seemore.Client
}

type member struct {
	port    *port
	lies    *atomic.Bool
	app     seemore.StateMachine
	replica *seemore.Replica
}

// Start starts a cluster. newApp returns an empty state machine for a replica. It is called
// again for each restart, and by CheckConverged with the id [Scratch]. For a
// [seemore.DiskStateMachine] it opens that id's database, once it has closed the last run's.
func Start(tb testing.TB, newApp func(id int) seemore.StateMachine, opts Options) *Cluster {
	tb.Helper()
	shape := cmp.Or(opts.Shape, cluster.Shape{Private: 2, Public: 4, Crash: 1, Byzantine: 1})
	c := &Cluster{tb: tb, dir: filepath.Join(tb.TempDir(), "cluster"), newApp: newApp, logger: opts.Logger}
	if c.logger == nil {
		c.logger = logOnFailure(tb)
	}
	tb.Cleanup(c.stop)
	c.check(shape.Validate())
	var addresses []string
	for range shape.Size() {
		p, err := openPort()
		c.check(err)
		c.members, addresses = append(c.members, &member{port: p, lies: new(atomic.Bool)}), append(addresses, p.Addr().String())
	}
	if c.shape, c.addresses, c.name = shape, addresses, opts.Application; !opts.DirectLinks {
		c.network = newNetwork(shape.Size())
	}
	_, err := cluster.Init(c.dir, cluster.Spec{
		Crash: shape.Crash, Byzantine: shape.Byzantine, PublicCrash: shape.PublicCrash, LionOnly: shape.LionOnly,
		Private: addresses[:shape.Private], Public: addresses[shape.Private:],
		Sealed: opts.Sealed, LocalCommit: opts.LocalCommit, Mode: opts.Mode, Timeout: opts.Timeout, CheckpointBytes: cmp.Or(opts.CheckpointBytes, defaultCheckpointBytes),
	})
	c.check(err)
	for id := range c.members {
		c.Restart(id)
	}
	return c
}

func (c *Cluster) check(err error) {
	c.tb.Helper()
	if err != nil {
		c.tb.Fatalf("seemoretest: %v", err)
	}
}

func (c *Cluster) member(id int) member {
	c.tb.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	if id < 0 || id >= len(c.members) {
		c.tb.Fatalf("seemoretest: there is no replica %d, only 0 to %d", id, len(c.members)-1)
	}
	return *c.members[id]
}

// Dir returns the folder that holds replica-0 and its kind, client and admin.
func (c *Cluster) Dir() string { return c.dir }

// Client returns the cluster's shared client.
func (c *Cluster) Client() *seemore.Client {
	c.tb.Helper()
	return c.dial(&c.client, "client")
}

// Admin returns the shared client with the operator's key.
func (c *Cluster) Admin() *seemore.Client {
	c.tb.Helper()
	return c.dial(&c.admin, "admin")
}

func (c *Cluster) dial(client **seemore.Client, folder string) *seemore.Client {
	c.tb.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	if *client == nil {
		var err error
		*client, err = seemore.Dial(filepath.Join(c.dir, folder))
		c.check(err)
	}
	return *client
}

// Replica returns a replica's latest run, which may have stopped.
func (c *Cluster) Replica(id int) *seemore.Replica {
	c.tb.Helper()
	return c.member(id).replica
}

// App returns the state machine of a replica's latest run. While the replica runs, it calls the
// state machine on goroutines of its own.
func (c *Cluster) App(id int) seemore.StateMachine {
	c.tb.Helper()
	return c.member(id).app
}

// Crash stops a replica as if its process were killed: it hands nothing over, and loses what it
// had not yet written.
func (c *Cluster) Crash(id int) {
	c.tb.Helper()
	if r := c.Replica(id); r != nil {
		c.check(node.Of(r).Crash())
	}
}

// Restart starts a replica on its folder, with a new state machine. If it runs, it crashes first.
func (c *Cluster) Restart(id int) {
	c.tb.Helper()
	c.Crash(id)
	app, listener := c.newApp(id), attachment{c.member(id).port.lease(), c, id}
	dir := filepath.Join(c.dir, fmt.Sprint("replica-", id))
	replica, err := seemore.StartReplica(dir, app, seemore.ReplicaOptions{Logger: c.logger, Listener: listener, Application: c.name})
	if err != nil {
		_ = listener.Close() // it never fails
	}
	c.check(err)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members[id].app, c.members[id].replica = app, replica
}

func (c *Cluster) stop() {
	var all sync.WaitGroup
	for _, client := range []*seemore.Client{c.client, c.admin} {
		if client != nil {
			all.Go(func() { _ = client.Close() })
		}
	}
	for id, m := range c.members {
		all.Go(func() {
			defer m.port.close()
			if m.replica == nil {
				return
			}
			if err := node.Of(m.replica).Crash(); err != nil {
				c.tb.Errorf("seemoretest: stopping replica %d: %v", id, err)
			}
		})
	}
	all.Wait()
	if c.network != nil {
		c.network.close()
	}
}
