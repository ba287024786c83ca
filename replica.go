package seemore

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/kv"
)

// ReplicaOptions are a replica's own settings. The zero value works. What all replicas must
// agree on is in the cluster file.
type ReplicaOptions struct {
	// Logger gets view changes, catch-ups, alarms and evidence, and never an operation or a
	// result. With nil, nothing is logged.
	Logger *slog.Logger
	// Listen is the address to bind, if it is not the one in the cluster file.
	Listen string
	// Listener is used instead of binding an address. Once started, the replica closes it.
	Listener net.Listener
	// Application names the state machine, in up to 64 bytes of printable text. The cluster records
	// the name, and refuses a replica that gives another, with [ErrWrongApplication]. Keep it the
	// same from one version of your program to the next.
	Application string
}

// ErrWrongApplication is why a replica stops, or does not start, in another application's cluster.
var ErrWrongApplication = node.ErrWrongApplication

type handle = node.Handle

// Replica is a running member of a cluster. It is safe for concurrent use.
type Replica struct {
	handle

	mu      sync.Mutex
	client  *Client
	handler http.Handler
	// ready is set once a barrier has passed.
	ready atomic.Bool
}

// StartReplica runs the replica whose folder is dir. app must be empty, unless it is a
// [DiskStateMachine]: the replica brings it up to date in the background. StartReplica does not
// wait for that, or for the other replicas.
// So call [Replica.Barrier] or [Replica.AwaitReady] before you read app directly. The Query of a
// [kv.Store] does so by itself.
//
// A public replica of a sealed cluster never calls app, which may be nil there.
func StartReplica(dir string, app StateMachine, opts ReplicaOptions) (*Replica, error) {
	folder, err := cluster.Open(dir)
	if err != nil {
		return nil, err
	}
	return startReplica(folder, app, opts)
}

func startReplica(folder *cluster.Folder, app StateMachine, opts ReplicaOptions) (*Replica, error) {
	if store, ok := app.(*kv.Store); ok && store != nil && folder.Role == cluster.RoleReplica {
		return startWithStore(folder, store, opts)
	}
	n, err := node.Start(node.Config{
		Folder: folder, Listen: opts.Listen, Listener: opts.Listener, Logger: opts.Logger,
		App: app, Application: opts.Application, Extensions: extensionsOf(app),
	})
	if err != nil {
		return nil, err
	}
	return &Replica{handle: n.Handle()}, nil
}

// Close stops the replica, and frees its folder and its port. A primary first hands over, if
// another replica can take its place. Once Close returns, the state machine is no longer called.
func (r *Replica) Close() error { return node.Of(r).Close() }

// Done is closed once the replica has stopped, by Close or by itself.
func (r *Replica) Done() <-chan struct{} { return node.Of(r).Done() }

// Err returns why the replica stopped by itself, and what to do about it: its disk failed, its
// peers refused it, or its state drifted from theirs. Otherwise it is nil.
func (r *Replica) Err() error { return node.Of(r).Err() }

// Status reports where the replica stands. It asks no other replica.
func (r *Replica) Status() ReplicaStatus {
	s := node.Of(r).Status()
	return replicaStatus(s.Membership, int(s.Self), client.Answer{Up: !node.Of(r).Stopped(), Report: &s.StatusReport, Extension: &s.Extension})
}

// Client returns a client that goes through this replica, without a connection of its own.
// When one of its calls returns a result, this replica's state machine has executed it.
//
// Every call returns the same client, until that is closed. It closes with the replica. On a
// public replica, which nobody trusts, all its calls fail.
func (r *Replica) Client() *Client {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.client == nil || r.client.inner.Closed() {
		r.client = &Client{inner: client.InProcess(node.Of(r))}
	}
	return r.client
}

// Barrier returns once this replica's state machine has applied every write that any client had
// acknowledged before the call. Reading it directly is then linearizable, under a lock of the
// application's own. Barrier needs a quorum, and fails on a public replica. It may take 20 ms to
// notice that ctx has ended.
func (r *Replica) Barrier(ctx context.Context) error {
	err := node.Of(r).Barrier(ctx)
	if err != nil && node.Of(r).Stopped() {
		return fmt.Errorf("%w: %w", ErrClosed, err)
	}
	if err == nil && !r.ready.Load() {
		r.ready.Store(true)
	}
	return err
}
