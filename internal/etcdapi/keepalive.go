package etcdapi

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

const (
	// maxWaitingRenewals bounds the requests of one stream that wait to be served.
	maxWaitingRenewals = 1 << 14
	// maxLoggedRenewals bounds a server's renewals that wait for the log, each on a goroutine.
	maxLoggedRenewals = 1 << 13
)

// A renewal's time to live is zero if the lease does not exist.
type renewal struct {
	id, ttl int64
	err     error
}

// LeaseKeepAlive answers in the order asked. The requests that arrive while one group is being
// served make up the next, so the rate does not depend on how long a group takes.
func (s leaseService) LeaseKeepAlive(client pb.Lease_LeaseKeepAliveServer) error {
	ctx := client.Context()
	requests, failed := receive(ctx, client.Recv)
	var waiting []renewal
	served, serving := make(chan []renewal, 1), false
	for listening := true; listening || serving; {
		admitted := requests
		if len(waiting) == maxWaitingRenewals {
			admitted = nil
		}
		select {
		case request := <-admitted:
			r := renewal{id: request.ID, err: s.mayRenew(ctx, request.ID)}
			if waiting = append(waiting, r); r.err == nil {
				s.leases.hold(r.id)
			}
		case group := <-served:
			serving = false
			if err := s.answerRenewals(client, group); err != nil {
				return err
			}
		case err := <-failed:
			if listening = false; !errors.Is(err, io.EOF) {
				return err
			}
		case <-ctx.Done():
			return endedError(ctx)
		}
		if group := waiting; !serving && len(group) > 0 {
			waiting, serving = nil, true
			go func() {
				s.renew(ctx, group)
				served <- group
			}()
		}
	}
	return nil
}

func (s *Server) answerRenewals(client pb.Lease_LeaseKeepAliveServer, group []renewal) error {
	header := s.currentHeader()
	for _, r := range group {
		if r.err != nil {
			return r.err
		}
		if err := client.Send(&pb.LeaseKeepAliveResponse{Header: header, ID: r.id, TTL: r.ttl}); err != nil {
			return err
		}
	}
	return nil
}

// mayRenew judges a renewal by the store as it is here and now.
func (s *Server) mayRenew(ctx context.Context, id int64) error {
	if state, _ := s.store.Auth(); !state.Enabled && callerOf(ctx).Proof != auth.Revoked {
		return nil
	}
	return s.confirmRefusal(ctx, func() error { return storeError(s.store.Admit(callerOf(ctx).Identity, &mvcc.Renew{ID: id})) })
}

// renew fills in a group's answers. A renewer gives them from memory after one barrier, which shows
// it every revocation and lapse so far. What it cannot promise goes through the log.
func (s *Server) renew(ctx context.Context, group []renewal) {
	_, isRenewer := s.leases.standing()
	barrier := time.Now()
	if isRenewer {
		if err := s.barrier(ctx); err != nil {
			group[0].err = err
			return
		}
	}
	var logged sync.WaitGroup
	defer logged.Wait()
	for i := range group {
		r, promised := &group[i], false
		if isRenewer {
			if r.err = s.mayRenew(ctx, r.id); r.err != nil {
				return
			}
			r.ttl, promised = s.leases.promise(r.id, barrier)
		}
		if promised {
			continue
		}
		if s.loggedRenewals.Acquire(ctx, 1) != nil {
			r.err = endedError(ctx)
			return
		}
		logged.Go(func() {
			defer s.loggedRenewals.Release(1)
			slack := time.Duration(s.slack.Load())
			result, err := s.startTTL(ctx, r.id, &mvcc.Renew{ID: r.id, Slack: slack}, slack)
			if r.ttl, r.err = result.TTL, err; errors.Is(err, rpctypes.ErrGRPCLeaseNotFound) {
				r.err = nil
			}
		})
	}
}
