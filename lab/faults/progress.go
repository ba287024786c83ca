package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/proxy"
	"github.com/seemore-smr/seemore/kv"
)

// wanRoundTrip is the distance of every link that these checks measure.
const wanRoundTrip = 40 * time.Millisecond

// A progressCheck measures how a cluster gets on with a thin link or slow disks, and fails its
// testbed if that is not well enough.
type progressCheck struct {
	name      string
	initFlags []string
	measure   func(*testbed) (outcome string)
}

func progressChecks(o options) []progressCheck {
	return []progressCheck{
		snapshotCheck(48*mib, 50*proxy.Mbit),
		snapshotCheck(48*mib, 20*proxy.Mbit),
		snapshotCheck(4*mib, 2*proxy.Mbit),
		{name: "log under load", measure: func(b *testbed) string { return b.measureLogCatchUp(12*mib, 20*proxy.Mbit) }},
		{name: "full link, 64 KiB", measure: func(b *testbed) string { return b.measureFullLink(32, 64<<10, 20*proxy.Mbit) }},
		{name: "full link, 1 MiB", measure: func(b *testbed) string { return b.measureFullLink(2, mib, 20*proxy.Mbit) }},
		{name: "syncs of 700 ms", measure: func(b *testbed) string { return b.measureSlowSyncs(700 * time.Millisecond) }},
		{"outage, steady", localCommitFlags, func(b *testbed) string { return b.measureOutage(o.outage, 16, 30*time.Millisecond) }},
		{"outage, saturated", localCommitFlags, func(b *testbed) string { return b.measureOutage(10*time.Second, 32, 0) }},
		{"private crash", localCommitFlags, (*testbed).measureFallBack},
	}
}

// runProgressChecks gives each check a new cluster.
func runProgressChecks(ctx context.Context, o options) error {
	o.etcd = false
	var failures []error
	rows := 0
	for _, check := range progressChecks(o) {
		if !strings.Contains(check.name, o.only) || ctx.Err() != nil {
			continue
		}
		rows++
		b, outcome := newTestbed(ctx, o, check.initFlags...), ""
		if !b.failed() && !isHybrid(b.config) {
			b.failf("these checks need replicas in both clouds")
		}
		if !b.failed() {
			outcome = check.measure(b)
		}
		if err := b.close(); err != nil {
			failures = append(failures, fmt.Errorf("%s failed", check.name))
			outcome += "\n  FAILED: " + err.Error()
		}
		fmt.Fprintf(o.out, "%-20s %s\n", check.name, outcome)
	}
	if rows == 0 {
		return fmt.Errorf("no check has %q in its name", o.only)
	}
	return errors.Join(append(failures, ctx.Err())...)
}

// noise returns bytes that no link or store could compress.
func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.Read(b) // it never fails
	return b
}

// writers are callers that put one value after another.
type writers struct {
	stop func()

	mu      sync.Mutex
	writes  int
	last    time.Time
	longest time.Duration // without any write
}

func (b *testbed) startWriters(callers, valueBytes int, pause time.Duration) *writers {
	store, value := kv.NewClient(b.dial("client")), noise(valueBytes)
	ctx, cancel := context.WithCancel(b.ctx)
	var group sync.WaitGroup
	w := &writers{last: time.Now(), stop: func() { cancel(); group.Wait() }}
	for i := 0; i < callers && !b.failed(); i++ {
		group.Go(func() {
			for {
				if _, err := store.Put(ctx, fmt.Append(nil, "key-", i), value); ctx.Err() != nil || !b.ok(err) {
					return
				}
				w.mu.Lock()
				w.writes, w.longest, w.last = w.writes+1, max(w.longest, time.Since(w.last)), time.Now()
				w.mu.Unlock()
				if pause > 0 {
					pace.Sleep(ctx, pause)
				}
			}
		})
	}
	return w
}

// take returns the writes since the last call, and the longest pause between two.
func (w *writers) take() (writes int, pause time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	writes, pause = w.writes, max(w.longest, time.Since(w.last))
	w.writes, w.longest = 0, 0
	return writes, pause.Round(10 * time.Millisecond)
}

// viewChanges waits for some time, and counts the new views that the private replicas show meanwhile.
func (b *testbed) viewChanges(during time.Duration) (changes int) {
	ctx, cancel := context.WithTimeout(b.ctx, during)
	defer cancel()
	for view := b.status().View; ctx.Err() == nil; pace.Sleep(ctx, 200*time.Millisecond) {
		if now := b.status().View; now > view {
			view = now
			changes++
		}
	}
	return changes
}

// measureFullLink offers the link between the clouds far more than it carries. Heartbeats must
// still get through, so that nobody takes the primary for dead.
func (b *testbed) measureFullLink(callers, valueBytes int, rate proxy.Rate) string {
	const (
		length = 20 * time.Second
		// The primary sends each value to every public replica, so this is half of what could be.
		leastUseful = 0.5
	)
	public := b.cloud(cluster.Public)
	b.startApart(rate)
	began, w := time.Now(), b.startWriters(callers, valueBytes, 0)
	defer w.stop()
	changes := b.viewChanges(length)
	writes, pause := w.take()
	capacity := float64(rate.Bytes(time.Since(began)))
	useful := float64(writes*valueBytes*len(public)) / capacity
	if changes > 0 || useful < leastUseful {
		b.failf("want no view change, and a share of at least %v for the values", leastUseful)
	}
	return fmt.Sprintf("%d view changes in %v; the link was %.2f full, %.2f with one copy of each value for each replica; longest pause %v",
		changes, length, float64(b.network.wan.Out.Bytes())/capacity, useful, pause)
}

// measureSlowSyncs slows every disk at once, under load. The view may change while the replicas
// learn how slow they are, and then no more.
func (b *testbed) measureSlowSyncs(delay time.Duration) string {
	const (
		settling, settled = 8 * time.Second, 18 * time.Second
		// A write may wait for a sync under way and then its own, twice over in Peacock.
		mostSyncsInAPause = 5
	)
	b.addDisks()
	b.start(b.all()...)
	b.awaitConverged()
	w := b.startWriters(8, 256, 0)
	defer w.stop()
	b.sleep(time.Second)
	b.delaySyncs(delay, b.all()...)
	early := b.viewChanges(settling)
	_, earlyPause := w.take()
	late := b.viewChanges(settled)
	writes, pause := w.take()
	if late > 0 || pause > mostSyncsInAPause*delay {
		b.failf("want no view change after the first %v, and no pause over %v", settling, mostSyncsInAPause*delay)
	}
	return fmt.Sprintf("%d view changes in the first %v (longest pause %v), and %d in the next %v (%d writes, longest pause %v)",
		early, settling, earlyPause, late, settled, writes, pause)
}
