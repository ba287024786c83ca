// Package pace limits what an untrusted peer or a bulk job can cost, by making it wait.
package pace

import (
	"context"
	"sync"
	"time"
)

// Budget is a token bucket that can go into debt, and that can be credited for useful work.
// Costs are known only after the work is done, and honest traffic grows with the cluster's
// progress, so a plain rate limiter would not do. It is safe for concurrent use.
type Budget struct {
	mu                     sync.Mutex
	perSecond, burst, left float64
	at                     time.Time
}

// NewBudget returns a full budget.
func NewBudget(perSecond, burst int) *Budget {
	return &Budget{perSecond: float64(perSecond), burst: float64(burst), left: float64(burst), at: time.Now()}
}

// Shrink sets a lower rate and burst.
func (b *Budget) Shrink(perSecond, burst int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.perSecond, b.burst, b.left = float64(perSecond), float64(burst), min(b.left, float64(burst))
}

// Credit adds to the budget, up to its burst.
func (b *Budget) Credit(amount int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.left = min(b.left+float64(amount), b.burst)
}

// Charge takes from the budget without waiting.
func (b *Budget) Charge(cost int) { b.Credit(-cost) }

// Spend takes from the budget, and waits until it is out of debt or ctx ends.
func (b *Budget) Spend(ctx context.Context, cost int) {
	// A wait is cut into steps, since credit may come meanwhile. The least step keeps a
	// flood from waking its reader for each frame.
	const least, most = 2 * time.Millisecond, 20 * time.Millisecond
	for debt := b.take(cost); debt > 0 && ctx.Err() == nil; debt = b.take(0) {
		Sleep(ctx, min(max(debt, least), most))
	}
}

// take returns how long the rate needs to pay off the debt.
func (b *Budget) take(cost int) time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	b.left = min(b.left+now.Sub(b.at).Seconds()*b.perSecond, b.burst) - float64(cost)
	b.at = now
	return time.Duration(-b.left / b.perSecond * float64(time.Second))
}

// Sleep waits for d, or until ctx ends.
func Sleep(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}
