package flow

import (
	"testing"
	"time"
)

const ms = time.Millisecond

func TestLimitSettlesWhereTheQueueIsShort(t *testing.T) {
	const most = 16 << 20
	for _, c := range []struct {
		name           string
		bytesPerSecond int
		demand         int
		later          time.Duration // what the link's own round trip becomes
		least, most    int
	}{
		{"thin link", 500 << 10, most, 40 * ms, leastBytes, 128 << 10},
		{"fat link", 1 << 30, most, 40 * ms, most, most},
		{"little demand proves nothing", 1 << 30, 1 << 10, 40 * ms, firstBytes, firstBytes},
		{"a longer path is no congestion", 1 << 30, most, 400 * ms, most, most},
	} {
		l := NewLimit(most, 125*ms)
		l.Observe(40*ms, 0)
		for range 200 {
			inFlight := min(l.Bytes(), c.demand)
			l.Observe(c.later+time.Duration(inFlight)*time.Second/time.Duration(c.bytesPerSecond), inFlight)
			l.Delivered(inFlight/2, inFlight)
		}
		if got := l.Bytes(); got < c.least || got > c.most {
			t.Errorf("%s: the limit is %d bytes", c.name, got)
		}
	}
}

// The round trip that a primary sees is a few round trips old.
func TestLateNewsOfAFullLinkDoesNotSwingTheQueue(t *testing.T) {
	const bytesPerSecond, idle, queueing = 600 << 10, 40 * ms, 125 * ms
	l := NewLimit(16<<20, queueing)
	seen := []time.Duration{idle, idle, idle}
	var longest time.Duration
	for round := range 300 {
		trip := max(idle, time.Duration(l.Bytes())*time.Second/bytesPerSecond)
		l.Observe(seen[0], l.Bytes())
		l.Delivered(l.Bytes()/2, l.Bytes())
		if seen = append(seen[1:], trip); round > 20 {
			longest = max(longest, trip)
		}
	}
	if longest > (idle+queueing)*3/2 {
		t.Errorf("a round trip takes up to %v", longest)
	}
}
