package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/proxy"
	"github.com/seemore-smr/seemore/internal/workload"
)

var localCommitFlags = []string{"--local-commit"}

// startApart starts the cluster with the public replicas behind a link.
func (b *testbed) startApart(rate proxy.Rate) {
	b.addNetwork(b.cloud(cluster.Public))
	b.network.wan.SetRoundTrip(wanRoundTrip)
	b.network.wan.SetRate(rate)
	b.start(b.all()...)
	b.awaitConverged()
}

// measureOutage cuts the link of a cluster with local commit. No call may fail or wait long, and
// afterwards the public replicas must catch up while the same callers go on.
func (b *testbed) measureOutage(length time.Duration, callers int, pause time.Duration) string {
	b.startApart(100 * proxy.Mbit)
	w := b.startWriters(callers, 256, pause)
	defer w.stop()
	phase := func(event func()) (took time.Duration, perSecond float64, longest time.Duration) {
		w.take()
		began := time.Now()
		event()
		writes, longest := w.take()
		return time.Since(began), float64(writes) / time.Since(began).Seconds(), longest
	}
	_, before, _ := phase(func() { b.sleep(3 * time.Second) })
	_, during, cutPause := phase(func() {
		b.network.wan.Cut()
		b.sleep(length)
	})
	lag := b.status().OffSiteLag
	took, after, healPause := phase(func() {
		b.network.wan.Heal()
		b.awaitOffSite(length + waitLimit)
		b.awaitStatus("the lag to close", func(s seemore.ClusterStatus) error {
			if s.OffSiteLag < 0 || s.OffSiteLag > node.OffSiteLagLimit {
				return fmt.Errorf("it is %d slots", s.OffSiteLag)
			}
			return nil
		})
	})
	if limit := 2 * b.config.Timeout; max(cutPause, healPause) > limit {
		b.failf("want no pause over %v", limit)
	}
	return fmt.Sprintf("%.0f puts/s before; %.0f/s while cut for %v (longest pause %v); %d slots closed in %.1f s at %.0f/s (longest pause %v)",
		before, during, length, cutPause, lag, took.Seconds(), after, healPause)
}

// measureFallBack kills each private replica in turn, once as a backup and once as the primary,
// while a public replica lies.
func (b *testbed) measureFallBack() string {
	const mostRoundTrips = 5
	b.startApart(100 * proxy.Mbit)
	public := b.cloud(cluster.Public)
	mind, release := b.hijack(public[len(public)-1], 1)
	defer release()
	mind.begin(falseVotes, falseReplies, falseSnapshots)
	caller := workload.Library(b.dial("client"))
	if b.failed() {
		return ""
	}
	var ledger workload.Ledger
	load := workload.Start(b.ctx, workload.Options{
		Callers: slices.Repeat([]workload.Caller{caller}, 4), Ledger: &ledger, Seed: 1,
		Pace: 5 * time.Millisecond, CallTimeout: waitLimit, Fail: b.fail,
	})
	defer load.Stop()
	var pauses []time.Duration
	for _, primary := range []bool{false, true} {
		b.sleep(3 * b.config.Timeout)
		victim := b.status().Primary
		if !primary {
			victim = without(b.cloud(cluster.Private), []int{victim})[0]
		}
		killed := load.Now()
		b.kill(victim)
		b.sleep(2 * b.config.Timeout)
		pauses = append(pauses, longestWithoutWrites(load.AnsweredSince(0), killed, load.Now()))
		b.start(victim)
	}
	calls, err := load.Finish(waitLimit)
	if b.failed() || !b.ok(err) {
		return ""
	}
	entries, err := ledger.Audit(b.ctx, caller, 0, waitLimit)
	b.ok(errors.Join(err, workload.Check(calls, filepath.Join(b.dir, "history.html"))))
	if slices.Max(pauses) > mostRoundTrips*wanRoundTrip {
		b.failf("want no pause over %d round trips", mostRoundTrips)
	}
	return fmt.Sprintf("no writes for %.1f round trips without the backup, and %.1f without the primary; checked %d calls, and read back %d keys",
		pauses[0].Seconds()/wanRoundTrip.Seconds(), pauses[1].Seconds()/wanRoundTrip.Seconds(), len(calls), entries)
}

func longestWithoutWrites(calls []workload.Call, from, to time.Duration) (longest time.Duration) {
	times := []time.Duration{from, to}
	for _, c := range calls {
		if c.Verb != workload.Get && c.End > from && c.End < to {
			times = append(times, c.End)
		}
	}
	slices.Sort(times)
	for i := range len(times) - 1 {
		longest = max(longest, times[i+1]-times[i])
	}
	return longest
}
