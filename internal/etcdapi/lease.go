package etcdapi

import (
	"context"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// renewalsInFlight lets the renewals of one stream share batches of the log.
const renewalsInFlight = 256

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
	result, err := s.startTTL(ctx, id, &mvcc.Grant{ID: id, TTL: ttl})
	return id, result, err
}

// startTTL orders a grant or a renewal, such that the whole time to live lies ahead when it returns.
//
// Each private replica counts from when it executes the operation, which is after it was sent but may
// be before the answer is here. leaseGrace covers that gap. If the answer took longer, as during a
// view change, the lease is renewed again with slack enough to cover a like delay.
func (s *Server) startTTL(ctx context.Context, id int64, op mvcc.Op) (mvcc.Result, error) {
	for slack := time.Duration(0); ; op = (&mvcc.Renew{ID: id, Slack: slack}) {
		sent := time.Now()
		result, err := s.write(ctx, op)
		took := time.Since(sent)
		if err != nil || took <= leaseGrace+slack {
			return result, err
		}
		if slack == mvcc.MaxSlack {
			return mvcc.Result{}, rpctypes.ErrGRPCTimeout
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

type renewal struct {
	response *pb.LeaseKeepAliveResponse
	err      error
}

// LeaseKeepAlive renews many leases at once, and answers in the order asked.
func (s leaseService) LeaseKeepAlive(client pb.Lease_LeaseKeepAliveServer) error {
	ctx := client.Context()
	requests, failed := receive(ctx, client.Recv)
	var pending []chan renewal
	for listening := true; listening || len(pending) > 0; {
		var oldest chan renewal
		admitted := requests
		if len(pending) > 0 {
			oldest = pending[0]
		}
		if len(pending) == renewalsInFlight {
			admitted = nil
		}
		select {
		case request := <-admitted:
			done := make(chan renewal, 1)
			pending = append(pending, done)
			go func() { done <- s.renew(ctx, request.ID) }()
		case r := <-oldest:
			if pending = pending[1:]; r.err == nil {
				r.err = client.Send(r.response)
			}
			if r.err != nil {
				return r.err
			}
		case err := <-failed:
			if listening = false; !errors.Is(err, io.EOF) {
				return err
			}
		case <-ctx.Done():
			return endedError(ctx)
		}
	}
	return nil
}

func (s *Server) renew(ctx context.Context, id int64) renewal {
	result, err := s.startTTL(ctx, id, &mvcc.Renew{ID: id})
	if errors.Is(err, rpctypes.ErrGRPCLeaseNotFound) {
		return renewal{response: &pb.LeaseKeepAliveResponse{Header: s.currentHeader(), ID: id}}
	}
	return renewal{&pb.LeaseKeepAliveResponse{Header: s.header(result.Revision), ID: id, TTL: result.TTL}, err}
}

func (s leaseService) LeaseTimeToLive(ctx context.Context, r *pb.LeaseTimeToLiveRequest) (*pb.LeaseTimeToLiveResponse, error) {
	if err := s.barrier(ctx); err != nil {
		return nil, err
	}
	response := &pb.LeaseTimeToLiveResponse{Header: s.currentHeader(), ID: r.ID, TTL: -1}
	lease, ok := s.store.Lease(r.ID)
	if r.Keys {
		lease, response.Keys, ok = s.store.View().Lease(r.ID)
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
	for _, id := range s.leases.byExpiry() {
		response.Leases = append(response.Leases, &pb.LeaseStatus{ID: id})
	}
	return response, nil
}
