package node

import (
	"context"
	"fmt"
	"sync"

	"github.com/seemore-smr/seemore/internal/admission"
)

// ErrPublic refuses what only a trusted replica can do.
var ErrPublic = admission.ErrPublic

// barrier is shared by all who have called Barrier since the last read was begun for one.
type barrier struct {
	mu     sync.Mutex
	passed chan struct{}
}

// Barrier returns once this replica has applied every write that was acknowledged before the call.
func (n *Node) Barrier(ctx context.Context) error {
	if !n.private() {
		return ErrPublic
	}
	n.barrier.mu.Lock()
	if n.barrier.passed == nil {
		n.barrier.passed = make(chan struct{})
		signal(n.inbox.ready)
	}
	passed := n.barrier.passed
	n.barrier.mu.Unlock()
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
	n.barrier.mu.Lock()
	defer n.barrier.mu.Unlock()
	if passed := n.barrier.passed; passed != nil && n.gate.HasRoomToRead() {
		n.barrier.passed = nil
		n.gate.Read(0, func() { close(passed) })
	}
}
