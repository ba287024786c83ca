package seemore_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/kv"
	"github.com/seemore-smr/seemore/seemoretest"
)

func TestADirectReadAfterAwaitReadyNeverGoesBack(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, func(int) seemore.StateMachine { return kv.NewStore() }, seemoretest.Options{})
	var served int64
	for range 50 {
		var err error
		if served, err = kv.NewClient(c.Replica(1).Client()).Put(t.Context(), []byte("k"), nil); err != nil {
			t.Fatal(err)
		}
	}
	for id := range 6 {
		c.Crash(id)
	}
	c.Restart(1)
	brief, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if err := c.Replica(1).AwaitReady(brief); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("a replica without peers: %v", err)
	}
	others := []int{0, 2, 3, 4, 5}
	for _, id := range others {
		c.Restart(id)
	}
	if err := c.Replica(1).AwaitReady(t.Context()); err != nil {
		t.Fatal(err)
	}
	if revision := (*mvcc.Store)(c.App(1).(*kv.Store)).Status().Revision; revision != served {
		t.Fatalf("the store is at revision %d, and had served %d", revision, served)
	}
	for _, id := range others {
		c.Crash(id)
	}
	if err := c.Replica(1).AwaitReady(brief); err != nil {
		t.Fatalf("a replica that has been ready: %v", err)
	}
}

// local reads a store without asking the cluster.
type local struct {
	kv.Doer
	store seemore.Querier
}

func (l local) Query(_ context.Context, query []byte) ([]byte, error) {
	return l.store.Query(query), nil
}

func TestADirectQueryOfTheStoreNeverGoesBack(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, func(int) seemore.StateMachine { return kv.NewStore() }, seemoretest.Options{})
	get := func(id int) (found bool, err error) {
		_, found, err = kv.NewClient(local{store: c.App(id).(*kv.Store)}).Get(t.Context(), []byte("k"))
		return found, err
	}
	if _, err := kv.NewClient(c.Client()).Put(t.Context(), []byte("k"), nil); err != nil {
		t.Fatal(err)
	}
	// With no private replica up, this query goes into the log, where the next start meets it.
	if err := c.Admin().SetMode(t.Context(), cluster.Peacock); err != nil {
		t.Fatal(err)
	}
	c.Crash(0)
	c.Crash(1)
	if _, _, err := kv.NewClient(c.Client()).Get(t.Context(), []byte("k")); err != nil {
		t.Fatal(err)
	}
	if _, err := get(2); err != nil {
		t.Fatalf("a public replica, which cannot tell when it has caught up: %v", err)
	}
	for id := range 6 {
		c.Crash(id)
	}

	c.Restart(1)
	alone := make(chan error)
	go func() { _, err := get(1); alone <- err }()
	c.Crash(1)
	if err := <-alone; !errors.Is(err, kv.ErrNotReady) {
		t.Fatalf("a replica that has met no peer: %v", err)
	}
	for _, id := range []int{5, 4, 3, 2, 0, 1} {
		c.Restart(id)
	}
	if found, err := get(1); err != nil || !found {
		t.Fatalf("just after a start: found is %v, %v", found, err)
	}
	c.CheckConverged()
	for id := range 6 {
		c.Crash(id)
	}
	if found, err := get(1); err != nil || !found {
		t.Fatalf("a replica that has been ready: found is %v, %v", found, err)
	}
}
