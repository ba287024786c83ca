package etcdapi

import (
	"context"
	"sync"
	"time"

	"github.com/tidwall/btree"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

const (
	// leaseGrace is added to every time to live; startTTL says why.
	leaseGrace = 250 * time.Millisecond
	// outageGrace is how long holders get to renew once the cluster is back.
	outageGrace = 2 * time.Second

	expiryInterval   = 100 * time.Millisecond
	expiriesInFlight = 256
)

// A leaseClock times the store's leases on this replica's monotonic clock.
type leaseClock struct {
	mu     sync.Mutex
	timers map[int64]leaseTimer
	queue  *btree.BTreeG[leaseTimer]
}

type leaseTimer struct {
	mvcc.Lease
	// renewed is when this replica learnt of the lease's stamp.
	renewed, due time.Time
}

func newLeaseClock() *leaseClock {
	earlier := func(a, b leaseTimer) bool { return a.due.Before(b.due) || (a.due.Equal(b.due) && a.ID < b.ID) }
	return &leaseClock{timers: map[int64]leaseTimer{}, queue: btree.NewBTreeGOptions(earlier, btree.Options{NoLocks: true})}
}

func (c *leaseClock) LeaseRenewed(lease mvcc.Lease) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.timers[lease.ID]
	c.queue.Delete(old)
	c.start(lease, old)
}

func (c *leaseClock) start(lease mvcc.Lease, old leaseTimer) {
	timer := old
	if lease != old.Lease {
		now := time.Now()
		timer = leaseTimer{lease, now, now.Add(time.Duration(lease.TTL)*time.Second + leaseGrace + lease.Slack)}
	}
	// A renewal must not take away the slack that an earlier one was promised.
	if old.TTL == lease.TTL && old.due.After(timer.due) {
		timer.due = old.due
	}
	c.timers[lease.ID] = timer
	c.queue.Set(timer)
}

func (c *leaseClock) LeaseEnded(id int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue.Delete(c.timers[id])
	delete(c.timers, id)
}

// reset gives a full term to each lease whose last renewal this replica did not see.
func (c *leaseClock) reset(leases []mvcc.Lease) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.timers
	c.timers = make(map[int64]leaseTimer, len(leases))
	c.queue.Clear()
	for _, lease := range leases {
		c.start(lease, old[lease.ID])
	}
}

func (c *leaseClock) remaining(id int64) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	timer := c.timers[id]
	return max(0, time.Duration(timer.TTL)*time.Second-time.Since(timer.renewed))
}

func (c *leaseClock) byExpiry() (ids []int64) {
	c.mu.Lock()
	queue := c.queue.Copy()
	c.mu.Unlock()
	queue.Scan(func(timer leaseTimer) bool {
		ids = append(ids, timer.ID)
		return true
	})
	return ids
}

func (c *leaseClock) overdue(limit int) (leases []mvcc.Lease) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.queue.Scan(func(timer leaseTimer) bool {
		if timer.due.After(now) {
			return false
		}
		leases = append(leases, timer.Lease)
		return len(leases) < limit
	})
	return leases
}

// expireLeases orders the end of each overdue lease. The store ignores that if a renewal got in first.
func (s *Server) expireLeases(ctx context.Context) {
	var notBefore time.Time
	recovering := false
	every(ctx, expiryInterval, func() {
		for time.Now().After(notBefore) && len(s.leases.overdue(1)) > 0 {
			// Nobody can renew while the cluster is down or changing its view. The barrier finds that
			// out, and an expiry would be waiting in line ahead of the holders when it is back.
			asked := time.Now()
			if s.barrier(ctx) != nil {
				notBefore, recovering = time.Time{}, true
				return
			}
			stalled := time.Since(asked) > s.opts.Cluster.Timeout/2
			// A cluster that is always slow gets one grace for each round of expiries, not one for ever.
			if recovering || (stalled && notBefore.IsZero()) {
				notBefore, recovering = time.Now().Add(outageGrace), false
				return
			}
			if !s.expire(ctx, s.leases.overdue(expiriesInFlight)) {
				return
			}
		}
		if time.Now().After(notBefore) {
			notBefore = time.Time{}
		}
	})
}

// expire reports whether all the expiries were ordered.
func (s *Server) expire(ctx context.Context, leases []mvcc.Lease) bool {
	errs := make(chan error, len(leases))
	for _, lease := range leases {
		go func() {
			_, err := s.write(ctx, &mvcc.Expire{ID: lease.ID, Stamp: lease.Stamp})
			errs <- err
		}()
	}
	ok := true
	for range leases {
		ok = <-errs == nil && ok
	}
	return ok
}
