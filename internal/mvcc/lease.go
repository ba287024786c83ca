package mvcc

import "time"

// Lease is a lease as replicas agree on it. It holds no time of day: whoever has a
// clock worth trusting times it from each new Stamp, and then orders an Expire.
type Lease struct {
	ID int64
	// TTL is the time to live in seconds.
	TTL int64
	// Stamp is new at each grant and renewal, and never repeats.
	Stamp uint64
	// Slack is what the last renewal asked for on top of TTL.
	Slack time.Duration
	// Awaits lists the renewers that have yet to agree to the lease's end. It must not be changed.
	Awaits []uint64
}

// Lapsed reports whether a replica has found that the lease ran out.
func (l Lease) Lapsed() bool { return len(l.Awaits) > 0 }

// An attachment ties a key to the lease that its current version has.
type attachment struct {
	lease int64
	key   string
}

func (a attachment) less(b attachment) bool {
	return a.lease < b.lease || (a.lease == b.lease && a.key < b.key)
}

func (s *state) attach(r *record) {
	if r.lease != 0 {
		s.attached.Set(attachment{r.lease, r.name})
	}
}

func (s *state) detach(r *record) {
	if r.lease != 0 {
		s.attached.Delete(attachment{r.lease, r.name})
	}
}

// eachAttached visits a lease's keys in order.
func (s *state) eachAttached(id int64, visit func(key string)) {
	s.attached.Ascend(attachment{lease: id}, func(a attachment) bool {
		if a.lease == id {
			visit(a.key)
		}
		return a.lease == id
	})
}

func (s *Store) grant(g *Grant) (Result, error) {
	_, exists := s.state.leases.Get(g.ID)
	switch {
	case s.state.size+leaseOverhead > s.state.quota:
		return Result{}, ErrNoSpace
	case g.TTL > MaxTTL:
		return Result{}, ErrTTLTooLarge
	case exists:
		return Result{}, ErrLeaseExists
	}
	s.state.size += leaseOverhead
	return s.stamp(Lease{ID: g.ID, TTL: max(g.TTL, MinTTL)}), nil
}

func (s *Store) renew(r *Renew) (Result, error) {
	lease, ok := s.state.leases.Get(r.ID)
	if !ok {
		return Result{}, ErrLeaseNotFound
	}
	lease.Slack = r.Slack
	return s.stamp(lease), nil
}

func (s *Store) stamp(lease Lease) Result {
	s.state.stamps++
	lease.Stamp, lease.Awaits = s.state.stamps, nil
	s.state.leases.Set(lease.ID, lease)
	s.observer.LeaseChanged(lease)
	return Result{Revision: s.state.revision, TTL: lease.TTL}
}

func (s *Store) expire(x *Expire) (Result, error) {
	// An expiry that was ordered before an upgrade may arrive after a renewer has made a promise.
	promised := len(s.state.renewers.List) > 0 || s.state.renewers.Lost > 0
	if lease, ok := s.state.leases.Get(x.ID); !ok || lease.Stamp != x.Stamp || promised {
		return Result{Revision: s.state.revision}, nil
	}
	return s.revoke(x.ID)
}

func (s *Store) revoke(id int64) (Result, error) {
	if _, ok := s.state.leases.Get(id); !ok {
		return Result{}, ErrLeaseNotFound
	}
	return s.end(id), nil
}

// end removes a lease that exists, with its keys.
func (s *Store) end(id int64) Result {
	s.state.leases.Delete(id)
	t := s.state.begin(0)
	s.state.eachAttached(id, func(key string) {
		v, _ := t.index.Get(key)
		t.remove(v)
	})
	t.commit()
	s.state.size -= leaseOverhead
	s.observer.LeaseEnded(id)
	return Result{Revision: s.state.revision, Count: int64(len(t.writes))}
}

// Lease looks up a lease.
func (s *Store) Lease(id int64) (Lease, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.state.leases.Get(id)
}

// Leases returns all leases in the order of their ids.
func (v *View) Leases() []Lease { return v.state.leases.Values() }

// Lease looks up a lease, with its keys in order.
func (v *View) Lease(id int64) (lease Lease, keys [][]byte, ok bool) {
	v.state.eachAttached(id, func(key string) { keys = append(keys, []byte(key)) })
	lease, ok = v.state.leases.Get(id)
	return lease, keys, ok
}
