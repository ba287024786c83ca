package automode

import (
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

type signals struct {
	load       uint8
	nearPublic int // of 100 requests; -1 is no requests
	roundTrip  time.Duration
}

// firstSwitch holds the signals steady for up to two minutes, and returns the first order.
func firstSwitch(p *Policy, from time.Duration, current cluster.Mode, s signals) (cluster.Mode, time.Duration) {
	for now := from; now < from+2*time.Minute; now += 100 * time.Millisecond {
		if !p.SampleIsDue(now) {
			continue
		}
		if s.nearPublic >= 0 {
			p.Count(100, s.nearPublic)
		}
		p.Sample(now, s.load)
		if order, due := p.Decide(now, current, s.roundTrip); due {
			return order.Mode, now
		}
	}
	return current, 0
}

func TestChoice(t *testing.T) {
	const near, between, far = time.Millisecond, 7 * time.Millisecond, 40 * time.Millisecond
	for _, c := range []struct {
		name string
		from cluster.Mode
		signals
		want cluster.Mode
	}{
		{"nothing special", cluster.Dog, signals{10, 0, near}, cluster.Lion},
		{"a busy private cloud", cluster.Lion, signals{95, 0, near}, cluster.Dog},
		{"too little load to enter Dog", cluster.Lion, signals{60, 0, near}, cluster.Lion},
		{"enough load to stay in it", cluster.Dog, signals{60, 0, near}, cluster.Dog},
		{"clients beside a distant public cloud", cluster.Lion, signals{95, 90, far}, cluster.Peacock},
		{"clients at home", cluster.Peacock, signals{10, 10, far}, cluster.Lion},
		{"too near to enter Peacock", cluster.Lion, signals{10, 90, between}, cluster.Lion},
		{"far enough to stay in it", cluster.Peacock, signals{10, 50, between}, cluster.Peacock},
		{"no requests to go by", cluster.Peacock, signals{10, -1, far}, cluster.Peacock},
		{"no round trip to go by", cluster.Lion, signals{95, 0, 0}, cluster.Lion},
	} {
		p := New(time.Second)
		if got, at := firstSwitch(&p, 0, c.from, c.signals); got != c.want || got != c.from && at < steadyTimeouts*time.Second {
			t.Errorf("%s: %v after %v", c.name, got, at)
		}
	}
}

func TestSwitchesGrowApart(t *testing.T) {
	p, mode, last := New(time.Second), cluster.Lion, time.Duration(0)
	for view, least := range []time.Duration{10 * time.Second, 20 * time.Second, 40 * time.Second, 80 * time.Second} {
		next, at := firstSwitch(&p, last, mode, signals{load: uint8(100 * (1 - view%2)), roundTrip: time.Millisecond})
		if next == mode || at-last < least {
			t.Fatalf("switch %d, to %v, came after %v", view, next, at-last)
		}
		p.Entered(at, &wire.ViewHeader{View: wire.View(view), Cause: wire.CausePolicy, Policy: wire.Policy{Since: wire.View(view)}})
		mode, last = next, at
	}
}
