package automode

import (
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Each signal is tried on both sides of each of its thresholds, in every combination and from every mode.
func TestEveryClimateHasItsMode(t *testing.T) {
	const ms = time.Millisecond
	for current := cluster.Lion; current <= cluster.Peacock; current++ {
		for _, trip := range []time.Duration{5*ms - 1, 5 * ms, 10*ms - 1, 10 * ms} {
			for _, share := range []int{-1, 38, 42, 68, 72} {
				for _, load := range []uint8{38, 42, 78, 82} {
					want := cluster.Lion
					switch stays := current == cluster.Peacock && trip >= 5*ms; {
					case trip >= 10*ms && share > 70, stays && (share > 40 || share < 0):
						want = cluster.Peacock
					case load > 80, current == cluster.Dog && load > 40:
						want = cluster.Dog
					}
					// The averages start from nothing, so they are given time to settle.
					p, s := New(time.Second), signals{load, share, trip}
					for range 100 {
						p.Count(100*min(share+1, 1), max(share, 0))
						p.Sample(0, load)
					}
					if got, at := firstSwitch(&p, 0, current, s); got != want || got == current && at > 0 {
						t.Errorf("in %v with %+v: %v after %v, want %v", current, s, got, at, want)
					}
				}
			}
		}
	}
}

func TestWhatPutsASwitchOff(t *testing.T) {
	const start = time.Hour
	entered := func(p *Policy, at time.Duration, cause wire.Cause) { p.Entered(at, &wire.ViewHeader{Cause: cause}) }
	switches := func(p *Policy, at ...time.Duration) {
		for _, at := range at {
			entered(p, at, wire.CausePolicy)
		}
	}
	for name, tc := range map[string]struct {
		before func(*Policy)
		want   time.Duration
	}{
		"nothing":                       {func(*Policy) {}, 0},
		"a view without an order":       {func(p *Policy) { p.Entered(start, &wire.ViewHeader{View: 1}) }, 0},
		"it was not in charge":          {func(p *Policy) { p.Abstain(start) }, 10 * time.Second},
		"another verdict":               {func(p *Policy) { p.Decide(start, cluster.Dog, 0) }, 10 * time.Second},
		"an operator's order":           {func(p *Policy) { switches(p, start, start); entered(p, start, wire.CauseOperator) }, 10 * time.Second},
		"its own switch":                {func(p *Policy) { switches(p, start) }, 20 * time.Second},
		"two of them":                   {func(p *Policy) { switches(p, start-80*time.Second, start) }, 40 * time.Second},
		"the first of them is long ago": {func(p *Policy) { switches(p, start-81*time.Second, start) }, 20 * time.Second},
	} {
		p, calm := New(time.Second), signals{roundTrip: time.Millisecond}
		p.Decide(0, cluster.Dog, calm.roundTrip)
		tc.before(&p)
		if _, at := firstSwitch(&p, start, cluster.Dog, calm); at-start != tc.want {
			t.Errorf("%s: the switch comes after %v", name, at-start)
		}
	}
}

func TestSamplesAreHalfATimeoutApart(t *testing.T) {
	p := New(time.Second)
	if p.Sample(time.Hour, 0); p.SampleIsDue(time.Hour+time.Second/2-1) || !p.SampleIsDue(time.Hour+time.Second/2) {
		t.Error("the next is due at another time")
	}
}
