package seemore_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/seemoretest"
)

func stopped(t *testing.T, r *seemore.Replica) error {
	t.Helper()
	select {
	case <-r.Done():
	case <-patient(t).Done():
		t.Fatal("the replica goes on")
	}
	return r.Err()
}

// othersCarryOn checks that the fault stopped one replica alone.
func othersCarryOn(t *testing.T, c *seemoretest.Cluster, faulty int) {
	t.Helper()
	must(t, errorOf(c.Client().Apply(patient(t), nil)))
	for id := range 6 {
		if s := c.Replica(id).Status(); id != faulty && !s.Up {
			t.Errorf("replica %d stopped too: %v", id, c.Replica(id).Err())
		}
	}
}

func TestADamagedFolderStopsItsReplica(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, newCounter, seemoretest.Options{CheckpointBytes: 64 << 20})
	marker := []byte("an operation to damage")
	must(t, errorOf(c.Client().Apply(patient(t), marker)))
	// Later syncs show that the record is no torn tail.
	for n := range uint64(40) {
		expect(t, c.Client().Apply, n+2)
	}
	c.CheckConverged()
	c.Crash(5)
	dir := filepath.Join(c.Dir(), "replica-5")
	data := filepath.Join(dir, "data")
	start := func() error {
		return errorOf(seemore.StartReplica(dir, new(counter), seemore.ReplicaOptions{Listen: "127.0.0.1:0"}))
	}

	files, err := filepath.Glob(filepath.Join(data, "log", "*"))
	must(t, err)
	for _, file := range files {
		content, err := os.ReadFile(file)
		must(t, err)
		if i := bytes.Index(content, marker); i >= 0 {
			content[i] ^= 1
			must(t, os.WriteFile(file, content, 0o600))
		}
	}
	wantError(t, start(), "replace")

	must(t, os.RemoveAll(data))
	wantError(t, start(), "its disk is mounted")

	// An empty data folder is what a wipe leaves, and what a second copy from init has.
	must(t, os.Mkdir(data, 0o700))
	c.Restart(5)
	wantError(t, stopped(t, c.Replica(5)), "original folder")
	othersCarryOn(t, c, 5)
}

func TestDriftStopsItsReplica(t *testing.T) {
	for name, id := range map[string]int{"private": 1, "public": 4} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := seemoretest.Start(t, newCounter, seemoretest.Options{CheckpointBytes: 32 << 10})
			c.App(id).(*counter).n.Add(1000)
			for range 8 {
				must(t, errorOf(c.Client().Apply(patient(t), nil)))
			}
			wantError(t, stopped(t, c.Replica(id)), "not deterministic")
			othersCarryOn(t, c, id)
		})
	}
}

var errNoSnapshot = errors.New("no snapshot today")

type unsavable struct{ counter }

func (*unsavable) Snapshot() (io.WriterTo, error) { return nil, errNoSnapshot }

func TestAFailedSnapshotStopsItsReplica(t *testing.T) {
	t.Parallel()
	opts := seemoretest.Options{Shape: cluster.Shape{Private: 1}, CheckpointBytes: 1}
	c := seemoretest.Start(t, func(int) seemore.StateMachine { return new(unsavable) }, opts)
	if _, err := c.Replica(0).Client().Apply(patient(t), nil); !errors.Is(err, seemore.ErrClosed) {
		t.Fatalf("Apply gave %v", err)
	}
	if err := stopped(t, c.Replica(0)); !errors.Is(err, errNoSnapshot) {
		t.Fatalf("it stopped with %v", err)
	}
}
