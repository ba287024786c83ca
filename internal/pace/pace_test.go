package pace

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := NewBudget(100, 50)
		waits := func(ctx context.Context, cost int, want time.Duration) {
			t.Helper()
			began := time.Now()
			b.Spend(ctx, cost)
			if got := time.Since(began); (got - want).Abs() > 25*time.Millisecond {
				t.Fatalf("spending %d took %v on the fake clock, want %v", cost, got, want)
			}
		}
		waits(t.Context(), 50, 0)
		waits(t.Context(), 100, time.Second)
		b.Credit(1000) // only up to the burst
		b.Charge(50)
		waits(t.Context(), 100, time.Second)

		time.AfterFunc(time.Second, func() { b.Credit(1000) })
		waits(t.Context(), 1000, time.Second)

		b.Shrink(10, 5)
		waits(t.Context(), 15, time.Second)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		waits(ctx, 1000, time.Second)
	})
}
