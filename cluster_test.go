package seemore_test

import (
	"io"
	"sync/atomic"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/seemoretest"
)

// eachKind runs a test in each mode of a hybrid cluster, and on the shapes at the two ends.
func eachKind(t *testing.T, test func(*testing.T, *seemoretest.Cluster)) {
	kinds := map[string]seemoretest.Options{"paxos": {Shape: paxos}, "pbft": {Shape: pbft}}
	for _, mode := range modes {
		kinds[mode.String()] = seemoretest.Options{Mode: mode}
	}
	for name, opts := range kinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, seemoretest.Start(t, newCounter, opts))
		})
	}
}

func TestFailuresUnderLoad(t *testing.T) {
	eachKind(t, func(t *testing.T, c *seemoretest.Cluster) {
		l := startLoad(t, 8, c.Client(), c.Admin())
		l.progress()
		for _, failure := range []func(*testing.T, *seemoretest.Cluster, *load){closePrimary, crashPrimary, crashAll} {
			failure(t, c, l)
			l.progress()
		}
		l.finish(c)
	})
}

func closePrimary(t *testing.T, c *seemoretest.Cluster, l *load) {
	id := status(t, c).Primary
	eventually(t, "the primary reaches a successor", func() bool { return node.Of(c.Replica(id)).Status().Reaches.Len() == len(status(t, c).Replicas) })
	primary := c.Replica(id)
	must(t, primary.Close())
	<-primary.Done()
	// It saw its successor's view before it stopped.
	if s := primary.Status(); s.Primary == id || s.Up || primary.Err() != nil {
		t.Fatalf("after Close: %+v, with error %v", s, primary.Err())
	}
	l.progress()
	c.Restart(id)
}

func crashPrimary(t *testing.T, c *seemoretest.Cluster, l *load) {
	before := status(t, c)
	c.Crash(before.Primary)
	l.progress()
	if after := status(t, c); after.Primary == before.Primary || after.View <= before.View || after.Replicas[before.Primary].Up {
		t.Fatalf("before the crash: %+v\nafter it: %+v", before, after)
	}
	c.Restart(before.Primary)
}

func crashAll(t *testing.T, c *seemoretest.Cluster, _ *load) {
	replicas := status(t, c).Replicas
	for id := range replicas {
		c.Crash(id)
	}
	for id := range replicas {
		c.Restart(id)
	}
}

func TestSwitchesInAllDirectionsUnderLoad(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, newCounter, seemoretest.Options{})
	l := startLoad(t, 9, c.Client(), c.Replica(0).Client(), c.Replica(1).Client())
	lion, dog, peacock := cluster.Lion, cluster.Dog, cluster.Peacock
	for _, mode := range []cluster.Mode{lion, dog, peacock, lion, peacock, dog, lion, dog, dog} {
		must(t, c.Admin().SetMode(patient(t), mode))
		if s := status(t, c); s.Mode != mode || s.Auto {
			t.Fatalf("after a switch to %v: %+v", mode, s)
		}
		l.progress()
	}
	must(t, c.Admin().SetAutoMode(patient(t)))
	l.finish(c)

	for id := range 6 {
		c.Crash(id)
	}
	for id := range 6 {
		c.Restart(id)
	}
	expect(t, c.Client().Query, l.count())
	if s := status(t, c); s.Mode != dog || !s.Auto || s.Reason == "" {
		t.Fatalf("after a restart: %+v", s)
	}
}

func TestPeacockServesWithoutThePrivateCloud(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, newCounter, seemoretest.Options{Mode: cluster.Peacock})
	l := startLoad(t, 4, c.Client())
	l.progress()
	c.Crash(0)
	c.Crash(1)
	l.finish(c)
}

// restorable notes that it was restored.
type restorable struct {
	counter
	restored atomic.Bool
}

func (r *restorable) Restore(snapshot io.Reader) error {
	r.restored.Store(true)
	return r.counter.Restore(snapshot)
}

func TestAReplicaCatchesUpFromASnapshot(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, func(int) seemore.StateMachine { return new(restorable) }, seemoretest.Options{})
	c.Crash(5)
	const count = 200
	for n := range uint64(count) {
		expect(t, c.Client().Apply, n+1)
	}
	c.Restart(5)
	c.CheckConverged()
	if app := c.App(5).(*restorable); app.n.Load() != count || !app.restored.Load() {
		t.Fatalf("the replica's count is %d, want %d; restored: %v", app.n.Load(), count, app.restored.Load())
	}
}

func TestBarrierShowsEveryAcknowledgedWrite(t *testing.T) {
	for _, mode := range modes {
		t.Run(mode.String(), func(t *testing.T) {
			t.Parallel()
			c := seemoretest.Start(t, newCounter, seemoretest.Options{Mode: mode})
			for n := uint64(1); n <= 30; n++ {
				expect(t, c.Client().Apply, n)
				id := int(n % 2)
				must(t, c.Replica(id).Barrier(patient(t)))
				if got := c.App(id).(*counter).n.Load(); got != n {
					t.Fatalf("after write %d and a barrier, replica %d has %d", n, id, got)
				}
			}
		})
	}
}
