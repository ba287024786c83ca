package etcdapi

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const positionInterval = 50 * time.Millisecond

// A quorumMonitor decides when to say "no leader". A view change is not that: calls wait it out.
// It takes a barrier that fails for three suspicion timeouts, and at least three seconds.
type quorumMonitor struct {
	replica Replica
	timeout time.Duration

	view atomic.Int64
	lost atomic.Bool
	// Since the last probe: some call reached a quorum; some call failed to, or asked about the leader.
	reached, doubted atomic.Bool

	mu sync.Mutex
	// dependents are the streams to end when the quorum is lost.
	dependents map[*func()]struct{}
}

func newQuorumMonitor(replica Replica, timeout time.Duration) *quorumMonitor {
	return &quorumMonitor{replica: replica, timeout: max(timeout, time.Second), dependents: map[*func()]struct{}{}}
}

// note takes the outcome of a call that needed a quorum.
func (m *quorumMonitor) note(err error) {
	if err != nil {
		m.doubted.Store(true)
	} else if !m.reached.Load() {
		m.reached.Store(true)
		m.lost.Store(false)
	}
}

// refresh reads the replica's position. The view that it keeps never goes back: its upper half
// counts the epochs, in each of which views begin anew.
func (m *quorumMonitor) refresh() Position {
	position := m.replica.Position()
	view := int64(position.Members.Epoch-1)<<32 + max(position.View, 0)
	for seen := m.view.Load(); seen < view && !m.view.CompareAndSwap(seen, view); {
		seen = m.view.Load()
	}
	return position
}

func (m *quorumMonitor) followPosition(ctx context.Context) {
	every(ctx, positionInterval, func() { m.refresh() })
}

// probe tests the quorum only when that matters to someone, since in Peacock a barrier takes a slot.
func (m *quorumMonitor) probe(ctx context.Context) {
	every(ctx, m.timeout/4, func() {
		m.mu.Lock()
		matters := m.doubted.Swap(false) || m.lost.Load() || len(m.dependents) > 0
		m.mu.Unlock()
		if m.reached.Swap(false) || !matters {
			return
		}
		bounded, cancel := context.WithTimeout(ctx, 3*m.timeout)
		defer cancel()
		if err := m.replica.Barrier(bounded); err == nil {
			m.note(nil)
		} else if !m.reached.Load() && ctx.Err() == nil {
			m.lose()
		}
	})
}

func (m *quorumMonitor) lose() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.lost.Store(true)
	for end := range m.dependents {
		(*end)()
	}
}

// whenLost calls end if the quorum is or gets lost before release is called.
func (m *quorumMonitor) whenLost(end func()) (release func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.dependents[&end] = struct{}{}; m.lost.Load() {
		end()
	}
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.dependents, &end)
	}
}
