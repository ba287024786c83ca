package etcdapi

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/sync/errgroup"

	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

const (
	// maxWaitingRenewals bounds the requests of one stream that wait to be served. etcd's client
	// repeats an unanswered one twice a second, so there may be several for each lease.
	maxWaitingRenewals = 1 << 16
	// maxLoggedRenewals bounds a server's renewals that wait for the log, each on a goroutine.
	maxLoggedRenewals = 1 << 13
)

// An answerFunc acknowledges a renewal. The time to live is zero if the lease does not exist.
type answerFunc func(id, ttl int64) error

// LeaseKeepAlive answers in the order asked. The requests that arrive while one group is being
// served make up the next, so the rate does not depend on how long a group takes.
func (s leaseService) LeaseKeepAlive(client pb.Lease_LeaseKeepAliveServer) error {
	ctx := client.Context()
	groups, ended := make(chan []int64), make(chan error, 1)
	go func() { ended <- s.gatherRenewals(ctx, client.Recv, groups) }()
	for {
		select {
		case ids := <-groups:
			var header *pb.ResponseHeader
			err := s.renew(ctx, ids, func(id, ttl int64) error {
				if header == nil {
					header = s.currentHeader()
				}
				return client.Send(&pb.LeaseKeepAliveResponse{Header: header, ID: id, TTL: ttl})
			})
			if err != nil {
				return err
			}
		case err := <-ended:
			return err
		}
	}
}

// gatherRenewals holds each lease as its request arrives. It returns why the stream ends, once all
// requests before that have been taken.
func (s *Server) gatherRenewals(ctx context.Context, recv func() (*pb.LeaseKeepAliveRequest, error), groups chan<- []int64) (end error) {
	requests, failed := receive(ctx, recv)
	var waiting []int64
	for end == nil || len(waiting) > 0 {
		admitted, offered := requests, groups
		if end != nil || len(waiting) == maxWaitingRenewals {
			admitted = nil
		}
		if len(waiting) == 0 {
			offered = nil
		}
		select {
		case request := <-admitted:
			if end = s.mayRenew(ctx, request.ID); end == nil {
				waiting = append(waiting, request.ID)
				s.leases.hold(request.ID)
			}
		case offered <- waiting:
			waiting = nil
		case err := <-failed:
			end = cmp.Or(end, err)
		case <-ctx.Done():
			return endedError(ctx)
		}
	}
	if errors.Is(end, io.EOF) {
		return nil
	}
	return end
}

// mayRenew judges a renewal by the store as it is here and now.
func (s *Server) mayRenew(ctx context.Context, id int64) error {
	if state, _ := s.store.Auth(); !state.Enabled && callerOf(ctx).Proof != auth.Revoked {
		return nil
	}
	return s.confirmRefusal(ctx, func() error { return storeError(s.store.Admit(callerOf(ctx).Identity, &mvcc.Renew{ID: id})) })
}

// renew answers a group of renewals in order, from memory where it can and else through the log.
//
// A term counts from its answer, and an answer may wait long for those before it, for a slow client,
// or for a processor. So each lease's term is made sure of at the moment of its own answer.
func (s *Server) renew(ctx context.Context, ids []int64, answer answerFunc) error {
	slack := time.Duration(s.slack.Load())
	for {
		rest, toLog, err := s.renewFromMemory(ctx, ids, answer)
		if err != nil || len(rest) == 0 {
			return err
		}
		began := time.Now()
		ttls, until, err := s.renewThroughLog(ctx, toLog, slack)
		if err != nil {
			return err
		}
		for ids = rest; len(ids) > 0; ids = ids[1:] {
			ttl, logged := ttls[ids[0]]
			if !logged {
				break
			}
			if time.Now().After(until) {
				slack = min(time.Since(began), mvcc.MaxSlack)
				break
			}
			if err := answer(ids[0], ttl); err != nil {
				return err
			}
		}
	}
}

// renewFromMemory answers as far as this server can as a renewer, after a barrier that shows it every
// revocation and lapse so far. It returns the rest, and those of them that need the log.
func (s *Server) renewFromMemory(ctx context.Context, ids []int64, answer answerFunc) (rest, toLog []int64, _ error) {
	for len(ids) > 0 {
		if _, isRenewer := s.leases.standing(); !isRenewer {
			break
		}
		began, wasSlow := time.Now(), s.slowBarrier.Load()
		if err := s.barrier(ctx); err != nil {
			return nil, nil, err
		}
		// One slow barrier is a stall, after which a write for each lease would only prolong it.
		slow := time.Since(began) >= promiseWindow
		if s.slowBarrier.Store(slow); slow && wasSlow {
			break
		}
		for ; len(ids) > 0; ids = ids[1:] {
			if err := s.mayRenew(ctx, ids[0]); err != nil {
				return nil, nil, err
			}
			ttl, promised := s.leases.promise(ids[0], began)
			if !promised {
				break
			}
			if err := answer(ids[0], ttl); err != nil {
				return nil, nil, err
			}
		}
		if len(ids) > 0 && time.Since(began) < promiseWindow {
			return ids, append(s.leases.ending(ids), ids[0]), nil
		}
	}
	return ids, ids, nil
}

// renewThroughLog renews each lease once, however often it is listed. It returns their times to
// live, and until when those lie wholly ahead.
func (s *Server) renewThroughLog(ctx context.Context, ids []int64, slack time.Duration) (ttls map[int64]int64, until time.Time, err error) {
	ids = slices.Compact(slices.Sorted(slices.Values(ids)))
	results := make([]mvcc.Result, len(ids))
	until, err = s.startTTL(slack, func(slack time.Duration) error {
		var writes errgroup.Group
		for i, id := range ids {
			if s.loggedRenewals.Acquire(ctx, 1) != nil {
				return cmp.Or(writes.Wait(), endedError(ctx))
			}
			writes.Go(func() (err error) {
				defer s.loggedRenewals.Release(1)
				if results[i], err = s.write(ctx, &mvcc.Renew{ID: id, Slack: slack}); errors.Is(err, rpctypes.ErrGRPCLeaseNotFound) {
					return nil
				}
				return err
			})
		}
		return writes.Wait()
	})
	ttls = make(map[int64]int64, len(ids))
	for i, id := range ids {
		ttls[id] = results[i].TTL
	}
	return ttls, until, err
}
