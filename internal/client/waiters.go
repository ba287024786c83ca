package client

import "time"

const (
	// manyCalls is the number of open calls from which callers wait in groups.
	manyCalls = 64
	// contextCheck is how often a group looks whether a caller's context has ended.
	contextCheck = 20 * time.Millisecond
)

// waiters is the group of calls that were started between two bundles, and so mostly end together.
// Their callers sleep on one channel, which costs half as much as a select for each. It is released
// when the first of them ends, or its context does. Whoever is not done then goes on to wait alone.
type waiters struct {
	wake  chan struct{}
	timer *time.Timer
	whole bool // all its calls had ended when it woke

	// Guarded by the client's lock.
	last     *call // heads the list of its calls, which is whole until it is released
	open     int
	released bool
}

// waiterGroups is guarded by the client's lock.
type waiterGroups struct {
	writes, queries *waiters // taking callers; the two kinds are answered apart
	toWake          []*waiters
	ended           int // calls that do not yet count as waking
}

// join puts a call that starts now into its group.
func (c *Client) join(k *call) {
	current := &c.waiterGroups.writes
	if k.Query {
		current = &c.waiterGroups.queries
	}
	if *current == nil || (*current).released {
		next := &waiters{wake: make(chan struct{})}
		next.timer = time.AfterFunc(contextCheck, func() { c.checkContexts(next) })
		*current = next
	}
	group := *current
	k.waiters, k.earlier, group.last = group, group.last, k
	group.open++
}

// checkContexts leaves a group asleep for as long as all its callers want to wait, which across a
// long link is several checks.
func (c *Client) checkContexts(group *waiters) {
	c.mu.Lock()
	defer c.unlock()
	if group.released {
		return
	}
	for k := group.last; k != nil; k = k.earlier {
		if k.ctx.Err() != nil {
			c.waiterGroups.release(group)
			return
		}
	}
	group.timer.Reset(contextCheck)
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
