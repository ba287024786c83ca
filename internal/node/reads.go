package node

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/seemore-smr/seemore/internal/admission"
)

// ErrPublic refuses what only a trusted replica can do.
var ErrPublic = admission.ErrPublic

// briefWait is how long the callers of Barrier overlook the end of their contexts.
const briefWait = 20 * time.Millisecond

// barrier is shared by all who have called Barrier since the last read was begun for one.
type barrier struct {
	mu      sync.Mutex
	waiting *barrierGroup
}

// barrierGroup is the callers that one read serves. Nearly always they need only wait on brief,
// which costs each of them much less than a select.
type barrierGroup struct {
	passed chan struct{}
	brief  chan struct{} // closed with passed, or by the timer
	timer  *time.Timer
}

func newBarrierGroup() *barrierGroup {
	g := &barrierGroup{passed: make(chan struct{}), brief: make(chan struct{})}
	g.timer = time.AfterFunc(briefWait, func() { close(g.brief) })
	return g
}

func (g *barrierGroup) pass() {
	if close(g.passed); g.timer.Stop() {
		close(g.brief)
	}
}

// Barrier returns once this replica has applied every write that was acknowledged before the call.
func (n *Node) Barrier(ctx context.Context) error {
	if !n.private() {
		return ErrPublic
	}
	n.barrier.mu.Lock()
	if n.barrier.waiting == nil {
		n.barrier.waiting = newBarrierGroup()
		signal(n.inbox.ready)
	}
	group := n.barrier.waiting
	n.barrier.mu.Unlock()
	if ctx.Err() == nil {
		if <-group.brief; closed(group.passed) {
			return nil
		}
	}
	return n.awaitClosed(ctx, group.passed)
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
	if group := n.barrier.waiting; group != nil && n.gate.HasRoomToRead() {
		n.barrier.waiting = nil
		n.gate.Read(0, group.pass)
	}
}
