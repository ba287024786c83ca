package etcdapi

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// freshnessWait bounds how long TimeToLive waits for other renewers' promises to be logged.
const freshnessWait = time.Second

type leaseService struct {
	pb.UnsafeLeaseServer
	*Server
}

func (s leaseService) LeaseGrant(ctx context.Context, r *pb.LeaseGrantRequest) (*pb.LeaseGrantResponse, error) {
	id, result, err := s.grant(ctx, r.ID, r.TTL)
	if err != nil {
		return nil, err
	}
	return &pb.LeaseGrantResponse{Header: s.header(result.Revision), ID: id, TTL: result.TTL}, nil
}

// grant makes a lease, and draws its id if that is zero.
func (s *Server) grant(ctx context.Context, id, ttl int64) (int64, mvcc.Result, error) {
	if id == 0 {
		id = 1 + rand.Int64N(math.MaxInt64)
	}
	var result mvcc.Result
	_, err := s.startTTL(0, func(slack time.Duration) (err error) {
		if slack == 0 {
			result, err = s.write(ctx, &mvcc.Grant{ID: id, TTL: ttl})
		} else {
			result, err = s.write(ctx, &mvcc.Renew{ID: id, Slack: slack})
		}
		return err
	})
	return id, result, err
}

// startTTL has a grant or some renewals ordered, such that the whole time to live lies ahead when it
// returns. It returns until when that stays so.
//
// Each private replica counts from when it executes the operation, which is after it was sent but may
// be before the answer is here. leaseGrace covers that gap. If the answer took longer, as during a
// view change, the lease is renewed again with slack enough to cover a like delay. On a cluster
// that is always that slow, the next renewals ask for that slack at once.
func (s *Server) startTTL(slack time.Duration, order func(slack time.Duration) error) (until time.Time, _ error) {
	for {
		sent := time.Now()
		err := order(slack)
		took := time.Since(sent)
		if took > leaseGrace && took < outageThreshold {
			s.slack.Store(int64(took))
		} else {
			s.slack.Store(0)
		}
		if err != nil || took <= leaseGrace+slack {
			return sent.Add(leaseGrace + slack), err
		}
		if slack == mvcc.MaxSlack {
			return time.Time{}, rpctypes.ErrGRPCTimeout
		}
		slack = min(took, mvcc.MaxSlack)
	}
}

func (s leaseService) LeaseRevoke(ctx context.Context, r *pb.LeaseRevokeRequest) (*pb.LeaseRevokeResponse, error) {
	result, err := s.write(ctx, &mvcc.Revoke{ID: r.ID})
	if err != nil {
		return nil, err
	}
	return &pb.LeaseRevokeResponse{Header: s.header(result.Revision)}, nil
}

func (s leaseService) LeaseTimeToLive(ctx context.Context, r *pb.LeaseTimeToLiveRequest) (*pb.LeaseTimeToLiveResponse, error) {
	renewers, _ := s.leases.standing()
	if slices.ContainsFunc(renewers.List, func(r mvcc.Renewer) bool { return r.ID != s.leases.id }) {
		// A renewal that another server has just acknowledged is still on its way through the log.
		brief, cancel := context.WithTimeout(ctx, freshnessWait)
		_ = s.flush(brief) // without it the answer may be too low, which is safe
		cancel()
	}
	if err := s.barrier(ctx); err != nil {
		return nil, err
	}
	response := &pb.LeaseTimeToLiveResponse{Header: s.currentHeader(), ID: r.ID, TTL: -1}
	lease, ok := s.store.Lease(r.ID)
	if r.Keys {
		view := s.store.View()
		if err := view.MayList(callerOf(ctx).Identity, r.ID); err != nil {
			return nil, storeError(err)
		}
		lease, response.Keys, ok = view.Lease(r.ID)
	}
	if ok {
		response.GrantedTTL, response.TTL = lease.TTL, int64(s.leases.remaining(r.ID)/time.Second)
	}
	return response, nil
}

func (s leaseService) LeaseLeases(ctx context.Context, _ *pb.LeaseLeasesRequest) (*pb.LeaseLeasesResponse, error) {
	if err := s.barrier(ctx); err != nil {
		return nil, err
	}
	response := &pb.LeaseLeasesResponse{Header: s.currentHeader()}
	ids := s.leases.byExpiry()
	if err := s.store.View().MayList(callerOf(ctx).Identity, ids...); err != nil {
		return nil, storeError(err)
	}
	for _, id := range ids {
		response.Leases = append(response.Leases, &pb.LeaseStatus{ID: id})
	}
	return response, nil
}
