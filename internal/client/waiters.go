package client

import "time"

const (
	// manyCalls is the number of open calls from which callers wait in groups.
	manyCalls = 64
	// waitersLife bounds how long a caller in a group overlooks the end of its context.
	waitersLife = 20 * time.Millisecond
)

// waiters is the group of calls that were started between two flushes, and so mostly end together.
// Their callers sleep on one channel, which costs half as much as a select for each. It is released
// when the first of them ends, and whoever is not done then goes on to wait alone.
type waiters struct {
	wake  chan struct{}
	timer *time.Timer
	whole bool // all its calls had ended when it woke

	// Guarded by the client's lock.
	open     int
	released bool
}

// waiterGroups is guarded by the client's lock.
type waiterGroups struct {
	writes, queries *waiters // taking callers; the two kinds are answered apart
	toWake          []*waiters
	ended           int // calls that do not yet count as waking
}

// join returns the group of a call that starts now.
func (c *Client) join(query bool) *waiters {
	current := &c.waiterGroups.writes
	if query {
		current = &c.waiterGroups.queries
	}
	if *current == nil || (*current).released {
		next := &waiters{wake: make(chan struct{})}
		next.timer = time.AfterFunc(waitersLife, func() {
			c.mu.Lock()
			defer c.unlock()
			c.waiterGroups.release(next)
		})
		*current = next
	}
	(*current).open++
	return *current
}

func (s *waiterGroups) release(k *waiters) {
	if !k.released {
		k.released = true
		s.toWake = append(s.toWake, k)
	}
}

// countWaking is one atomic addition in place of one for each call.
func (c *Client) countWaking() {
	if c.waiterGroups.ended > 0 {
		c.waking.Add(int64(c.waiterGroups.ended))
		c.waiterGroups.ended = 0
	}
}

// unlock wakes the released groups only after giving up the lock, which their callers want next.
func (c *Client) unlock() {
	c.countWaking()
	toWake := c.waiterGroups.toWake
	c.waiterGroups.toWake = nil
	for _, k := range toWake {
		k.whole = k.open == 0
	}
	c.mu.Unlock()
	for _, k := range toWake {
		k.timer.Stop()
		close(k.wake)
	}
}
