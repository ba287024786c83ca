package client

import "time"

const (
	// crowd is the number of open calls from which callers wait in cohorts.
	crowd = 64
	// cohortLife bounds how long a caller in a cohort overlooks the end of its context.
	cohortLife = 20 * time.Millisecond
)

// cohort is the calls that were started between two flushes, and so mostly end together. Their
// callers sleep on one channel, which costs half as much as a select for each. It is released
// when the first of them ends, and whoever is not done then goes on to wait alone.
type cohort struct {
	wake  chan struct{}
	timer *time.Timer
	whole bool // all its calls had ended when it woke

	// Guarded by the client's lock.
	open     int
	released bool
}

// cohorts is guarded by the client's lock.
type cohorts struct {
	writes, queries *cohort // taking callers; the two kinds are answered apart
	ripe            []*cohort
	ended           int // calls that do not yet count as waking
}

// join returns the cohort of a call that starts now.
func (c *Client) join(query bool) *cohort {
	current := &c.cohorts.writes
	if query {
		current = &c.cohorts.queries
	}
	if *current == nil || (*current).released {
		next := &cohort{wake: make(chan struct{})}
		next.timer = time.AfterFunc(cohortLife, func() {
			c.mu.Lock()
			defer c.unlock()
			c.cohorts.release(next)
		})
		*current = next
	}
	(*current).open++
	return *current
}

func (s *cohorts) release(k *cohort) {
	if !k.released {
		k.released = true
		s.ripe = append(s.ripe, k)
	}
}

// countWaking is one atomic addition in place of one for each call.
func (c *Client) countWaking() {
	if c.cohorts.ended > 0 {
		c.waking.Add(int64(c.cohorts.ended))
		c.cohorts.ended = 0
	}
}

// unlock wakes the released cohorts only after giving up the lock, which their callers want next.
func (c *Client) unlock() {
	c.countWaking()
	ripe := c.cohorts.ripe
	c.cohorts.ripe = nil
	for _, k := range ripe {
		k.whole = k.open == 0
	}
	c.mu.Unlock()
	for _, k := range ripe {
		k.timer.Stop()
		close(k.wake)
	}
}
