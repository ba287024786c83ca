package censorship

import (
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// owe has a request wait from now for so long that it leaves a debt of just under the budget.
func owe(timer *Timer, now time.Duration) (end time.Duration) {
	end = now + 1100*ms
	timer.Observe(now, now, &wire.RequestID{}, terms)
	timer.Observe(end, end, nil, terms)
	return end
}

func TestANewPrimaryOwesNothing(t *testing.T) {
	var timer Timer
	timer.Reset(owe(&timer, 0))
	if end := owe(&timer, 1100*ms); timer.Exceeded(end, terms) {
		t.Error("it inherits the debt")
	}
	// A replica that is behind sees the log as it stood before the view began.
	timer.Reset(time.Minute)
	if timer.Observe(0, time.Minute, nil, terms); timer.Exceeded(0, terms) {
		t.Error("it is charged for the time before its view")
	}
}

func TestDeposedPrimariesAreForgottenOneAtATime(t *testing.T) {
	const s = time.Second
	var timer Timer
	timer.Observe(time.Hour, time.Hour, nil, terms) // a quiet hour earns no credit
	for range 3 {
		timer.Depose(2*time.Hour, terms)
	}
	for _, c := range []struct{ after, budget time.Duration }{{80 * s, 4 * s}, {81 * s, 2 * s}, {121 * s, 2 * s}, {122 * s, s}} {
		now := 2*time.Hour + c.after
		if timer.Observe(now, now, nil, terms); timer.Budget(terms) != c.budget {
			t.Errorf("after %v the budget is %v", c.after, timer.Budget(terms))
		}
	}
}
