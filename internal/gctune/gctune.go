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
	"sync"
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
	if operatorSteers() {
		return
	}
	defer collector.start()()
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
			if h := readHeap(); load.began(h) {
				releaseMemory(h)
			}
		}
		collector.update(func(heap) {})
	}
}

// releaseMemory collects, and returns what is free to the system. Pooled buffers outlive one
// collection, but beside a large heap they are not worth a second.
func releaseMemory(h heap) {
	if h.scanned < leastBytes {
		runtime.GC()
	}
	debug.FreeOSMemory()
}

func operatorSteers() bool { return os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" }

// collector is the process's one setting of GOGC, and what that follows besides the heap.
var collector setting

type setting struct {
	mu      sync.Mutex
	percent int // zero unless Run runs
	load    *load
}

func (s *setting) start() (stop func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.percent = s.target(readHeap())
	before := debug.SetGCPercent(s.percent)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.percent = 0
		debug.SetGCPercent(before)
	}
}

// update makes a change under the lock, and then sets GOGC if it must, which stops the world.
func (s *setting) update(change func(heap)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := readHeap()
	if s.load != nil && s.load.over(h) {
		s.load.endHugePages()
		s.load = nil
	}
	change(h)
	if next := s.target(h); s.percent != 0 && next != s.percent {
		s.percent = next
		debug.SetGCPercent(next)
	}
}

func (s *setting) target(h heap) int {
	if s.load != nil {
		return s.load.percent(h)
	}
	return h.percent()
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
