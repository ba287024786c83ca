package etcdfaults

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/internal/slowdisk"
	"github.com/seemore-smr/seemore/lab/internal/etcdrig"
)

var slow = flag.Bool("slow", false, "also run the tests that wait for leases in real time")

func onSlowDisks(t *testing.T, initFlags ...string) *etcdrig.Rig {
	rig := etcdrig.New(t, initFlags...)
	rig.Disk = new(slowdisk.Disk)
	rig.Start(rig.All()...)
	t.Cleanup(func() { rig.Disk.SetDelay(0) })
	return rig
}

// With every disk hung, a renewal that waited for one would never return.
func TestARenewalWaitsForNoDisk(t *testing.T) {
	rig := onSlowDisks(t, "--suspicion-timeout=5s")
	clients := []*clientv3.Client{rig.Client(0), rig.Client(1)}
	id := ok(clients[0].Grant(rig.Context(), 600)).ID
	for _, c := range clients {
		// A server becomes a renewer by a write of its own, a moment after it has started.
		proctest.Await(t, "a renewal with the disks hung", func() bool {
			ok(c.Put(rig.Context(), "key", ""))
			rig.Disk.SetDelay(slowdisk.Hung)
			defer rig.Disk.SetDelay(0)
			ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
			defer cancel()
			for range 20 {
				if r, err := c.KeepAliveOnce(ctx, id); err != nil || r.TTL != 600 {
					return false
				}
			}
			return true
		})
	}
}

func TestOneClientKeepsTenThousandLeasesOnSlowDisks(t *testing.T) {
	if !*slow {
		t.Skip("needs -slow")
	}
	const leases, ttl = 10_000, 6
	for _, mode := range []string{"lion", "dog", "peacock"} {
		t.Run(mode, func(t *testing.T) {
			rig := onSlowDisks(t, "--mode", mode)
			c := rig.Client(0, 1)
			rig.Disk.SetDelay(100 * time.Millisecond)
			var grants errgroup.Group
			grants.SetLimit(2000)
			ctx, ends := rig.Context(), make(chan time.Duration, leases)
			for range leases {
				grants.Go(func() error {
					lease, err := c.Grant(ctx, ttl)
					if err != nil {
						return err
					}
					answers, err := c.KeepAlive(t.Context(), lease.ID)
					go func() { ends <- lastSilence(answers) }()
					return err
				})
			}
			check(t, grants.Wait())
			time.Sleep(3 * ttl * time.Second)
			if left := len(ok(c.Leases(rig.Context())).Leases); left != leases || len(ends) > 0 {
				t.Fatalf("%d leases were lost; %s", leases-left, describeEnds(ends))
			}
			check(t, c.Lease.Close())
			other := rig.Client(0, 1)
			proctest.Await(t, "the leases to end", func() bool { return len(ok(other.Leases(rig.Context())).Leases) == 0 })
		})
	}
}

// lastSilence waits until the client stops renewing a lease, and returns for how long it had had no answer.
func lastSilence(answers <-chan *clientv3.LeaseKeepAliveResponse) time.Duration {
	last := time.Now()
	for range answers {
		last = time.Now()
	}
	return time.Since(last)
}

// describeEnds tells whose doing a loss was. etcd's client gives a lease up by itself after a time
// to live without an answer, or after 5 s without a first one. Any sooner, the server has ended it.
func describeEnds(ends <-chan time.Duration) string {
	var silences []time.Duration
	for range len(ends) {
		silences = append(silences, <-ends)
	}
	if len(silences) == 0 {
		return "the client is still renewing all"
	}
	return fmt.Sprintf("the client stopped renewing %d, after %v to %v without an answer", len(silences), slices.Min(silences), slices.Max(silences))
}

func TestHoldersOutlastAnOutage(t *testing.T) {
	if !*slow {
		t.Skip("needs -slow")
	}
	const holders, ttl, period, outage = 20, 15, 5 * time.Second, 14 * time.Second
	for name, away := range map[string][]int{"the public replicas": {2, 3, 4, 5}, "all but one": {0, 2, 3, 4, 5}, "all": {0, 1, 2, 3, 4, 5}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig := etcdrig.New(t)
			rig.Start(rig.All()...)
			clients := []*clientv3.Client{rig.Client(0), rig.Client(1)}
			ctx, stop := context.WithCancel(t.Context())
			var holding sync.WaitGroup
			for i := range holders {
				c := clients[i%2]
				id := ok(c.Grant(rig.Context(), ttl)).ID
				holding.Go(func() {
					for wait := period * time.Duration(i) / holders; ctx.Err() == nil; wait = period {
						time.Sleep(wait)
						brief, cancel := context.WithTimeout(ctx, time.Second)
						_, _ = c.KeepAliveOnce(brief, id) // a holder simply tries again in its next period
						cancel()
					}
				})
			}
			time.Sleep(period)
			rig.Pause(away...)
			time.Sleep(outage)
			rig.Resume(away...)
			time.Sleep(ttl*time.Second + period)
			left := len(ok(clients[1].Leases(rig.Context())).Leases)
			stop()
			if holding.Wait(); left != holders {
				t.Fatalf("%d leases were lost", holders-left)
			}
		})
	}
}

// BenchmarkRenewal times renewals and puts side by side, with syncs of 400 ms on every replica.
func BenchmarkRenewal(b *testing.B) {
	for _, mode := range []string{"lion", "dog", "peacock"} {
		b.Run(mode, func(b *testing.B) {
			rig := etcdrig.New(b, "--mode", mode, "--suspicion-timeout=3s")
			rig.Disk = new(slowdisk.Disk)
			rig.Start(rig.All()...)
			defer rig.Disk.SetDelay(0)
			c := rig.Client(0, 1)
			id := ok(c.Grant(rig.Context(), 600)).ID
			rig.Disk.SetDelay(400 * time.Millisecond)
			times := map[string][]time.Duration{}
			timed := func(name string, call func()) {
				began := time.Now()
				call()
				times[name] = append(times[name], time.Since(began))
			}
			for b.Loop() {
				timed("put", func() { ok(c.Put(rig.Context(), "key", "")) })
				timed("renewal", func() { ok(c.KeepAliveOnce(rig.Context(), id)) })
				timed("renewal", func() { ok(c.KeepAliveOnce(rig.Context(), id)) })
			}
			for name, all := range times {
				slices.Sort(all)
				b.ReportMetric(all[len(all)/2].Seconds()*1000, fmt.Sprint("ms/", name))
			}
		})
	}
}
