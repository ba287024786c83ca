package session

import (
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Callers that each wait for their answer can do one call in a round trip at best. Whatever time a
// call waits for its bundle to leave comes off that.
func TestCallsWaitLittleForTheirBundleAcrossALongLink(t *testing.T) {
	const (
		callers   = 512
		roundTrip = 40 * time.Millisecond
		step      = 25 * time.Microsecond // one caller comes back in each
		warmUp    = time.Second
		length    = 2 * time.Second
	)
	type answer struct {
		at    time.Duration
		reply *wire.Reply
	}
	r := registered(t)
	var answers []answer
	idle, finished, bundles := callers, 0, 0
	for r.now < warmUp+length {
		r.wait(step)
		active := r.now%TickInterval(time.Second) == 0
		if len(answers) > 0 && answers[0].at <= r.now {
			r.hear(answers[0].reply, 0)
			answers, active = answers[1:], true
		}
		if idle > 0 {
			idle, active = idle-1, true
			r.Start(&Call{Op: []byte("op"), Done: func([]byte, error) { idle++; finished++ }})
		}
		if r.now == warmUp {
			finished, bundles = 0, 0
		}
		if !active {
			continue
		}
		for _, s := range r.flush() {
			results := slices.Repeat([]string{"ok"}, len(r.ordered.find(s.Sequence).calls))
			answers, bundles = append(answers, answer{r.now + roundTrip, done(s, results...)}), bundles+1
		}
	}
	trips := float64(length / roundTrip)
	share, perTrip := float64(finished)/(callers*trips), float64(bundles)/trips
	if t.Logf("%.2f of the limit, in %.1f bundles for each round trip", share, perTrip); share < 0.93 || perTrip > maxFlights {
		t.Error("want at least 0.93")
	}
}
