package admission

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Limits bound the reads that wait for their turn.
type Limits struct{ Reads, ReadBytes int }

// DefaultLimits returns the limits that ship.
func DefaultLimits() Limits { return Limits{Reads: 8192, ReadBytes: 16 << 20} }

// reads holds what waits until the state is at least as new as the moment it arrived.
// The core's goroutine adds to it, and the executor takes from it.
type reads struct {
	served atomic.Uint64

	mu      sync.Mutex
	waiting []read // by ticket
	bytes   int
}

type read struct {
	ticket uint64
	bytes  int
	serve  func()
}

// HasRoomToRead reports whether the waiting reads are within their limits. Any goroutine may call it.
func (g *Gate) HasRoomToRead() bool {
	r, limits := &g.reads, g.config.Limits
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.waiting) < limits.Reads && r.bytes < limits.ReadBytes
}

// Read has the executor call serve once the state holds every write that was acknowledged before now.
// Only a private replica can do that. The bytes are those that serve keeps in memory.
func (g *Gate) Read(bytes int, serve func()) {
	ticket, r := g.core.Read(), &g.reads
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiting = append(r.waiting, read{ticket, bytes, serve})
	r.bytes += bytes
}

// ServeReads is for the executor, when it comes to a protocol.Read. It reports whether reads may be
// waiting for the room that this has made, so that the host should soon call Flush.
func (g *Gate) ServeReads(through uint64) (madeRoom bool) {
	wasFull := !g.HasRoomToRead()
	for _, r := range g.reads.take(through) {
		g.reads.served.Add(1)
		r.serve()
	}
	return wasFull
}

// ReadsServed counts the reads so far. Any goroutine may call it.
func (g *Gate) ReadsServed() uint64 { return g.reads.served.Load() }

// take removes the reads with tickets up to through.
func (r *reads) take(through uint64) []read {
	r.mu.Lock()
	defer r.mu.Unlock()
	end := 0
	for ; end < len(r.waiting) && r.waiting[end].ticket <= through; end++ {
		r.bytes -= r.waiting[end].bytes
	}
	taken := slices.Clone(r.waiting[:end])
	r.waiting = slices.Delete(r.waiting, 0, end)
	return taken
}

func (g *Gate) query(c *Client, m *wire.Query) (taken bool) {
	switch {
	case !g.private:
		c.Conn.Dismiss(ErrPublic)
	case !g.HasRoomToRead():
		return false
	default:
		g.Read(len(m.Bundle), func() {
			if !c.Conn.Closed() {
				g.Tell(c, &wire.Answer{Reply: *g.config.Query(c.Key, m.Sequence, m.Bundle)})
			}
		})
	}
	return true
}
