package etcdapi

import (
	"context"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

const (
	renewerInterval = 250 * time.Millisecond
	// rejoinTimeouts spaces a server's attempts to be a renewer. Two private replicas that reach the
	// public ones but not each other keep removing one another.
	rejoinTimeouts = 5
	resignTimeout  = time.Second
)

// tendRenewers keeps this server on the list of renewers if it has clients, and takes others off
// it that have been out of reach for a timeout: every lease's end would wait for them.
func (s *Server) tendRenewers(ctx context.Context) {
	var joined time.Time
	lastSeen := map[uint64]time.Time{}
	tend := func() {
		position := s.replica.Position()
		if position.Members.Format < cluster.Format2 {
			return
		}
		renewers, isRenewer := s.leases.standing()
		seen := make(map[uint64]time.Time, len(renewers.List))
		for _, r := range renewers.List {
			if seen[r.ID] = lastSeen[r.ID]; seen[r.ID].IsZero() || r.ID == s.leases.id || s.reaches(position, r.Member) {
				seen[r.ID] = time.Now()
			}
		}
		lastSeen = seen
		if s.front != nil && !isRenewer && time.Since(joined) > rejoinTimeouts*s.opts.Cluster.Timeout {
			if _, err := s.write(ctx, &mvcc.AddRenewer{Renewer: mvcc.Renewer{Member: s.memberID, ID: s.leases.id}}); err == nil {
				joined = time.Now()
			}
			return
		}
		for id, at := range seen {
			if time.Since(at) > s.opts.Cluster.Timeout {
				s.removeRenewer(ctx, id)
				delete(lastSeen, id)
			}
		}
	}
	tend()
	every(ctx, renewerInterval, tend)
}

// reaches reports whether a member is another private replica that is in reach.
func (s *Server) reaches(position Position, member uint64) bool {
	return member != s.memberID && slices.ContainsFunc(position.Members.Replicas, func(r cluster.Replica) bool {
		return r.Trust == cluster.Private && hashID(s.opts.Cluster.ID, r.ID) == member && !slices.Contains(position.OutOfReach, r.ID)
	})
}

// removeRenewer first makes sure that it is not this replica that is cut off, whose order would
// wait until it is back.
func (s *Server) removeRenewer(ctx context.Context, id uint64) {
	if s.flush(ctx) != nil {
		return
	}
	renewers, _ := s.leases.standing()
	for _, r := range renewers.List {
		if r.ID == id && !s.reaches(s.replica.Position(), r.Member) {
			_, _ = s.write(ctx, &mvcc.RemoveRenewer{ID: id}) // if it stays on the list, it is found again
		}
	}
}

// logPromises writes renewals to the log after they were acknowledged. No promise rests on that.
// It keeps the other replicas' clocks fresh, so that they do not find the leases run out.
func (s *Server) logPromises(ctx context.Context) {
	for {
		select {
		case <-s.leases.promised:
		case <-ctx.Done():
			return
		}
		for s.logUnlogged(ctx) != nil && ctx.Err() == nil {
			time.Sleep(acceptPause)
		}
	}
}

func (s *Server) logUnlogged(ctx context.Context) error {
	for ids := s.leases.takeUnlogged(); len(ids) > 0; ids = s.leases.takeUnlogged() {
		if _, err := s.write(ctx, &mvcc.Renewed{IDs: ids}); err != nil {
			s.leases.putBack(ids)
			return err
		}
	}
	return nil
}

// resignAsRenewer spares all leases the longer term that a lost renewer costs. The workers have stopped.
func (s *Server) resignAsRenewer() {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.running), resignTimeout)
	defer cancel()
	if s.leases.resign() && s.logUnlogged(ctx) == nil {
		_, _ = s.write(ctx, &mvcc.RemoveRenewer{ID: s.leases.id, Resigned: true}) // or else the others remove it
	}
}
