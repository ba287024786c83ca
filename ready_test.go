package seemore_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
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
