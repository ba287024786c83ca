package timing

import (
	"testing"
	"time"
)

const ms = time.Millisecond

func TestPeakFallsOnlyWithTimeAndSamples(t *testing.T) {
	for _, c := range []struct {
		name        string
		samples     int
		gap         time.Duration
		least, most time.Duration
	}{
		{"one lucky sample after an idle hour", 1, time.Hour, 700 * ms, 700 * ms},
		{"many quick samples in a moment", 100, ms, 740 * ms, 800 * ms},
		{"quick samples for ten seconds", 1000, 10 * ms, ms, ms},
	} {
		var p Peak
		p.Add(0, 800*ms, time.Second)
		for i := range c.samples {
			p.Add(time.Duration(i+1)*c.gap, ms, time.Second)
		}
		if got := p.Value(); got < c.least || got > c.most {
			t.Errorf("%s: the peak is %v", c.name, got)
		}
	}
}

func TestProbeAddsUpSlowJobs(t *testing.T) {
	const slow = 250 * ms
	for _, c := range []struct {
		name           string
		took           []time.Duration
		hungFor        time.Duration
		delay, slowFor time.Duration
	}{
		{"quick", []time.Duration{ms, ms}, 0, ms, 0},
		{"slow", []time.Duration{800 * ms, 700 * ms}, 0, 700 * ms, 1500 * ms},
		{"recovered", []time.Duration{800 * ms, ms}, 0, ms, 0},
		{"hung", []time.Duration{300 * ms}, 2000 * ms, 2000 * ms, 2300 * ms},
	} {
		var p Probe
		var now time.Duration
		for i, took := range c.took {
			p.Queued(now, uint64(i+1))
			p.Done(now, uint64(i), slow) // an earlier job's end says nothing
			p.Done(now+took, uint64(i+1), slow)
			now += took + time.Hour // idle time does not count
		}
		p.Queued(now, 100)
		p.Queued(now+c.hungFor, 101)
		if delay, slowFor := p.Delay(now+c.hungFor), p.SlowFor(now+c.hungFor, slow); delay != c.delay || slowFor != c.slowFor {
			t.Errorf("%s: delay %v, slow for %v", c.name, delay, slowFor)
		}
	}
}

func TestBackoff(t *testing.T) {
	for _, c := range []struct {
		name                string
		failures            int
		waits, lasting, end time.Duration
	}{
		{"one failure", 1, 0, 0, time.Second},
		{"three", 3, 0, 0, 4 * time.Second},
		{"capped", 100, 0, 0, 32 * time.Second},
		{"a lucky commit", 3, 0, 100 * ms, 4 * time.Second},
		{"two calm timeouts", 3, 0, 2000 * ms, 2 * time.Second},
		{"calm for good", 100, 0, 10000 * ms, time.Second},
		{"waits that the timeout is needed for", 3, 1500 * ms, time.Minute, 4 * time.Second},
	} {
		var b Backoff
		for range c.failures {
			b.Fail(0)
		}
		for now := 100 * ms; now <= c.lasting; now += 100 * ms {
			b.Observe(now, c.waits, time.Second)
		}
		if got := b.Timeout(time.Second); got != c.end {
			t.Errorf("%s: the timeout is %v", c.name, got)
		}
	}
}
