package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Bounds on the reads that wait for their turn.
const (
	maxReads     = 8192
	maxReadBytes = 16 << 20
)

// ErrPublic refuses what only a trusted replica can do.
var ErrPublic = errors.New("this is a public replica, and only a private one can vouch for the cluster's state")

// reads holds what waits until the state is at least as new as the moment it arrived.
// The loop adds to it, and the executor takes from it.
type reads struct {
	mu      sync.Mutex
	waiting []read // by ticket
	bytes   int
	// barrier is shared by all who have called Barrier since the last ticket was taken for one.
	barrier chan struct{}
}

type read struct {
	ticket uint64
	bytes  int
	serve  func() // runs on the executor
}

func (r *reads) hasRoom() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.waiting) < maxReads && r.bytes < maxReadBytes
}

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

func (n *Node) read(bytes int, serve func()) {
	ticket, r := n.core.Read(), &n.reads
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiting = append(r.waiting, read{ticket, bytes, serve})
	r.bytes += bytes
}

func (n *Node) query(c *client, m *wire.Query) (taken bool) {
	switch {
	case !n.private():
		n.dismiss(c, ErrPublic)
	case !n.reads.hasRoom():
		return false
	default:
		n.read(len(m.Bundle), func() {
			if c.conn == nil || !closed(c.conn.Done()) {
				n.clients.tell(c, &wire.Answer{Reply: *n.executor.state.Query(m.Sequence, m.Bundle)})
			}
		})
	}
	return true
}

// Barrier returns once this replica has applied every write that was acknowledged before the call.
func (n *Node) Barrier(ctx context.Context) error {
	if !n.private() {
		return ErrPublic
	}
	n.reads.mu.Lock()
	if n.reads.barrier == nil {
		n.reads.barrier = make(chan struct{})
		signal(n.inbox.ready)
	}
	passed := n.reads.barrier
	n.reads.mu.Unlock()
	return n.awaitClosed(ctx, passed)
}

func (n *Node) awaitClosed(ctx context.Context, c <-chan struct{}) error {
	select {
	case <-c:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-n.ctx.Done():
		return fmt.Errorf("the replica has stopped: %w", context.Cause(n.ctx))
	}
}

func (n *Node) admitBarrier() {
	r := &n.reads
	r.mu.Lock()
	passed := r.barrier
	if len(r.waiting) >= maxReads {
		passed = nil
	} else {
		r.barrier = nil
	}
	r.mu.Unlock()
	if passed != nil {
		n.read(0, func() { close(passed) })
	}
}
