package seemoretest_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/kv"
	"github.com/seemore-smr/seemore/seemoretest"
)

func newStore(int) seemore.StateMachine { return kv.NewStore() }

// put returns the store's revision, which shows a false result or a write that ran twice.
func put(t *testing.T, c *seemoretest.Cluster, within time.Duration) (int64, error) {
	ctx, cancel := context.WithTimeout(t.Context(), within)
	defer cancel()
	return kv.NewClient(c.Client()).Put(ctx, []byte("k"), nil)
}

func mustPut(t *testing.T, c *seemoretest.Cluster) int64 {
	t.Helper()
	revision, err := put(t, c, time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	return revision
}

func TestLinksCanBeCutAndDelayed(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, newStore, seemoretest.Options{Timeout: 500 * time.Millisecond})
	mustPut(t, c)
	c.CutWAN()
	if _, err := put(t, c, 300*time.Millisecond); !errors.Is(err, seemore.ErrOutcomeUnknown) {
		t.Fatalf("a write without the public cloud gave %v", err)
	}
	c.Heal()
	c.DelayWAN(60 * time.Millisecond)
	mustPut(t, c)
	began := time.Now()
	if mustPut(t, c); time.Since(began) < 60*time.Millisecond {
		t.Errorf("a write crossed the WAN and back in %v", time.Since(began))
	}
	c.DelayWAN(0)
	old := c.Replica(1).Status().Primary
	c.Isolate(old)
	c.Cut(4, 5)
	if mustPut(t, c); c.Replica(1-old).Status().Primary == old {
		t.Error("an isolated replica is still the primary")
	}
	c.Heal()
	c.CheckConverged()
}

func TestALiarIsCaughtAndChangesNoResult(t *testing.T) {
	t.Parallel()
	for _, mode := range []cluster.Mode{cluster.Lion, cluster.Dog, cluster.Peacock} {
		t.Run(fmt.Sprint(mode), func(t *testing.T) {
			c := seemoretest.Start(t, newStore, seemoretest.Options{Mode: mode, Timeout: 500 * time.Millisecond})
			want := mustPut(t, c)
			c.Lie(2)
			caught := func(id int) bool { return len(c.Replica(id).Status().Evidence) > 0 }
			for i := 0; i < 10 || !slices.ContainsFunc([]int{0, 1, 3, 4, 5}, caught); i++ {
				if want++; mustPut(t, c) != want || i > 2000 {
					t.Fatalf("write %d has another revision than %d, or nobody has noticed the lies", i, want)
				}
			}
			c.CheckConverged()
		})
	}
}
