package flow

import (
	"testing"
	"time"
)

func TestWhichRoundTripCountsAsIdle(t *testing.T) {
	const unknown, queueing = 0, 100 * ms
	for name, tc := range map[string]struct {
		trips    []time.Duration
		least    bool // the limit has fallen as far as it can
		inFlight int
		shrinks  bool
	}{
		"the first":                  {trips: []time.Duration{500 * ms, 600 * ms}},
		"a shorter one":              {trips: []time.Duration{500 * ms, 40 * ms, 150 * ms}, shrinks: true},
		"not a missing one":          {trips: []time.Duration{40 * ms, unknown, 150 * ms}, shrinks: true},
		"one on a drained link":      {trips: []time.Duration{40 * ms, 500 * ms}, least: true, inFlight: 2 * leastBytes},
		"not behind one large batch": {trips: []time.Duration{40 * ms, 500 * ms}, least: true, inFlight: 2*leastBytes + 1, shrinks: true},
	} {
		l := NewLimit(16<<20, queueing)
		if tc.least {
			l.bytes = leastBytes
		}
		for _, trip := range tc.trips {
			l.Observe(trip, tc.inFlight)
		}
		before := l.Bytes()
		if l.Delivered(before, before); l.Bytes() > before == tc.shrinks {
			t.Errorf("%s: the limit goes from %d to %d", name, before, l.Bytes())
		}
	}
}
