package e2e

import (
	"context"
	"errors"
	"flag"
	"math/rand/v2"
	"regexp"
	"syscall"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proctest"
)

var (
	switches = flag.Int("switches", 10, "number of random mode switches")
	seed     = flag.Uint64("seed", 1, "seed of the load and of the faults")
)

func TestMain(m *testing.M) { proctest.Main(m) }

// underLoad starts a cluster with a short timeout and frequent checkpoints.
func underLoad(t *testing.T, flags ...string) (*proctest.Cluster, *proctest.Load) {
	t.Helper()
	t.Logf("seed %d", *seed)
	c := proctest.Init(t, append([]string{"--suspicion-timeout", "400ms", "--checkpoint-bytes", "65536"}, flags...)...)
	c.Start(c.All()...)
	load := c.StartLoad(*seed)
	load.AwaitProgress()
	return c, load
}

func TestWritesOutliveKills(t *testing.T) {
	for name, tc := range map[string]struct {
		flags  []string
		mode   cluster.Mode
		second func(primary int) int // who dies with the primary
	}{
		"lion":    {[]string{"--mode", "lion"}, cluster.Lion, func(int) int { return 3 }},
		"dog":     {[]string{"--mode", "dog"}, cluster.Dog, func(int) int { return 3 }},
		"peacock": {[]string{"--mode", "peacock"}, cluster.Peacock, func(int) int { return 1 }},
		"paxos":   {[]string{"--private", "5", "--crash", "2", "--byzantine", "0"}, cluster.Lion, func(p int) int { return (p + 1) % 5 }},
		"pbft":    {[]string{"--crash", "0", "--byzantine", "2"}, cluster.Peacock, func(p int) int { return (p + 1) % 7 }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, load := underLoad(t, tc.flags...)
			primary := c.Status().Primary
			c.Kill(primary, tc.second(primary))
			load.AwaitProgress()
			c.Start(primary, tc.second(primary))
			load.AwaitProgress()

			c.Kill(c.All()...)
			c.Start(c.All()...)
			load.AwaitProgress()
			load.Finish()
			c.AwaitConverged()
			if mode := c.Status().Mode; mode != tc.mode {
				t.Errorf("the mode is %v, want %v", mode, tc.mode)
			}
		})
	}
}

func TestNothingIsAcknowledgedWithThreeDown(t *testing.T) {
	t.Parallel()
	c, load := underLoad(t)
	c.Kill(3, 4, 5)
	killed := load.Now()
	put := c.Run("put", "k", "v", "--cluster", "client", "--timeout", "2s")
	put.Expect(1, "")
	if !regexp.MustCompile(`reach.*\b3\b.*\b4\b.*\b5\b`).MatchString(put.Output()) {
		t.Error("the error does not name the replicas that are out of reach")
	}
	c.Run("status", "--cluster", "admin").Expect(0, "No quorum")
	if n := load.AnsweredSince(killed); n > 0 {
		t.Errorf("%d calls succeeded without a quorum", n)
	}
	c.Start(4)
	load.AwaitProgress()
	load.Finish()
}

func TestFrozenPrimaryIsReplaced(t *testing.T) {
	t.Parallel()
	c, load := underLoad(t)
	primary := c.Status().Primary
	c.Pause(primary)
	load.AwaitProgress()
	c.Resume(primary)
	load.AwaitProgress()
	load.Finish()
	c.AwaitConverged()
}

func TestRandomSwitchesWithKills(t *testing.T) {
	t.Parallel()
	c, load := underLoad(t)
	r := rand.New(rand.NewPCG(*seed, 0))
	mode := cluster.Lion
	for range *switches {
		mode = (mode+cluster.Mode(r.IntN(2)))%3 + 1
		victim := r.IntN(len(c.All()))
		c.Kill(victim)
		setMode(t, c, mode)
		load.AwaitProgress()
		c.Start(victim)
	}
	c.Kill(c.All()...)
	c.Start(c.All()...)
	load.AwaitProgress()
	load.Finish()
	c.AwaitConverged()
	if got := c.Status().Mode; got != mode {
		t.Errorf("after a restart the mode is %v, want %v", got, mode)
	}
}

// setMode asks again after a refusal, which is right while a replica that has
// just restarted is not yet known to be back.
func setMode(t *testing.T, c *proctest.Cluster, mode cluster.Mode) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), proctest.WaitLimit)
	defer cancel()
	proctest.Await(t, "a switch to "+mode.String(), func() bool {
		err := c.Admin.SetMode(ctx, mode)
		if err != nil && !errors.Is(err, seemore.ErrNotExecuted) {
			t.Fatalf("switching to %v: %v", mode, err)
		}
		return err == nil
	})
	c.AwaitStatus("status to show "+mode.String(), func(s seemore.ClusterStatus) bool { return s.Mode == mode })
}

func TestPrimaryHandsOverOnSIGTERM(t *testing.T) {
	t.Parallel()
	// The timeout outlasts the test's patience, so suspicion cannot be what saves it.
	c, load := underLoad(t, "--suspicion-timeout", (2 * proctest.WaitLimit).String())
	primary := c.Replica(c.Status().Primary)
	primary.Signal(syscall.SIGTERM)
	primary.Expect(0, "")
	load.AwaitProgress()
	load.Finish()
}
