package pace

import (
	"context"
	"time"
)

const (
	longestRest = 50 * time.Millisecond
	// lead is how many bytes of background work must be done for each byte of load.
	lead = 3
)

// Background spreads out bulk work, so that requests keep most of the disk, the network and the
// CPU. It rests only while there is load, and only while the work outruns that load: the log that
// grows meanwhile brings the next checkpoint, which would make the work useless.
type Background struct {
	load        func() uint64
	restFactor  int
	first, last uint64 // readings of load
	doneBytes   uint64
}

// NewBackground begins a job that rests up to restFactor times as long as it works. load returns
// a running total of the bytes that requests have added to the log.
func NewBackground(restFactor int, load func() uint64) *Background {
	now := load()
	return &Background{load: load, restFactor: restFactor, first: now, last: now}
}

// Rest follows a piece of the job, and ends early if ctx does.
func (b *Background) Rest(ctx context.Context, bytes int, took time.Duration) {
	if d := b.earned(bytes, took); d > 0 {
		Sleep(ctx, d)
	}
}

func (b *Background) earned(bytes int, took time.Duration) time.Duration {
	before := b.last
	b.last = b.load()
	b.doneBytes += uint64(bytes)
	if b.last == before || b.doneBytes < lead*(b.last-b.first) {
		return 0
	}
	return min(time.Duration(b.restFactor)*took, longestRest)
}
