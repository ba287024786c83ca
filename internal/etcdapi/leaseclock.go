package etcdapi

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/tidwall/btree"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

const (
	// leaseGrace is added to every time to live, for the time that an answer takes to leave.
	leaseGrace = 250 * time.Millisecond
	// promiseWindow is how old a barrier may be for a renewal to be acknowledged from memory.
	// So it is also how long a renewer may go on promising after the log has told it to stop.
	promiseWindow = 2 * time.Second
	// outageThreshold is the time without a quorum that counts as an outage. A renewal that waits
	// out a shorter gap has held its lease on arrival, and no term is shorter.
	outageThreshold = mvcc.MinTTL * time.Second
)

// A leaseClock times the store's leases on this replica's monotonic clock, and keeps the promises
// that this server has made as a renewer. mvcc.Renewer describes how the replicas work together.
type leaseClock struct {
	// id names this run of the server, as a renewer and in lapses.
	id uint64
	// lapsed signals that a lease awaits this server, and promised that there are promises to log.
	lapsed, promised chan struct{}

	// mu is taken under the store's lock, so nothing that holds it may call the store.
	mu       sync.Mutex
	timers   map[int64]*leaseTimer
	queue    *btree.BTreeG[*leaseTimer]
	renewers mvcc.Renewers
	resigned bool
	unlogged map[int64]struct{}
}

type leaseTimer struct {
	mvcc.Lease
	// began is the start of the term, and end its end with all grace.
	began, end time.Time
	// heldUntil is when the renewals that came to this server run out.
	heldUntil time.Time
	// lostUntil is when those that a lost renewer may have acknowledged run out.
	lostUntil time.Time
	// lapsedAt is when this replica learnt that the lease had lapsed.
	lapsedAt time.Time
	// Since the last stamp: this server has decided to order a lapse; an outage has restarted the term.
	givenUp, restarted bool
	// due is when this server must next act, and the timer's place in the queue.
	due time.Time
}

func (t *leaseTimer) term() time.Duration { return time.Duration(t.TTL)*time.Second + leaseGrace }

// ending reports whether only the log can renew the lease.
func (t *leaseTimer) ending() bool { return t.Lapsed() || t.givenUp }

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func newLeaseClock() *leaseClock {
	earlier := func(a, b *leaseTimer) bool { return a.due.Before(b.due) || (a.due.Equal(b.due) && a.ID < b.ID) }
	return &leaseClock{
		id: 1 + rand.Uint64N(math.MaxUint64), lapsed: make(chan struct{}, 1), promised: make(chan struct{}, 1),
		timers: map[int64]*leaseTimer{}, queue: btree.NewBTreeGOptions(earlier, btree.Options{NoLocks: true}),
		unlogged: map[int64]struct{}{},
	}
}

// schedule puts a timer that has changed in its place in the queue.
func (c *leaseClock) schedule(t *leaseTimer) {
	c.queue.Delete(t)
	switch {
	case !t.Lapsed():
		// Renewers that are lost again and again must not keep a lease for ever. Past this limit
		// it lapses without their promises waited out, and is then forced to its end.
		limit := t.end.Add(t.term()).Add(2 * promiseWindow)
		if t.due = t.lostUntil; t.due.After(limit) {
			t.due = limit
		}
		t.due = later(t.due, later(t.end, t.heldUntil))
	case slices.Contains(t.Awaits, c.id):
		t.due = t.heldUntil
		signal(c.lapsed)
	default:
		t.due = later(later(t.end, t.heldUntil), t.lapsedAt.Add(promiseWindow).Add(t.term()))
	}
	c.queue.Set(t)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (c *leaseClock) LeaseChanged(lease mvcc.Lease) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.follow(lease)
}

// follow starts a whole term for a stamp that is new to this replica. It never shortens one, since
// an earlier renewal may have been promised more slack.
func (c *leaseClock) follow(lease mvcc.Lease) {
	t, now := c.timers[lease.ID], time.Now()
	if t == nil {
		t = &leaseTimer{}
		c.timers[lease.ID] = t
	}
	renewed := t.Stamp != lease.Stamp
	if lease.Lapsed() && (renewed || !t.Lapsed()) {
		t.lapsedAt = now
	}
	if t.Lease = lease; renewed {
		t.began, t.end = now, later(t.end, now.Add(t.term()).Add(lease.Slack))
		t.givenUp, t.restarted = false, false
	}
	c.schedule(t)
}

func (c *leaseClock) LeaseEnded(id int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forget(id)
}

func (c *leaseClock) forget(id int64) {
	c.queue.Delete(c.timers[id])
	delete(c.timers, id)
	delete(c.unlogged, id)
}

func (c *leaseClock) RenewersChanged(renewers mvcc.Renewers) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.followRenewers(renewers)
}

func (c *leaseClock) followRenewers(renewers mvcc.Renewers) {
	if renewers.Lost != c.renewers.Lost {
		now := time.Now()
		for _, t := range c.timers {
			t.lostUntil = now.Add(promiseWindow).Add(t.term())
			c.schedule(t)
		}
	}
	c.renewers = renewers
}

// reset takes the leases of a snapshot.
func (c *leaseClock) reset(leases []mvcc.Lease, renewers mvcc.Renewers) {
	c.mu.Lock()
	defer c.mu.Unlock()
	kept := make(map[int64]int64, len(leases))
	for _, lease := range leases {
		kept[lease.ID] = lease.TTL
	}
	for id, t := range c.timers {
		// With another time to live it is another lease under the same id.
		if kept[id] != t.TTL {
			c.forget(id)
		}
	}
	for _, lease := range leases {
		c.follow(lease)
	}
	c.followRenewers(renewers)
}

// begin gives each holder a whole term, since none could renew here while the server was starting.
// That does not use up the whole term that an outage brings.
func (c *leaseClock) begin() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	for _, t := range c.timers {
		t.began, t.end = now, later(t.end, now.Add(t.term()))
		c.schedule(t)
	}
}

// afterOutage gives each holder a whole term. One that then misses its chance only has the clock
// stopped for later outages, so that a cluster which stalls again and again still ends its lease.
func (c *leaseClock) afterOutage(length time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	for _, t := range c.timers {
		if t.restarted {
			t.began, t.end = t.began.Add(length-outageThreshold), t.end.Add(length-outageThreshold)
		} else {
			t.began, t.end, t.restarted = now, later(t.end, now.Add(t.term())), true
		}
		// A lapse may have been on its way. Then only this server's own promise keeps the lease.
		if t.heldUntil.After(now.Add(-length)) {
			t.heldUntil = later(t.heldUntil, t.end)
		}
		c.schedule(t)
	}
}

// hold keeps this server from giving a lease up while a renewal of it is being served.
func (c *leaseClock) hold(id int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if t := c.timers[id]; t != nil {
		t.heldUntil = time.Now().Add(t.term())
		c.schedule(t)
	}
}

// promise renews a lease in memory, given a barrier that began at a time and has passed. It returns
// the time to live, which is zero if there is no such lease. If not ok, the renewal needs the log.
func (c *leaseClock) promise(id int64, barrier time.Time) (ttl int64, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t, now := c.timers[id], time.Now()
	if t == nil {
		return 0, true
	}
	if t.ending() || !c.mayPromise() || now.Sub(barrier) > promiseWindow {
		return 0, false
	}
	t.began, t.heldUntil = now, now.Add(t.term())
	c.schedule(t)
	c.unlogged[id] = struct{}{}
	signal(c.promised)
	return t.TTL, true
}

// ending picks out the leases that only the log can renew.
func (c *leaseClock) ending(ids []int64) (picked []int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range ids {
		if t := c.timers[id]; t != nil && t.ending() {
			picked = append(picked, id)
		}
	}
	return picked
}

func (c *leaseClock) mayPromise() bool { return !c.resigned && c.renewers.Has(c.id) }

// standing returns the renewers, and whether this server is at work as one.
func (c *leaseClock) standing() (_ mvcc.Renewers, isRenewer bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.renewers, c.mayPromise()
}

// resign ends this server's promising, and reports whether it is listed as a renewer.
func (c *leaseClock) resign() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.resigned = true
	return c.renewers.Has(c.id)
}

// takeUnlogged returns some leases whose promises are not in the log. The caller logs them, or puts them back.
func (c *leaseClock) takeUnlogged() (ids []int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for id := range c.unlogged {
		if len(ids) == mvcc.MaxLeasesPerOp {
			break
		}
		ids = append(ids, id)
		delete(c.unlogged, id)
	}
	return ids
}

func (c *leaseClock) putBack(ids []int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range ids {
		c.unlogged[id] = struct{}{}
	}
}

// next returns the lease that this server must act on first, if there are any.
func (c *leaseClock) next() (t leaseTimer, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	first, ok := c.queue.Min()
	if !ok {
		return leaseTimer{}, false
	}
	return *first, true
}

// giveUp returns the lapses to order for at most limit leases that were due by a time, and promises
// nothing more for those.
func (c *leaseClock) giveUp(limit int, now time.Time) []*mvcc.Lapse {
	c.mu.Lock()
	defer c.mu.Unlock()
	waited, early := &mvcc.Lapse{By: c.id, Lost: c.renewers.Lost}, &mvcc.Lapse{By: c.id}
	forced := &mvcc.Lapse{By: c.id, Forced: true}
	c.queue.Scan(func(t *leaseTimer) bool {
		op := waited
		switch {
		case t.due.After(now):
			return false
		case t.Lapsed() && !slices.Contains(t.Awaits, c.id):
			op = forced
		case t.lostUntil.After(now):
			op = early
		}
		op.Leases, t.givenUp = append(op.Leases, mvcc.Expire{ID: t.ID, Stamp: t.Stamp}), true
		limit--
		return limit > 0
	})
	return slices.DeleteFunc([]*mvcc.Lapse{waited, early, forced}, func(op *mvcc.Lapse) bool { return len(op.Leases) == 0 })
}

func (c *leaseClock) remaining(id int64) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.timers[id]
	if t == nil {
		return 0
	}
	return max(0, time.Duration(t.TTL)*time.Second-max(0, time.Since(t.began)))
}

func (c *leaseClock) byExpiry() (ids []int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue.Scan(func(t *leaseTimer) bool {
		ids = append(ids, t.ID)
		return true
	})
	return ids
}
