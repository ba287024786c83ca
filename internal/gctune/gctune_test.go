package gctune

import (
	"context"
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

const mib = 1 << 20

func TestTheAllowanceFollowsTheCostOfACollection(t *testing.T) {
	for name, c := range map[string]struct {
		heap    heap
		percent int
	}{
		"before the first collection": {heap{}, 800},
		"a small heap":                {heap{live: 15 * mib, roots: mib, scanned: 10 * mib}, 200},
		"large values":                {heap{live: 1000 * mib, scanned: 25 * mib}, 15},
		"nothing but pointers":        {heap{live: 1000 * mib, scanned: 1000 * mib}, 100},
	} {
		if got := c.heap.percent(); got != c.percent {
			t.Errorf("%s: GOGC is %d, want %d", name, got, c.percent)
		}
	}
}

func TestMemoryIsReleasedOnceAfterLoad(t *testing.T) {
	var load idleDetector
	var h heap
	for i, look := range []struct {
		allocates uint64
		releases  bool
	}{
		{mib, false}, {0, false}, {0, false}, // too little to be worth it
		{20 * mib, false}, {0, false}, {mib, false}, // a pause in the load
		{0, false}, {0, true}, {0, false},
	} {
		h.allocated += look.allocates
		if got := load.began(h); got != look.releases {
			t.Errorf("look %d: releases is %v", i, got)
		}
	}
}

func metric(name string) uint64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func TestTheCollectorFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "")
	percent := func() uint64 { return metric("/gc/gogc:percent") }
	before := percent()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go Run(ctx)
	await(t, "a small heap has more room", func() bool { return percent() > 100 })

	values := make([]byte, 128*mib)
	runtime.GC()
	await(t, "a large heap has less room", func() bool { return percent() < 50 })
	await(t, "the idleDetector is noticed", func() bool { return metric("/gc/cycles/forced:gc-cycles") >= 3 })
	runtime.KeepAlive(values)

	garbage := make([]byte, 16*mib)
	runtime.KeepAlive(garbage)
	await(t, "the memory is handed back", func() bool {
		return metric("/memory/classes/total:bytes")-metric("/memory/classes/heap/released:bytes") < 16*mib
	})
	stop()
	await(t, "the setting is restored", func() bool { return percent() == before })
}

func TestTheOperatorsSettingStands(t *testing.T) {
	for name, value := range map[string]string{"GOGC": "50", "GOMEMLIMIT": "1GiB"} {
		t.Run(name, func(t *testing.T) {
			t.Setenv(name, value)
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
			defer cancel()
			if Run(ctx); ctx.Err() != nil {
				t.Error("the collector was steered all the same")
			}
		})
	}
}
