package timing

import (
	"testing"
	"time"
)

func TestAnIdleWorkerIsNotSlow(t *testing.T) {
	var p Probe
	p.Queued(time.Second, 1)
	p.Done(3*time.Second, 1, time.Second)
	p.Done(time.Minute, 1, time.Second)
	if delay, peak, slow := p.Delay(time.Hour), p.Peak(time.Hour, time.Hour), p.SlowFor(time.Hour, time.Second); delay != 2*time.Second || peak != delay || slow != delay {
		t.Errorf("an hour after a job of 2 s, the delay is %v, the peak %v, and it was slow for %v", delay, peak, slow)
	}
}

func TestEachHalvingTakesACalmStretchOfItsOwn(t *testing.T) {
	const s = time.Second
	var b Backoff
	for range 3 {
		b.Fail(time.Minute)
	}
	for _, c := range []struct{ after, waited, want time.Duration }{
		{s, 0, 4 * s}, {2 * s, 2 * s, 4 * s}, {3 * s, 0, 4 * s}, {4 * s, s, 2 * s}, {5 * s, 0, 2 * s}, {6 * s, 0, s},
	} {
		if b.Observe(time.Minute+c.after, c.waited, time.Second); b.Timeout(time.Second) != c.want {
			t.Errorf("after %v the timeout is %v", c.after, b.Timeout(time.Second))
		}
	}
}

func TestAnAverageBeginsAtItsFirstSample(t *testing.T) {
	if first, next := Smooth(0, 8), Smooth(8, 16); first != 8 || next != 10 {
		t.Errorf("it is %d, and then %d", first, next)
	}
}
