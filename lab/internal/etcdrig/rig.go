// Package etcdrig runs six real replicas for a test, with the etcd API on the two private ones.
package etcdrig

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/internal/slowdisk"
)

// Private is the number of private replicas, which have the first ids.
const Private = 2

// Rig is a cluster of real processes. Use it from the test's goroutine only.
type Rig struct {
	*proctest.Cluster
	// Endpoints are where the private replicas serve the API, and Flags what else they are started with.
	Endpoints, Flags []string
	// Disk, if set, delays the syncs of the replicas that start afterwards.
	Disk *slowdisk.Disk

	tb        testing.TB
	processes map[int]*proctest.Process
}

// New runs seemore init with these flags. It starts no replica.
func New(tb testing.TB, initFlags ...string) *Rig {
	tb.Helper()
	r := &Rig{Cluster: proctest.Init(tb, initFlags...), tb: tb, processes: map[int]*proctest.Process{}}
	port := proctest.FreePorts(tb)
	for id := range Private {
		r.Endpoints = append(r.Endpoints, "http://"+proctest.Loopback(port+id))
	}
	return r
}

// Start starts replicas, and waits until they listen.
func (r *Rig) Start(ids ...int) {
	r.tb.Helper()
	for _, id := range ids {
		args := []string{"serve", fmt.Sprint("replica-", id), "--supervised"}
		if id < Private {
			args = slices.Concat(args, []string{"--listen-client-urls", r.Endpoints[id]}, r.Flags)
		}
		if r.Disk != nil {
			r.processes[id] = r.RunOn(r.Disk, args...)
		} else {
			r.processes[id] = r.Run(args...)
		}
	}
	for _, id := range ids {
		r.processes[id].AwaitOutput("is serving on")
	}
}

// Replica returns the latest process of a replica.
func (r *Rig) Replica(id int) *proctest.Process { return r.processes[id] }

// Kill ends replicas at one stroke. It fails the test if one had already ended by itself.
func (r *Rig) Kill(ids ...int) {
	r.tb.Helper()
	r.signal(syscall.SIGKILL, ids)
	for _, id := range ids {
		r.processes[id].Expect(-1, "")
	}
}

// Pause freezes replicas, with their connections open.
func (r *Rig) Pause(ids ...int) { r.signal(syscall.SIGSTOP, ids) }

// Resume lets paused replicas go on.
func (r *Rig) Resume(ids ...int) { r.signal(syscall.SIGCONT, ids) }

func (r *Rig) signal(sig syscall.Signal, ids []int) {
	for _, id := range ids {
		r.processes[id].Signal(sig)
	}
}

// Client returns an etcd client of some private replicas. It reconnects without a pause, so that
// it meets a replica that has only just started.
func (r *Rig) Client(ids ...int) *clientv3.Client {
	r.tb.Helper()
	eager := grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: time.Millisecond, Multiplier: 1, MaxDelay: time.Millisecond}, MinConnectTimeout: proctest.WaitLimit}
	config := clientv3.Config{Logger: zap.NewNop(), MaxCallSendMsgSize: 16 << 20, DialOptions: []grpc.DialOption{grpc.WithConnectParams(eager)}}
	for _, id := range ids {
		config.Endpoints = append(config.Endpoints, r.Endpoints[id])
	}
	client, err := clientv3.New(config)
	if err != nil {
		r.tb.Fatal(err)
	}
	r.tb.Cleanup(func() { _ = client.Close() })
	return client
}

// Context turns a call that hangs into a failure.
func (r *Rig) Context() context.Context {
	ctx, cancel := context.WithTimeout(r.tb.Context(), proctest.WaitLimit)
	r.tb.Cleanup(cancel)
	return ctx
}
