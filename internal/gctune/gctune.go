// Package gctune fits the garbage collector to a replica's heap. That is a choice for a whole
// process, so only the binary makes it, and never the library.
//
// Go lets a heap double between collections. A store's heap is mostly values, which the collector
// does not scan, so there that buys little time with much memory. A small heap has the opposite
// fault, and is collected many times a second.
package gctune

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"
)

const (
	leastBytes = 32 << 20
	// The runtime multiplies a heap of at least this size by the percentage.
	smallestHeapBytes = 4 << 20

	lookEvery = 250 * time.Millisecond
	// A process is quiet if it allocates less than quietBytes between looks, quietLooks times in a row.
	quietBytes, quietLooks = 256 << 10, 2
)

// Run steers the collector until ctx ends, and hands free memory back to the system when load
// stops. If the operator has set GOGC or GOMEMLIMIT, it returns at once.
func Run(ctx context.Context) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	percent := readHeap().percent()
	defer debug.SetGCPercent(debug.SetGCPercent(percent))
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	var load idleDetector
	for collected := nextCollection(); ; {
		select {
		case <-ctx.Done():
			return
		case <-collected:
			collected = nextCollection()
		case <-ticker.C:
			if load.began(readHeap()) {
				runtime.GC() // pooled buffers outlive one collection
				debug.FreeOSMemory()
			}
		}
		// Setting it stops the world.
		if next := target(); next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
	}
}

// loading counts the calls of Loading that are under way.
var loading atomic.Int32

// Loading runs load, which fills the heap and leaves little garbage. Collections would find nothing,
// so meanwhile the heap may double between them.
func Loading(load func() error) error {
	loading.Add(1)
	defer loading.Add(-1)
	return load()
}

func target() int {
	const doubling = 100
	percent := readHeap().percent()
	if loading.Load() > 0 {
		return max(percent, doubling)
	}
	return percent
}

// nextCollection returns a channel that is closed after the collector's next cycle.
func nextCollection() <-chan struct{} {
	done := make(chan struct{})
	// An object with a pointer has an allocation to itself.
	runtime.AddCleanup(new(*byte), func(done chan struct{}) { close(done) }, done)
	return done
}

// idleDetector finds the moments when load has stopped, and has left enough garbage to be worth collecting.
type idleDetector struct {
	atLook, atRelease uint64 // bytes allocated by then
	quiet             int    // looks in a row
}

func (l *idleDetector) began(h heap) bool {
	if l.quiet++; h.allocated-l.atLook >= quietBytes {
		l.quiet = 0
	}
	l.atLook = h.allocated
	if l.quiet < quietLooks || h.allocated-l.atRelease < h.allowance()/4 {
		return false
	}
	l.atRelease = h.allocated
	return true
}
