package etcdapi

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

const (
	expiryInterval = 100 * time.Millisecond
	// outageProbeInterval is how often a replica that times leases looks for an outage.
	outageProbeInterval = 400 * time.Millisecond
	expiriesAtOnce      = 1024
)

// expireLeases orders the end of each lease that is due. The store ignores that if a renewal got in first.
//
// Nobody can renew during an outage, so the same goroutine looks for those: no lease is then
// given up between the end of an outage and the new term that it brings. This process may itself
// stand still at any point, so it gives up only what was due before it last looked.
func (s *Server) expireLeases(ctx context.Context) {
	ticker := time.NewTicker(expiryInterval)
	defer ticker.Stop()
	lastContact := time.Now()
	contact := func(err error) bool {
		if err != nil {
			return false
		}
		if gap := time.Since(lastContact); gap > outageThreshold {
			s.leases.afterOutage(gap)
		}
		lastContact = time.Now()
		return true
	}
	for ctx.Err() == nil {
		now := time.Now()
		switch first, found := s.leases.next(); {
		case !found:
			lastContact = time.Now()
		case !first.due.After(now):
			// An expiry that waited out an outage would be in line ahead of the holders. To agree to
			// a lapse needs no such test, as that has just come through the log.
			agreeing := slices.Contains(first.Awaits, s.leases.id) && now.Sub(lastContact) < outageThreshold
			if (agreeing || contact(s.flush(ctx))) && contact(s.expire(ctx, now)) {
				continue
			}
		case time.Since(lastContact) >= outageProbeInterval:
			contact(s.probeForOutage(ctx))
		}
		select {
		case <-ticker.C:
		case <-s.leases.lapsed:
		case <-ctx.Done():
		}
	}
}

// probeForOutage writes only if it must. The private replicas can pass a barrier by themselves,
// so with replicas out of reach that says nothing about a renewal that needs the log.
func (s *Server) probeForOutage(ctx context.Context) error {
	if len(s.replica.Position().OutOfReach) > 0 {
		return s.flush(ctx)
	}
	return s.barrier(ctx)
}

// flush passes an operation that does nothing through the log, behind those that are on their way.
func (s *Server) flush(ctx context.Context) error {
	_, err := s.order(ctx, nil)
	return err
}

// expire orders one round of lapses. Format 1 has no renewers, and there one expiry ends a lease.
func (s *Server) expire(ctx context.Context, dueBy time.Time) error {
	var orders errgroup.Group
	order := func(op mvcc.Op) { orders.Go(func() error { return errOnly(s.write(ctx, op)) }) }
	upgraded := s.upgraded()
	for _, lapse := range s.leases.giveUp(expiriesAtOnce, dueBy) {
		if upgraded {
			order(lapse)
			continue
		}
		for _, expiry := range lapse.Leases {
			order(&expiry)
		}
	}
	return orders.Wait()
}

func (s *Server) upgraded() bool { return s.replica.Position().Members.Format >= cluster.Format2 }

func errOnly[T any](_ T, err error) error { return err }
