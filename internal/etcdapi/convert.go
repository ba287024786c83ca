package etcdapi

import (
	"math"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// narrow keeps an enum that is out of range invalid.
func narrow[T ~int32](n T) uint8 {
	if n < 0 || n > math.MaxUint8 {
		return math.MaxUint8
	}
	return uint8(n)
}

func toRange(r *pb.RangeRequest) *mvcc.Range {
	return &mvcc.Range{
		Span:  mvcc.Span{Key: r.GetKey(), End: r.GetRangeEnd()},
		Limit: r.GetLimit(), Revision: r.GetRevision(),
		Order: mvcc.Order(narrow(r.GetSortOrder())), SortBy: mvcc.Field(narrow(r.GetSortTarget())),
		KeysOnly: r.GetKeysOnly(), CountOnly: r.GetCountOnly(),
		MinMod: r.GetMinModRevision(), MaxMod: r.GetMaxModRevision(),
		MinCreate: r.GetMinCreateRevision(), MaxCreate: r.GetMaxCreateRevision(),
	}
}

func toPut(r *pb.PutRequest) *mvcc.Put {
	return &mvcc.Put{
		Key: r.GetKey(), Value: r.GetValue(), Lease: r.GetLease(),
		WantPrevious: r.GetPrevKv(), KeepValue: r.GetIgnoreValue(), KeepLease: r.GetIgnoreLease(),
	}
}

func toDelete(r *pb.DeleteRangeRequest) *mvcc.Delete {
	return &mvcc.Delete{Span: mvcc.Span{Key: r.GetKey(), End: r.GetRangeEnd()}, WantPrevious: r.GetPrevKv()}
}

func toTxn(r *pb.TxnRequest) *mvcc.Txn {
	txn := &mvcc.Txn{If: make([]mvcc.Compare, len(r.GetCompare())), Then: toOps(r.GetSuccess()), Else: toOps(r.GetFailure())}
	for i, c := range r.GetCompare() {
		txn.If[i] = toCompare(c)
	}
	return txn
}

// toOps leaves an empty request nil, for mvcc.Validate to refuse.
func toOps(requests []*pb.RequestOp) []mvcc.Op {
	ops := make([]mvcc.Op, len(requests))
	for i, request := range requests {
		switch r := request.GetRequest().(type) {
		case *pb.RequestOp_RequestRange:
			ops[i] = toRange(r.RequestRange)
		case *pb.RequestOp_RequestPut:
			ops[i] = toPut(r.RequestPut)
		case *pb.RequestOp_RequestDeleteRange:
			ops[i] = toDelete(r.RequestDeleteRange)
		case *pb.RequestOp_RequestTxn:
			ops[i] = toTxn(r.RequestTxn)
		}
	}
	return ops
}

func toCompare(c *pb.Compare) mvcc.Compare {
	out := mvcc.Compare{
		Span:     mvcc.Span{Key: c.GetKey(), End: c.GetRangeEnd()},
		Relation: min(mvcc.Relation(narrow(c.GetResult())), mvcc.Always),
	}
	switch c.GetTarget() {
	case pb.Compare_VERSION:
		out.Field, out.Number = mvcc.FieldVersion, c.GetVersion()
	case pb.Compare_CREATE:
		out.Field, out.Number = mvcc.FieldCreate, c.GetCreateRevision()
	case pb.Compare_MOD:
		out.Field, out.Number = mvcc.FieldMod, c.GetModRevision()
	case pb.Compare_LEASE:
		out.Field, out.Number = mvcc.FieldLease, c.GetLease()
	case pb.Compare_VALUE:
		out.Field, out.Value = mvcc.FieldValue, c.GetValue()
	default:
		out.Field = mvcc.FieldUnknown
	}
	return out
}

func fromKeyValue(kv mvcc.KeyValue) *mvccpb.KeyValue {
	return &mvccpb.KeyValue{
		Key: kv.Key, Value: kv.Value,
		CreateRevision: kv.Create, ModRevision: kv.Mod, Version: kv.Version, Lease: kv.Lease,
	}
}

func fromKeyValues(kvs []mvcc.KeyValue) []*mvccpb.KeyValue {
	out := make([]*mvccpb.KeyValue, len(kvs))
	for i, kv := range kvs {
		out[i] = fromKeyValue(kv)
	}
	return out
}

func fromRange(header *pb.ResponseHeader, r *mvcc.Result) *pb.RangeResponse {
	return &pb.RangeResponse{Header: header, Kvs: fromKeyValues(r.KVs), More: r.More, Count: r.Count}
}

func fromPut(header *pb.ResponseHeader, r *mvcc.Result) *pb.PutResponse {
	response := &pb.PutResponse{Header: header}
	if len(r.KVs) > 0 {
		response.PrevKv = fromKeyValue(r.KVs[0])
	}
	return response
}

func fromDelete(header *pb.ResponseHeader, r *mvcc.Result) *pb.DeleteRangeResponse {
	return &pb.DeleteRangeResponse{Header: header, Deleted: r.Count, PrevKvs: fromKeyValues(r.KVs)}
}

func fromTxn(header *pb.ResponseHeader, txn *mvcc.Txn, r *mvcc.Result) *pb.TxnResponse {
	ops := txn.Else
	if r.Succeeded {
		ops = txn.Then
	}
	response := &pb.TxnResponse{Header: header, Succeeded: r.Succeeded, Responses: make([]*pb.ResponseOp, len(ops))}
	for i, op := range ops {
		response.Responses[i] = fromOp(op, &r.Results[i])
	}
	return response
}

// fromOp fills in as much of an inner header as etcd does.
func fromOp(op mvcc.Op, r *mvcc.Result) *pb.ResponseOp {
	header, out := &pb.ResponseHeader{Revision: r.Revision}, &pb.ResponseOp{}
	switch op := op.(type) {
	case *mvcc.Range:
		out.Response = &pb.ResponseOp_ResponseRange{ResponseRange: fromRange(header, r)}
	case *mvcc.Put:
		out.Response = &pb.ResponseOp_ResponsePut{ResponsePut: fromPut(header, r)}
	case *mvcc.Delete:
		out.Response = &pb.ResponseOp_ResponseDeleteRange{ResponseDeleteRange: fromDelete(header, r)}
	case *mvcc.Txn:
		out.Response = &pb.ResponseOp_ResponseTxn{ResponseTxn: fromTxn(&pb.ResponseHeader{}, op, r)}
	}
	return out
}
