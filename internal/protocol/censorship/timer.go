// Package censorship times an untrusted primary.
//
// Such a primary can commit all it likes and still starve one request, or answer each just inside
// the timeout. So a replica times the oldest request that it has forwarded, from when it became
// the oldest. What that waits beyond a fair time adds up as a debt, which is slowly forgiven. A
// debt past the delay budget is cause to suspect the primary.
package censorship

import (
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

const (
	// forgiveness is the share of the passing time by which the debt falls, and the share of the
	// budget that any request may take.
	forgiveness = 8
	// memory is for how many budgets a deposed primary is remembered.
	memory = 20
)

// Terms are what a primary is held to.
type Terms struct {
	Timeout time.Duration // the view's, with its doublings
	Base    time.Duration // the configured timeout
	// Needed is what an honest primary takes for a request: its round trips and syncs.
	Needed time.Duration
	Liars  int
}

// Timer keeps the account of the current primary. The zero value is ready.
//
// Its times are not the present, but the time up to which the replica has seen the log. One that
// is behind gives its verdict late, and does not forget it.
type Timer struct {
	timed      wire.RequestID
	timing     bool
	timedSince time.Duration
	debt       time.Duration
	debtAt     time.Duration

	// deposed counts the primaries lately left for being slow. If they are more than can be
	// liars, the cause is overload, and the next is given longer.
	deposed   int
	deposedAt time.Duration
}

// Reset opens the account of a new primary.
func (t *Timer) Reset(now time.Duration) { t.timing, t.debt, t.debtAt = false, 0, now }

// Budget is the debt that a primary may run up.
func (t *Timer) Budget(terms Terms) time.Duration {
	return max(terms.Timeout, terms.Base<<max(t.deposed-terms.Liars, 0))
}

// Observe takes the oldest forwarded request that is not in the log as it stood at the time seen,
// or nil if there is none.
func (t *Timer) Observe(seen, now time.Duration, oldest *wire.RequestID, terms Terms) {
	if seen > t.debtAt {
		t.debt, t.debtAt = max(t.debt-(seen-t.debtAt)/forgiveness, 0), seen
	}
	if t.deposed > 0 && now-t.deposedAt > memory*t.Budget(terms) {
		t.deposed, t.deposedAt = t.deposed-1, now
	}
	if t.timing && oldest != nil && *oldest == t.timed {
		return
	}
	t.debt = min(t.debt+t.overtime(seen, terms), 2*t.Budget(terms))
	if t.timing = oldest != nil; t.timing {
		t.timed, t.timedSince = *oldest, now
	}
}

// overtime is how much longer the timed request has waited than is fair.
func (t *Timer) overtime(seen time.Duration, terms Terms) time.Duration {
	if !t.timing {
		return 0
	}
	return max(seen-t.timedSince-t.Budget(terms)/forgiveness-terms.Needed, 0)
}

// Exceeded reports whether the primary has used up its budget.
func (t *Timer) Exceeded(seen time.Duration, terms Terms) bool {
	return t.debt+t.overtime(seen, terms) > t.Budget(terms)
}

// Depose counts a primary that was left for being slow.
func (t *Timer) Depose(now time.Duration, terms Terms) {
	t.deposed, t.deposedAt = min(t.deposed+1, terms.Liars+timing.MaxDoublings), now
}
