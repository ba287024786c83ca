package etcdapi

import (
	"bytes"
	"fmt"
	"math"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

func puts(n int) *pb.TxnRequest {
	txn := &pb.TxnRequest{}
	for i := range n {
		txn.Success = append(txn.Success, &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: &pb.PutRequest{Key: fmt.Append(nil, i)}}})
	}
	return txn
}

func TestEachReplicaJudgesByItsOwnLimits(t *testing.T) {
	cluster, ctx, anySize := newFakeCluster(), t.Context(), grpc.MaxCallRecvMsgSize(math.MaxInt32)
	wide := cluster.serve(t, Options{MaxTxnOps: 20_000, MaxRequestBytes: MaxRequestBytesCeiling})
	narrow := cluster.serve(t, Options{Index: 1, MaxTxnOps: 4, MaxRequestBytes: 1000})
	ok(wide.Txn(ctx, puts(20_000)))
	wantError(t, errOf(wide.Txn(ctx, puts(20_001))), rpctypes.ErrGRPCTooManyOps)
	wantError(t, errOf(narrow.Txn(ctx, puts(5))), rpctypes.ErrGRPCTooManyOps)
	wantError(t, errOf(narrow.Put(ctx, &pb.PutRequest{Key: make([]byte, 1000)})), rpctypes.ErrGRPCRequestTooLarge)

	value := bytes.Repeat([]byte("1234567"), (MaxRequestBytesCeiling-100)/7)
	for _, key := range []string{"large/1", "large/2"} {
		ok(wide.Put(ctx, &pb.PutRequest{Key: []byte(key), Value: value}))
	}
	wantError(t, errOf(wide.Put(ctx, &pb.PutRequest{Key: make([]byte, 200), Value: value})), rpctypes.ErrGRPCRequestTooLarge)
	var snapshot bytes.Buffer
	ok(narrow.server.store.View().WriteTo(&snapshot))
	wantError(t, mvcc.New().Restore(&snapshot), nil)

	// This answer is larger than any that the log carries.
	deleted := ok(wide.DeleteRange(ctx, &pb.DeleteRangeRequest{Key: []byte("large/"), RangeEnd: []byte("large0"), PrevKv: true}, anySize))
	if len(deleted.PrevKvs) != 2 || !bytes.Equal(deleted.PrevKvs[1].Value, value) || !narrow.has("19999") || narrow.has("large/1") {
		t.Fatalf("%d keys were deleted", len(deleted.PrevKvs))
	}
}

func TestWiderLimitsWaitForTheUpgrade(t *testing.T) {
	c := newFakeClusterIn(format1).serve(t, Options{MaxTxnOps: 1000, MaxRequestBytes: MaxRequestBytesCeiling})
	wantError(t, errOf(c.Txn(t.Context(), puts(129))), rpctypes.ErrGRPCTooManyOps)
	wantError(t, errOf(c.Put(t.Context(), &pb.PutRequest{Key: make([]byte, 3<<20)})), rpctypes.ErrGRPCRequestTooLarge)
}
