package etcdapi

import (
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

const (
	// DefaultMaxRequestBytes is etcd's limit on a write.
	DefaultMaxRequestBytes = 1536 << 10
	// MaxRequestBytesCeiling is the most that etcd recommends.
	MaxRequestBytesCeiling = 10 << 20
	// messageOverhead is what etcd allows a gRPC message beyond that limit.
	messageOverhead = 512 << 10
)

func (s *Server) maxMessageBytes() int { return s.opts.MaxRequestBytes + messageOverhead }

// validate judges an operation by this replica's limits. The store cannot, since those may differ between replicas.
func (s *Server) validate(op mvcc.Op) error {
	return storeError(mvcc.WithTxnOps(s.opts.MaxTxnOps).Validate(op))
}

// write orders an operation. Like every method that a handler calls, it returns gRPC errors.
func (s *Server) write(ctx context.Context, op mvcc.Op) (result mvcc.Result, err error) {
	if err := s.validate(op); err != nil {
		return mvcc.Result{}, err
	}
	epoch := s.members().Epoch
	encoded, envelope, err := s.encodeFor(ctx, op)
	switch {
	case err != nil:
		return mvcc.Result{}, err
	case len(encoded)-envelope > s.opts.MaxRequestBytes && writesKeys(op):
		return mvcc.Result{}, rpctypes.ErrGRPCRequestTooLarge
	case len(encoded) <= mvcc.MaxOpBytes:
		// An operation whose answer is too large has changed nothing.
		if result, err = s.order(ctx, encoded); errors.Is(err, mvcc.ErrResultTooLarge) && s.upgraded() {
			result, err = s.writeLarge(ctx, encoded)
		}
	case s.upgraded():
		result, err = s.writeLarge(ctx, encoded)
	default:
		return mvcc.Result{}, rpctypes.ErrGRPCRequestTooLarge
	}
	if errors.Is(err, auth.ErrStaleEpoch) && s.members().Epoch > epoch {
		return s.write(ctx, op) // it changed nothing, and its caller is now identified anew
	}
	if errors.Is(err, mvcc.ErrNoSpace) {
		s.raiseNoSpace(ctx)
	}
	if _, isStatus := status.FromError(err); isStatus {
		return result, err
	}
	return result, storeError(err)
}

// writesKeys tells a client's write from the server's own, which no setting may refuse.
func writesKeys(op mvcc.Op) bool {
	switch op.(type) {
	case *mvcc.Put, *mvcc.Delete, *mvcc.Txn:
		return true
	}
	return false
}

// order passes an encoded operation through the log. The error is the store's refusal, or else a gRPC error.
func (s *Server) order(ctx context.Context, encoded []byte) (mvcc.Result, error) {
	bounded := withTimeout(ctx, s.requestTimeout)
	defer bounded.release()
	s.meter.pendingWrites.Add(1)
	answer, err := s.replica.Apply(bounded, encoded)
	s.meter.pendingWrites.Add(-1)
	if s.quorum.note(err); err != nil {
		s.meter.failedWrites.Add(1)
		return mvcc.Result{}, clusterError(ctx, err)
	}
	if len(encoded) == 0 {
		return mvcc.Result{}, nil
	}
	return mvcc.DecodeAnswer(answer)
}

func (s *Server) raiseNoSpace(ctx context.Context) {
	if len(s.store.Status().Alarms) > 0 {
		return
	}
	alarm := &mvcc.SetAlarm{Alarm: mvcc.Alarm{Member: s.memberID, Kind: mvcc.NoSpace}, Raised: true}
	if _, err := s.write(asServer(ctx), alarm); err == nil {
		s.opts.Logger.Warn("the store has reached its quota: delete keys, compact, and run etcdctl alarm disarm")
	}
}

// barrier makes the reads that follow it linearizable.
func (s *Server) barrier(ctx context.Context) error {
	bounded := withTimeout(ctx, s.requestTimeout)
	defer bounded.release()
	err := s.replica.Barrier(bounded)
	if s.quorum.note(err); err != nil {
		return clusterError(ctx, err)
	}
	return nil
}

func (s *Server) read(ctx context.Context, op mvcc.Op, serializable bool) (mvcc.Result, error) {
	if err := s.validate(op); err != nil {
		return mvcc.Result{}, err
	}
	if !serializable {
		if err := s.barrier(ctx); err != nil {
			return mvcc.Result{}, err
		}
	}
	result, err := s.store.ReadAs(callerOf(ctx).Identity, op)
	return result, storeError(err)
}

func (s *Server) header(revision int64) *pb.ResponseHeader {
	return &pb.ResponseHeader{ClusterId: s.clusterID, MemberId: s.memberID, Revision: revision, RaftTerm: s.term()}
}

func (s *Server) currentHeader() *pb.ResponseHeader { return s.header(s.store.Status().Revision) }

// term stands in for Raft's. It starts at 1, and rises with the view and with the membership epoch.
func (s *Server) term() uint64 {
	return uint64(s.quorum.view.Load()) + 1
}

// Clients match on these codes and texts.
var etcdErrors = map[mvcc.Error]error{
	mvcc.ErrEmptyKey:       rpctypes.ErrGRPCEmptyKey,
	mvcc.ErrKeyNotFound:    rpctypes.ErrGRPCKeyNotFound,
	mvcc.ErrValueProvided:  rpctypes.ErrGRPCValueProvided,
	mvcc.ErrLeaseProvided:  rpctypes.ErrGRPCLeaseProvided,
	mvcc.ErrTooManyOps:     rpctypes.ErrGRPCTooManyOps,
	mvcc.ErrDuplicateKey:   rpctypes.ErrGRPCDuplicateKey,
	mvcc.ErrInvalidSort:    rpctypes.ErrGRPCInvalidSortOption,
	mvcc.ErrCompacted:      rpctypes.ErrGRPCCompacted,
	mvcc.ErrFutureRevision: rpctypes.ErrGRPCFutureRev,
	mvcc.ErrNoSpace:        rpctypes.ErrGRPCNoSpace,
	mvcc.ErrCorrupt:        rpctypes.ErrGRPCCorrupt,
	mvcc.ErrLeaseNotFound:  rpctypes.ErrGRPCLeaseNotFound,
	mvcc.ErrLeaseExists:    rpctypes.ErrGRPCLeaseExist,
	mvcc.ErrTTLTooLarge:    rpctypes.ErrGRPCLeaseTTLTooLarge,
	mvcc.ErrResultTooLarge: ownError(codes.ResourceExhausted, mvcc.ErrResultTooLarge),
	mvcc.ErrTooMuchWork:    ownError(codes.ResourceExhausted, mvcc.ErrTooMuchWork),
	mvcc.ErrTableFull:      ownError(codes.ResourceExhausted, mvcc.ErrTableFull),
	mvcc.ErrPartsMissing:   ownError(codes.Unavailable, mvcc.ErrPartsMissing),
	mvcc.ErrMalformed:      ownError(codes.InvalidArgument, mvcc.ErrMalformed),
}

func ownError(code codes.Code, err error) error { return status.Errorf(code, "seemore: %v", err) }

func storeError(err error) error {
	if err == nil {
		return nil
	}
	if refusal, ok := errors.AsType[mvcc.Error](err); ok && etcdErrors[refusal] != nil {
		return etcdErrors[refusal]
	}
	if refusal, ok := errors.AsType[auth.Error](err); ok && authErrors[refusal] != nil {
		return authErrors[refusal]
	}
	return ownError(codes.Internal, err)
}

// clusterError words a failure to reach the cluster. Unless the caller gave up, it is Unavailable, which clients retry.
func clusterError(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return endedError(ctx)
	case errors.Is(err, context.DeadlineExceeded):
		return rpctypes.ErrGRPCTimeout
	case errors.Is(err, rpctypes.ErrGRPCStopped):
		return rpctypes.ErrGRPCStopped
	}
	return ownError(codes.Unavailable, err)
}

// endedError says why a call's context has ended.
func endedError(ctx context.Context) error {
	cause := context.Cause(ctx)
	if _, ok := status.FromError(cause); ok {
		return cause
	}
	return status.FromContextError(ctx.Err()).Err()
}

// notServed is the answer to a call that has no counterpart here.
func notServed(instead string) error {
	return status.Error(codes.Unimplemented, "seemore does not serve this call of etcd's: "+instead)
}
