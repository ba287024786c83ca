// Package timing measures what a replica's timeouts must allow for.
package timing

import "time"

// Peak is the longest recent delay. It rises at once, and falls only with both time and further
// samples: neither one lucky sample nor an idle hour says that a slow disk has become fast.
// The zero value has seen no delay.
type Peak struct{ value, at time.Duration }

// Value returns the delay.
func (p *Peak) Value() time.Duration { return p.value }

// Add takes a sample. A stream of quick ones halves the peak about once in each halfLife.
func (p *Peak) Add(now, sample, halfLife time.Duration) {
	fall := min(0.7*float64(now-p.at)/float64(halfLife), 1.0/8)
	p.value, p.at = max(sample, p.value-time.Duration(fall*float64(p.value))), now
}

// Probe times a worker that takes numbered jobs in order, such as the disk or the executor. It
// follows one job at a time, from when it is queued until it is done. The zero value is ready.
type Probe struct {
	job      uint64 // 0 if none is followed
	queuedAt time.Duration
	last     time.Duration
	doneAt   time.Duration
	peak     Peak
	slowFor  time.Duration // what the jobs since the last quick one have taken
}

// Queued says that a job, numbered from 1, has been handed to the worker.
func (p *Probe) Queued(now time.Duration, job uint64) {
	if p.job == 0 {
		p.job, p.queuedAt = job, now
	}
}

// Done says that the jobs up to a number are done. One that took longer than slow counts as slow.
func (p *Probe) Done(now time.Duration, through uint64, slow time.Duration) {
	if p.job == 0 || through < p.job {
		return
	}
	p.job, p.last, p.slowFor = 0, now-p.queuedAt, p.SlowFor(now, slow)
	p.doneAt = now
	p.peak.Add(now, p.last, 4*slow)
	if p.last <= slow {
		p.slowFor = 0
	}
}

func (p *Probe) waiting(now time.Duration) time.Duration {
	if p.job == 0 {
		return 0
	}
	return now - p.queuedAt
}

// Delay is how long the last job took, or the present one has taken if that is longer.
func (p *Probe) Delay(now time.Duration) time.Duration { return max(p.last, p.waiting(now)) }

// RecentDelay is Delay, but leaves out a job that was done longer ago than memory.
func (p *Probe) RecentDelay(now, memory time.Duration) time.Duration {
	if now-p.doneAt > memory {
		return p.waiting(now)
	}
	return p.Delay(now)
}

// Peak is how long the longest recent job took. The present one counts up to a limit, since it may
// never end.
func (p *Probe) Peak(now, limit time.Duration) time.Duration {
	return max(p.peak.Value(), min(p.waiting(now), limit))
}

// Excuse leaves the jobs that are done out of SlowFor.
func (p *Probe) Excuse() { p.slowFor = 0 }

// SlowFor adds up the time that jobs have taken since the last one that was not slow.
func (p *Probe) SlowFor(now, slow time.Duration) time.Duration {
	if waiting := p.waiting(now); waiting > slow {
		return p.slowFor + waiting
	}
	return p.slowFor
}

// MaxDoublings caps the growth of a timeout.
const MaxDoublings = 5

// Backoff doubles a timeout for each view that fails after another, and halves it again for each
// stretch in which the half would have been ample. The zero value doubles nothing.
type Backoff struct {
	failures  int
	calmSince time.Duration
}

// Timeout returns the base timeout as it is now doubled.
func (b *Backoff) Timeout(base time.Duration) time.Duration { return base << max(b.failures-1, 0) }

// Fail counts a view that was left before it had proved itself.
func (b *Backoff) Fail(now time.Duration) {
	b.failures, b.calmSince = min(b.failures+1, MaxDoublings+1), now
}

// Observe takes how long the replica has now waited for the primary or for a commit. Two base
// timeouts without a long wait undo one failure.
func (b *Backoff) Observe(now, waited, base time.Duration) {
	switch {
	case waited > max(b.Timeout(base)/4, base/2):
		b.calmSince = now
	case now-b.calmSince >= 2*base:
		b.failures, b.calmSince = max(b.failures-1, 0), now
	}
}

// Smooth moves an average a quarter of the way to a sample. An average of 0 has no samples yet.
func Smooth(average, sample time.Duration) time.Duration {
	if average == 0 {
		return sample
	}
	return average + (sample-average)/4
}

// ThinLinkTime is how long so many bytes take on the thinnest link that is allowed for, which
// carries 256 KiB in a timeout: 2 Mbit/s with the default one.
func ThinLinkTime(bytes int, timeout time.Duration) time.Duration {
	return timeout / 256 * time.Duration(bytes>>10)
}
