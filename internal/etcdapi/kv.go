package etcdapi

import (
	"cmp"
	"context"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// chunkBytes is the size at which a stream's message is sent, well under the 4 MiB that most clients take.
const chunkBytes = 1 << 20

// itemOverhead is more than the numbers and framing of one key in a message.
const itemOverhead = 64

type kvService struct {
	pb.UnsafeKVServer
	*Server
}

func (s kvService) Range(ctx context.Context, r *pb.RangeRequest) (*pb.RangeResponse, error) {
	result, err := s.read(ctx, toRange(r), r.Serializable)
	if err != nil {
		return nil, err
	}
	return fromRange(s.header(result.Revision), &result), nil
}

func (s kvService) Put(ctx context.Context, r *pb.PutRequest) (*pb.PutResponse, error) {
	result, err := s.write(ctx, toPut(r))
	if err != nil {
		return nil, err
	}
	return fromPut(s.header(result.Revision), &result), nil
}

func (s kvService) DeleteRange(ctx context.Context, r *pb.DeleteRangeRequest) (*pb.DeleteRangeResponse, error) {
	result, err := s.write(ctx, toDelete(r))
	if err != nil {
		return nil, err
	}
	return fromDelete(s.header(result.Revision), &result), nil
}

func (s kvService) Txn(ctx context.Context, r *pb.TxnRequest) (*pb.TxnResponse, error) {
	var result mvcc.Result
	var err error
	txn := toTxn(r)
	if mvcc.ReadOnly(txn) {
		result, err = s.read(ctx, txn, serializable(r))
	} else {
		result, err = s.write(ctx, txn)
	}
	if err != nil {
		return nil, err
	}
	return fromTxn(s.header(result.Revision), txn, &result), nil
}

// serializable reports whether a transaction consists of ranges that all allow a stale answer.
func serializable(r *pb.TxnRequest) bool {
	ops := slices.Concat(r.Success, r.Failure)
	return len(ops) > 0 && !slices.ContainsFunc(ops, func(op *pb.RequestOp) bool {
		return !op.GetRequestRange().GetSerializable()
	})
}

func (s kvService) Compact(ctx context.Context, r *pb.CompactionRequest) (*pb.CompactionResponse, error) {
	result, err := s.write(ctx, &mvcc.Compact{Revision: r.Revision})
	if err == nil && r.Physical {
		err = s.awaitSweep(ctx)
	}
	if err != nil {
		return nil, err
	}
	return &pb.CompactionResponse{Header: s.header(result.Revision)}, nil
}

func (s *Server) awaitSweep(ctx context.Context) error {
	select {
	case <-s.store.Swept():
		return nil
	case <-ctx.Done():
		return endedError(ctx)
	}
}

// RangeStream reads one frozen view, so a compaction cannot cut it short.
func (s kvService) RangeStream(r *pb.RangeRequest, stream pb.KV_RangeStreamServer) error {
	query := toRange(r)
	if err := checkStreamable(query); err != nil {
		return err
	}
	if !r.Serializable {
		if err := s.barrier(stream.Context()); err != nil {
			return err
		}
	}
	view := s.store.View()
	if err := view.Admit(callerOf(stream.Context()).Identity, query); err != nil {
		return storeError(err)
	}
	var sendErr error
	chunk, size := &pb.RangeResponse{}, 0
	result, err := view.Stream(query, func(kv mvcc.KeyValue) error {
		if size >= chunkBytes {
			sendErr = stream.Send(&pb.RangeStreamResponse{RangeResponse: chunk})
			chunk, size = &pb.RangeResponse{}, 0
		}
		chunk.Kvs = append(chunk.Kvs, fromKeyValue(kv))
		size += itemOverhead + len(kv.Key) + len(kv.Value)
		return sendErr
	})
	if err != nil {
		return cmp.Or(sendErr, storeError(err))
	}
	chunk.Header, chunk.More, chunk.Count = s.header(result.Revision), result.More, result.Count
	return stream.Send(&pb.RangeStreamResponse{RangeResponse: chunk})
}

func checkStreamable(query *mvcc.Range) error {
	switch err := mvcc.Validate(query); {
	case err != nil:
		return storeError(err)
	case !query.TakesFirstKeys():
		return status.Error(codes.Unimplemented, "RangeStream does not support custom sort orders")
	case query.Filtered():
		return status.Error(codes.Unimplemented, "RangeStream does not support revision filters")
	}
	return nil
}
