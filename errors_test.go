package seemore_test

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/seemoretest"
)

// wantError checks that err says text, and wraps exactly these of the library's errors.
func wantError(t *testing.T, err error, text string, kinds ...error) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v, want one that says %q", err, text)
	}
	wanted := errors.Join(kinds...)
	for _, kind := range []error{seemore.ErrNotExecuted, seemore.ErrOutcomeUnknown, seemore.ErrTooLarge, seemore.ErrClosed, context.DeadlineExceeded} {
		if errors.Is(err, kind) != errors.Is(wanted, kind) {
			t.Fatalf("errors.Is(%q, %q) is %v", err, kind, errors.Is(err, kind))
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

func brief(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	t.Cleanup(cancel)
	return ctx
}

// It runs alone: under the race detector, its large copies stall the whole process for over a timeout.
func TestSizeLimits(t *testing.T) {
	c := seemoretest.Start(t, newCounter, seemoretest.Options{Shape: paxos, CheckpointBytes: 64 << 20})
	ctx, client := patient(t), c.Client()

	must(t, errorOf(client.Apply(ctx, make([]byte, seemore.MaxOperationSize))))
	wantError(t, errorOf(client.Apply(ctx, make([]byte, seemore.MaxOperationSize+1))), "2097153 bytes", seemore.ErrNotExecuted, seemore.ErrTooLarge)
	if result, err := client.Query(ctx, []byte("pad 16777208")); err != nil || len(result) != seemore.MaxResultSize {
		t.Fatalf("the largest result came as %d bytes, %v", len(result), err)
	}
	wantError(t, errorOf(client.Query(ctx, []byte("pad 16777209"))), "ran, but its result", seemore.ErrTooLarge)
	expect(t, client.Query, 1)
}

func TestRolesAndClosing(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, newCounter, seemoretest.Options{})
	ctx, client := patient(t), c.Client()
	expect(t, client.Apply, 1)

	ended, cancel := context.WithCancel(ctx)
	cancel()
	wantError(t, errorOf(client.Apply(ended, nil)), "canceled", seemore.ErrNotExecuted)

	wantError(t, client.SetMode(ctx, cluster.Dog), "admin folder", seemore.ErrNotExecuted)
	wantError(t, c.Admin().SetMode(ctx, cluster.Mode(9)), "mode", seemore.ErrNotExecuted)
	wantError(t, errorOf(c.Replica(2).Client().Apply(ctx, nil)), "public replica", seemore.ErrNotExecuted, seemore.ErrClosed)
	wantError(t, c.Replica(2).Barrier(ctx), "public replica")
	wantError(t, errorOf(seemore.Dial(filepath.Join(c.Dir(), "replica-0"))), "holds a replica's key")
	wantError(t, errorOf(seemore.StartReplica(filepath.Join(c.Dir(), "client"), new(counter), seemore.ReplicaOptions{})), "client's key")
	wantError(t, errorOf(seemore.StartReplica(filepath.Join(c.Dir(), "replica-0"), new(counter), seemore.ReplicaOptions{})), "already running")
	expect(t, client.Query, 1)

	home := c.Replica(1).Client()
	must(t, home.Close())
	expect(t, c.Replica(1).Client().Apply, 2)
	home = c.Replica(1).Client()
	must(t, c.Replica(1).Close())
	wantError(t, errorOf(home.Apply(ctx, nil)), "replica has stopped", seemore.ErrNotExecuted, seemore.ErrClosed)
	wantError(t, c.Replica(1).Barrier(ctx), "replica has stopped", seemore.ErrClosed)
	must(t, client.Close())
	wantError(t, errorOf(client.Apply(ctx, nil)), "closed", seemore.ErrNotExecuted, seemore.ErrClosed)
	wantError(t, errorOf(client.Status(ctx)), "closed", seemore.ErrClosed)
}

func TestWithoutAQuorum(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, newCounter, seemoretest.Options{Timeout: 400 * time.Millisecond})
	expect(t, c.Client().Apply, 1)
	for _, id := range []int{3, 4, 5} {
		c.Crash(id)
	}
	eventually(t, "the loss is noticed", func() bool {
		up := 0
		for id := range 2 {
			s, err := c.Replica(id).Client().Status(t.Context())
			must(t, err)
			for _, r := range s.Replicas[3:] {
				if r.Up {
					up++
				}
			}
		}
		return up == 0
	})
	before := status(t, c)
	if before.Primary < 0 || !before.Replicas[2].Up || before.Replicas[3].Up || before.Replicas[3].Problem == "" {
		t.Fatalf("status without a quorum: %+v", before)
	}

	err := errorOf(c.Client().Apply(brief(t), nil))
	for _, name := range []string{"replica 3", "replica 4", "replica 5"} {
		wantError(t, err, name, seemore.ErrOutcomeUnknown, context.DeadlineExceeded)
	}
	// The private replicas confirm a read by themselves, and it does not see the write that waits.
	expect(t, c.Client().Query, 1)
	// These clients have no session yet, so their operations never leave.
	wantError(t, errorOf(c.Admin().Apply(brief(t), nil)), "replica 3", seemore.ErrNotExecuted, context.DeadlineExceeded)
	wantError(t, errorOf(c.Replica(1).Client().Apply(brief(t), nil)), "replica 3", seemore.ErrNotExecuted, context.DeadlineExceeded)

	wantError(t, c.Admin().SetMode(patient(t), cluster.Dog), "too few replicas", seemore.ErrNotExecuted)
	if after := status(t, c); after.View != before.View || after.Mode != cluster.Lion {
		t.Fatalf("a refused switch changed %+v to %+v", before, after)
	}

	c.Crash(1)
	wantError(t, errorOf(c.Client().Query(brief(t), nil)), "replica 3", seemore.ErrNotExecuted, context.DeadlineExceeded)
	var waiting sync.WaitGroup
	waiting.Go(func() { err = errorOf(c.Client().Query(t.Context(), nil)) })
	must(t, c.Client().Close())
	waiting.Wait()
	wantError(t, err, "closed", seemore.ErrNotExecuted, seemore.ErrClosed)
}

func TestShapesWithOneMode(t *testing.T) {
	t.Parallel()
	for mode, shape := range map[cluster.Mode]cluster.Shape{cluster.Lion: {Private: 1}, cluster.Peacock: pbft} {
		// The embedded interface hides the counter's Query.
		c := seemoretest.Start(t, func(int) seemore.StateMachine { return struct{ seemore.StateMachine }{new(counter)} }, seemoretest.Options{Shape: shape})
		must(t, c.Admin().SetMode(patient(t), mode))
		wantError(t, c.Admin().SetMode(patient(t), cluster.Dog), "", seemore.ErrNotExecuted)
		wantError(t, c.Admin().SetAutoMode(patient(t)), "", seemore.ErrNotExecuted)
		expect(t, c.Client().Apply, 1)
		wantError(t, errorOf(c.Client().Query(patient(t), nil)), "no Query method", seemore.ErrNotExecuted)
	}
}

// More is offered than a client or a replica holds, and every call still gets through once.
func TestOverloadMakesCallersWait(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, newCounter, seemoretest.Options{Shape: cluster.Shape{Private: 1}, CheckpointBytes: 64 << 20})
	ctx := patient(t)
	var all sync.WaitGroup
	var count uint64
	offer := func(client *seemore.Client, calls int, op []byte) {
		for range calls {
			count++
			all.Go(func() {
				if _, err := client.Apply(ctx, op); err != nil {
					t.Error(err)
				}
			})
		}
	}
	for range 6 {
		client, err := seemore.Dial(filepath.Join(c.Dir(), "client"))
		must(t, err)
		t.Cleanup(func() { must(t, client.Close()) })
		offer(client, 3, make([]byte, seemore.MaxOperationSize))
	}
	offer(c.Client(), 17000, nil)
	offer(c.Admin(), 8, []byte("pad 600000")) // a reply has room for only two of these
	all.Wait()
	expect(t, c.Client().Query, count)
}

func TestAResultBelongsToItsCaller(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, newCounter, seemoretest.Options{Shape: paxos, CheckpointBytes: 1})
	// Snapshots hold the latest replies, so one that a caller changed would show as drift.
	for range 5 {
		result, err := c.Replica(0).Client().Apply(patient(t), nil)
		must(t, err)
		clear(result)
	}
	last := c.Replica(0).Status().Executed
	eventually(t, "the others agree with its snapshot", func() bool { return c.Replica(0).Status().Checkpoint >= last })
	c.CheckConverged()
}
