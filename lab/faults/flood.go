package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/kv"
	"github.com/seemore-smr/seemore/lab/internal/usage"
)

// What we promise of the honest replicas while a public one floods them.
const (
	floodMemoryBytes = 256 * mib
	floodThroughput  = 0.5
)

const floodWriters = 32

// runFloods gives each flood and each limit a new cluster, so that peaks and evidence do not carry over.
func runFloods(ctx context.Context, o options) error {
	o.etcd = false
	var failures []error
	rows := 0
	report := func(name, outcome string, err error) {
		if rows++; err != nil {
			failures = append(failures, fmt.Errorf("%s failed", name))
			outcome += "\n  FAILED: " + err.Error()
		}
		fmt.Fprintf(o.out, "%-24s %s\n", name, outcome)
	}
	fmt.Fprintf(o.out, "%-24s %9s %9s %6s %9s %9s  %s\n", "FLOOD", "QUIET/s", "FLOODED/s", "RATIO", "QUIET RSS", "PEAK RSS", "THE FLOODER")
	for _, kind := range floods {
		if strings.Contains(kind.name, o.only) && ctx.Err() == nil {
			b := newTestbed(ctx, o)
			outcome := b.measureFlood(kind, o)
			report(kind.name, outcome, b.close())
		}
	}
	fmt.Fprintf(o.out, "\n%-24s %9s  UNDER A CAP OF %d MiB\n", "LIMIT", "PEAK RSS", memoryCapBytes/mib)
	for _, l := range limits {
		if strings.Contains(l.name, o.only) && ctx.Err() == nil {
			b := newTestbed(ctx, o)
			outcome := b.tryLimit(l)
			report(l.name, outcome, b.close())
		}
	}
	if rows == 0 {
		return fmt.Errorf("no flood or limit has %q in its name", o.only)
	}
	return errors.Join(append(failures, ctx.Err())...)
}

// startAllButOne leaves out the last public replica, and returns its id.
func (b *testbed) startAllButOne() (absent int, others []int) {
	public := b.cloud(cluster.Public)
	if b.config.Byzantine == 0 {
		b.failf("floods need a cluster in which a public replica may lie")
		return 0, nil
	}
	absent = public[len(public)-1]
	others = without(b.all(), []int{absent})
	b.suspect(absent)
	b.start(others...)
	return absent, others
}

// measureFlood compares the flood with the quiet before and after it, which evens out drift.
func (b *testbed) measureFlood(kind flood, o options) string {
	absent, honest := b.startAllButOne()
	f, store := &flooder{impostor: b.impostor(folderOf(absent))}, kv.NewClient(b.dial("client"))
	if b.failed() {
		return ""
	}
	for _, id := range honest {
		f.peers = append(f.peers, b.replica(id))
	}
	phase := func(burst []byte, work func()) {
		ctx, stop := context.WithCancel(b.ctx)
		defer f.run(ctx, burst, kind.reconnects && burst != nil)()
		defer stop()
		work()
	}
	var before, flooded, after float64
	phase(nil, func() {
		b.throughput(store, o.window/5)
		b.put(store, "large", make([]byte, mib)) // something worth fetching
		before = b.throughput(store, o.window/2)
	})
	quietPeak := b.peak(honest...)
	burst := f.prepare(kind, rand.New(rand.NewPCG(o.seed, 0)))
	if burst == nil {
		b.failf("the flooder heard no proposal")
		return ""
	}
	received, dials := f.received.Load(), f.dials.Load()
	phase(burst, func() { flooded = b.throughput(store, o.window) })
	received, dials = f.received.Load()-received, f.dials.Load()-dials
	phase(nil, func() { after = b.throughput(store, o.window/2) })

	quiet, peak := (before+after)/2, b.peak(honest...)
	if peak >= floodMemoryBytes || flooded < floodThroughput*quiet {
		b.failf("want under %d MiB, and a ratio of at least %v", floodMemoryBytes/mib, floodThroughput)
	}
	return fmt.Sprintf("%9.0f %9.0f %6.2f %5d MiB %5d MiB  sent %d MiB, got %d MiB, dialled %d times",
		quiet, flooded, flooded/quiet, quietPeak/mib, peak/mib, f.sent.Load()/mib, received/mib, dials)
}

func (b *testbed) put(store *kv.Client, key string, value []byte) bool {
	ctx, cancel := context.WithTimeout(b.ctx, waitLimit)
	defer cancel()
	_, err := store.Put(ctx, []byte(key), value)
	return b.ok(err)
}

// throughput returns the writes per second of callers that never pause.
func (b *testbed) throughput(store *kv.Client, window time.Duration) float64 {
	var writes atomic.Int64
	var writers sync.WaitGroup
	end := time.Now().Add(window)
	for i := range floodWriters {
		writers.Go(func() {
			for key, value := fmt.Sprint("key-", i), make([]byte, 32); b.put(store, key, value) && time.Now().Before(end); {
				writes.Add(1)
			}
		})
	}
	writers.Wait()
	return float64(writes.Load()) / window.Seconds()
}

// peak returns the most memory that any of the replicas has had resident.
func (b *testbed) peak(ids ...int) (most int) {
	for _, id := range ids {
		if b.failed() {
			break
		}
		used, err := usage.Of(b.process(id).PID())
		b.ok(err)
		most = max(most, int(used.PeakResidentBytes))
	}
	return most
}
