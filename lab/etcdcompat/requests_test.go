package etcdcompat

import (
	"math/rand/v2"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// A generator draws requests, right and wrong, over so few keys and leases that they often meet.
type generator struct {
	*rand.Rand
	revision int64
	// noEmptyRanges keeps each end above lastKey, the key drawn just before it.
	noEmptyRanges bool
	lastKey       string
}

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) one(in int) bool { return g.IntN(in) == 0 }

// sometimes returns n one time in a few, and otherwise zero.
func (g *generator) sometimes(in int, n int64) int64 {
	if g.one(in) {
		return n
	}
	return 0
}

// There are under twelve keys: beyond that etcd's sort leaves ties in no particular order.
func (g *generator) key() []byte {
	if g.one(150) {
		return nil
	}
	g.lastKey = pick(g, "\x00", "a", "a\x00", "a/1", "a/2", "b", "c", "d", "e", "\xff")
	return []byte(g.lastKey)
}

func (g *generator) end() []byte {
	key := g.lastKey
	end := pick(g, nil, nil, g.key(), g.key(), []byte{0})
	if g.noEmptyRanges && string(end) <= key && string(end) != "\x00" {
		return nil
	}
	return end
}

func (g *generator) value() []byte { return []byte(pick(g, "", "1", "2", "22", "3")) }
func (g *generator) lease() int64  { return pick[int64](g, 1, 2, 3, -4) }

// nearRevision may be compacted, in the future or negative.
func (g *generator) nearRevision() int64 {
	if g.one(30) {
		return pick[int64](g, -2, -1, 0, 1)
	}
	return g.revision + 2 - g.Int64N(30)
}

func (g *generator) rangeRequest() *pb.RangeRequest {
	return &pb.RangeRequest{
		Key: g.key(), RangeEnd: g.end(), Limit: g.sometimes(2, g.Int64N(5)-1), Revision: g.sometimes(3, g.nearRevision()),
		SortOrder:    pb.RangeRequest_SortOrder(g.sometimes(2, g.Int64N(3)) + g.sometimes(100, 3)),
		SortTarget:   pb.RangeRequest_SortTarget(g.sometimes(2, g.Int64N(5)) + g.sometimes(100, 5)),
		Serializable: g.one(3), KeysOnly: g.one(4), CountOnly: g.one(8),
		MinModRevision: g.sometimes(10, g.nearRevision()), MaxModRevision: g.sometimes(10, g.nearRevision()),
		MinCreateRevision: g.sometimes(10, g.nearRevision()), MaxCreateRevision: g.sometimes(10, g.nearRevision()),
	}
}

func (g *generator) putRequest() *pb.PutRequest {
	return &pb.PutRequest{
		Key: g.key(), Value: g.value(), Lease: g.sometimes(4, g.lease()),
		PrevKv: g.one(2), IgnoreValue: g.one(15), IgnoreLease: g.one(15),
	}
}

func (g *generator) deleteRequest() *pb.DeleteRangeRequest {
	return &pb.DeleteRangeRequest{Key: g.key(), RangeEnd: pick(g, nil, g.end()), PrevKv: g.one(2)}
}

func (g *generator) compare() *pb.Compare {
	c := pick(g,
		&pb.Compare{Target: pb.Compare_VERSION, TargetUnion: &pb.Compare_Version{Version: g.Int64N(4)}},
		&pb.Compare{Target: pb.Compare_CREATE, TargetUnion: &pb.Compare_CreateRevision{CreateRevision: g.sometimes(2, g.nearRevision())}},
		&pb.Compare{Target: pb.Compare_MOD, TargetUnion: &pb.Compare_ModRevision{ModRevision: g.nearRevision()}},
		&pb.Compare{Target: pb.Compare_VALUE, TargetUnion: &pb.Compare_Value{Value: g.value()}},
		&pb.Compare{Target: pb.Compare_LEASE, TargetUnion: &pb.Compare_Lease{Lease: g.sometimes(2, g.lease())}})
	c.Key, c.RangeEnd, c.Result = g.key(), pick(g, nil, g.end()), pb.Compare_CompareResult(g.Int64N(4)+g.sometimes(50, 4))
	if g.one(20) {
		c.Target = pb.Compare_CompareTarget(g.IntN(6))
	}
	return c
}

func (g *generator) txnRequest(depth int) *pb.TxnRequest {
	txn := &pb.TxnRequest{Success: g.ops(depth), Failure: g.ops(depth)}
	for range g.Int64N(3) + g.sometimes(60, 124+g.Int64N(4)) {
		txn.Compare = append(txn.Compare, g.compare())
	}
	return txn
}

func (g *generator) ops(depth int) (ops []*pb.RequestOp) {
	for range g.IntN(4) {
		op := &pb.RequestOp{}
		switch n := g.IntN(200); {
		case n == 0:
		case n < 70:
			op.Request = &pb.RequestOp_RequestPut{RequestPut: g.putRequest()}
		case n < 95:
			op.Request = &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: g.deleteRequest()}
		case n < 165 || depth == 0:
			op.Request = &pb.RequestOp_RequestRange{RequestRange: g.rangeRequest()}
		default:
			op.Request = &pb.RequestOp_RequestTxn{RequestTxn: g.txnRequest(depth - 1)}
		}
		ops = append(ops, op)
	}
	return ops
}

func (g *generator) watchRequest() *pb.WatchCreateRequest {
	r := &pb.WatchCreateRequest{
		Key: g.key(), RangeEnd: g.end(), StartRevision: g.sometimes(2, min(g.nearRevision(), g.revision+1)),
		PrevKv: g.one(2), Fragment: g.one(2), WatchId: g.sometimes(4, 1000+g.Int64N(20)),
	}
	for range g.sometimes(3, 1+g.Int64N(2)) {
		r.Filters = append(r.Filters, pb.WatchCreateRequest_FilterType(g.IntN(3)))
	}
	return r
}
