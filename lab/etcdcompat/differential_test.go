package etcdcompat

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/seemore-smr/seemore/cluster"
)

var (
	firstSeed = flag.Uint64("seed", 0, "first seed of the comparison with etcd")
	seeds     = flag.Uint64("seeds", 3, "how many seeds to compare with etcd; they take turns in the three modes")
	calls     = flag.Int("calls", 1200, "calls for each seed")
)

// All else must be equal.
var unlike = cmp.Options{
	protocmp.Transform(),
	protocmp.IgnoreFields(&pb.ResponseHeader{}, "cluster_id", "member_id", "raft_term"),
	protocmp.IgnoreFields(&pb.HashKVResponse{}, "hash"),
	protocmp.SortRepeatedFields(&pb.LeaseLeasesResponse{}, "leases"),
	protocmp.SortRepeatedFields(&pb.LeaseTimeToLiveResponse{}, "keys"),
	protocmp.SortRepeatedFields(&pb.AlarmResponse{}, "alarms"),
}

// A duel puts the same calls to us and to etcd.
type duel struct {
	*generator
	t           *testing.T
	ours, etcd  *side
	compactions []int64
	// lastErr is how the last call to both has ended.
	lastErr error
}

type side struct {
	conn *grpc.ClientConn
	*watchClient
	token string
}

func newDuel(t *testing.T, address string, seed uint64) *duel {
	newSide := func(address string) *side {
		conn := dial(t, address)
		return &side{conn: conn, watchClient: newWatchClient(t, conn)}
	}
	return &duel{&generator{Rand: rand.New(rand.NewPCG(seed, 0)), revision: 1}, t, newSide(address), newSide(startEtcd(t)), nil, nil}
}

func TestSameAnswersAsEtcd(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		mode := cluster.Lion + cluster.Mode(seed%3)
		t.Run(fmt.Sprintf("seed %d in %v", seed, mode), func(t *testing.T) {
			d := newDuel(t, startCluster(t, mode).addresses[seed%2], seed)
			for range *calls {
				d.step()
			}
			d.compareWatches()
			t.Logf("%d calls, %d revisions, %d events", *calls, d.revision, d.ours.total)
		})
	}
}

func (d *duel) step() {
	switch n := d.IntN(200); {
	case n < 50:
		d.both(pb.KV_Put_FullMethodName, d.putRequest(), &pb.PutResponse{})
	case n < 85:
		d.both(pb.KV_Range_FullMethodName, d.rangeRequest(), &pb.RangeResponse{})
	case n < 95:
		request := d.rangeRequest()
		if request.SortOrder == pb.RangeRequest_NONE {
			// Given a target but no order, etcd sorts each chunk by itself and loses its place.
			request.SortTarget = pb.RangeRequest_KEY
		}
		d.both(pb.KV_RangeStream_FullMethodName, request, &pb.RangeStreamResponse{})
	case n < 103:
		d.both(pb.KV_DeleteRange_FullMethodName, d.deleteRequest(), &pb.DeleteRangeResponse{})
	case n < 165:
		d.both(pb.KV_Txn_FullMethodName, d.txnRequest(2), &pb.TxnResponse{})
	case n < 167:
		// Whether a watcher that is still catching up survives a compaction is a race, in etcd too.
		d.compareWatches()
		d.compactions = append(d.compactions, d.nearRevision())
		d.both(pb.KV_Compact_FullMethodName, &pb.CompactionRequest{Revision: d.compactions[len(d.compactions)-1], Physical: true}, &pb.CompactionResponse{})
	case n < 172:
		request := d.watchRequest()
		if request.WatchId != 0 {
			// Whether an id is still taken must not depend on how soon a compacted watcher is noticed.
			d.compareWatches()
		}
		d.same(request, d.ours.create(proto.CloneOf(request)), d.etcd.create(request))
	case n < 174:
		// For the revision of a recent compaction etcd repeats the hash that it took then.
		if revision := max(0, d.nearRevision()); !slices.Contains(d.compactions, revision) {
			d.both(pb.Maintenance_HashKV_FullMethodName, &pb.HashKVRequest{Revision: revision}, &pb.HashKVResponse{})
		}
	case n < 175:
		d.alarm()
	default:
		d.leaseStep()
	}
}

func (d *duel) leaseStep() {
	switch n := d.IntN(12); {
	case n < 4:
		d.both(pb.Lease_LeaseGrant_FullMethodName, &pb.LeaseGrantRequest{ID: d.lease(), TTL: pick[int64](d.generator, 3600, 9e9, 9e9+1)}, &pb.LeaseGrantResponse{})
	case n < 6:
		d.both(pb.Lease_LeaseRevoke_FullMethodName, &pb.LeaseRevokeRequest{ID: d.lease()}, &pb.LeaseRevokeResponse{})
	case n < 8:
		d.both(pb.Lease_LeaseKeepAlive_FullMethodName, &pb.LeaseKeepAliveRequest{ID: d.lease()}, &pb.LeaseKeepAliveResponse{})
	case n < 11:
		d.both(pb.Lease_LeaseTimeToLive_FullMethodName, &pb.LeaseTimeToLiveRequest{ID: d.lease(), Keys: d.one(2)}, &pb.LeaseTimeToLiveResponse{})
	default:
		d.both(pb.Lease_LeaseLeases_FullMethodName, &pb.LeaseLeasesRequest{}, &pb.LeaseLeasesResponse{})
	}
}

// alarm makes some calls with the space alarm raised.
func (d *duel) alarm() {
	set := func(action pb.AlarmRequest_AlarmAction) {
		d.both(pb.Maintenance_Alarm_FullMethodName, &pb.AlarmRequest{Action: action, MemberID: 7, Alarm: pb.AlarmType_NOSPACE}, &pb.AlarmResponse{})
	}
	set(pb.AlarmRequest_ACTIVATE)
	set(pb.AlarmRequest_GET)
	for range 3 {
		d.both(pb.KV_Txn_FullMethodName, d.txnRequest(1), &pb.TxnResponse{})
		d.leaseStep()
	}
	set(pb.AlarmRequest_DEACTIVATE)
	set(pb.AlarmRequest_DEACTIVATE)
}

// call sends one request, and merges all the answers to it.
func (s *side) call(t *testing.T, method string, request, response proto.Message) error {
	stream := ok(s.conn.NewStream(s.context(t), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method))
	// A call that is refused at once may end before its request is sent.
	if err := errors.Join(stream.SendMsg(request), stream.CloseSend()); !errors.Is(err, io.EOF) {
		check(t, err)
	}
	for {
		part := response.ProtoReflect().New().Interface()
		if err := stream.RecvMsg(part); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		proto.Merge(response, part)
	}
	if r, is := response.(*pb.LeaseTimeToLiveResponse); is && r.TTL > r.GrantedTTL-1800 && r.TTL <= r.GrantedTTL && r.TTL > 0 {
		r.TTL = r.GrantedTTL
	}
	return nil
}

func (d *duel) both(method string, request, response proto.Message) {
	d.t.Helper()
	ours, theirs := response, proto.Clone(response)
	ourErr := d.ours.call(d.t, method, request, ours)
	d.lastErr = ourErr
	if txn, is := request.(*pb.TxnRequest); is && errors.Is(ourErr, rpctypes.ErrGRPCDuplicateKey) && hasDeleteThatEtcdOverlooks(txn, false) {
		return
	}
	theirErr := d.etcd.call(d.t, method, request, theirs)
	d.same(request, status.Convert(ourErr).Proto(), status.Convert(theirErr).Proto())
	d.same(request, ours, theirs)
	if r, is := ours.(interface{ GetHeader() *pb.ResponseHeader }); is {
		d.revision = max(d.revision, r.GetHeader().GetRevision())
	}
}

func (d *duel) same(request, ours, theirs any) {
	d.t.Helper()
	if diff := cmp.Diff(theirs, ours, unlike); diff != "" {
		d.t.Fatalf("%T %v\n(- etcd, + ours)\n%s", request, request, diff)
	}
}

// hasDeleteThatEtcdOverlooks finds the deletes of TestWeRefuseMoreDuplicateKeysThanEtcd.
func hasDeleteThatEtcdOverlooks(txn *pb.TxnRequest, nested bool) bool {
	return slices.ContainsFunc(slices.Concat(txn.GetSuccess(), txn.GetFailure()), func(op *pb.RequestOp) bool {
		if del := op.GetRequestDeleteRange(); del != nil {
			return nested || string(del.RangeEnd) == "\x00"
		}
		return hasDeleteThatEtcdOverlooks(op.GetRequestTxn(), true)
	})
}

// etcd means to refuse a transaction that puts and deletes one key, but lets these two through.
func TestWeRefuseMoreDuplicateKeysThanEtcd(t *testing.T) {
	put := &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: &pb.PutRequest{Key: []byte("k")}}}
	del := func(key, end string) *pb.RequestOp {
		return &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: &pb.DeleteRangeRequest{Key: []byte(key), RangeEnd: []byte(end)}}}
	}
	nest := func(op *pb.RequestOp) *pb.RequestOp {
		return &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: &pb.TxnRequest{Success: []*pb.RequestOp{op}}}}
	}
	d := newDuel(t, startUnreplicated(t), 0)
	for name, ops := range map[string][]*pb.RequestOp{"open-ended": {put, del("a", "\x00")}, "later sibling": {nest(put), nest(del("k", ""))}} {
		ourErr := d.ours.call(t, pb.KV_Txn_FullMethodName, &pb.TxnRequest{Success: ops}, &pb.TxnResponse{})
		theirErr := d.etcd.call(t, pb.KV_Txn_FullMethodName, &pb.TxnRequest{Success: ops}, &pb.TxnResponse{})
		if !errors.Is(ourErr, rpctypes.ErrGRPCDuplicateKey) || theirErr != nil {
			t.Errorf("%s: we answer %v, and etcd %v", name, ourErr, theirErr)
		}
	}
}

// compareWatches brings all watchers up to date, compares what they got, and cancels some.
func (d *duel) compareWatches() {
	// A watcher from the next revision holds progress back until that is written.
	d.both(pb.KV_Put_FullMethodName, &pb.PutRequest{Key: []byte("sync")}, &pb.PutResponse{})
	d.same("watch events", d.ours.settle(d.revision), d.etcd.settle(d.revision))
	for _, id := range slices.Sorted(maps.Keys(d.ours.active)) {
		if id != 0 && d.one(4) {
			d.same("cancel", d.ours.cancel(id), d.etcd.cancel(id))
		}
	}
}
