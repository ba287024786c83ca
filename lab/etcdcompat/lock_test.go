package etcdcompat

import (
	"errors"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3election/v3electionpb"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3lock/v3lockpb"
	"go.uber.org/zap"

	"github.com/seemore-smr/seemore/cluster"
)

// Our Lock and Election have definitions of their own, so call them through etcd's.
func TestLockAndElectionWithEtcdsStubsAndLibrary(t *testing.T) {
	ctx, addresses := t.Context(), startCluster(t, cluster.Lion).addresses
	library := ok(clientv3.New(clientv3.Config{Endpoints: addresses[:1], Logger: zap.NewNop()}))
	defer func() { _ = library.Close() }()
	session, conn := ok(concurrency.NewSession(library)), dial(t, addresses[1])
	defer session.Orphan()
	lease := int64(ok(library.Grant(ctx, 600)).ID)

	locks, mutex := v3lockpb.NewLockClient(conn), concurrency.NewMutex(session, "l")
	held := ok(locks.Lock(ctx, &v3lockpb.LockRequest{Name: []byte("l"), Lease: lease}))
	if err := mutex.TryLock(ctx); !errors.Is(err, concurrency.ErrLocked) {
		t.Fatalf("the library did not see our lock: %v", err)
	}
	ok(locks.Unlock(ctx, &v3lockpb.UnlockRequest{Key: held.Key}))
	check(t, mutex.TryLock(ctx))

	elections, rival, name := v3electionpb.NewElectionClient(conn), concurrency.NewElection(session, "e"), []byte("e")
	won := ok(elections.Campaign(ctx, &v3electionpb.CampaignRequest{Name: name, Lease: lease, Value: []byte("a")}))
	ok(elections.Proclaim(ctx, &v3electionpb.ProclaimRequest{Leader: won.Leader, Value: []byte("b")}))
	leader, observer := ok(elections.Leader(ctx, &v3electionpb.LeaderRequest{Name: name})), ok(elections.Observe(ctx, &v3electionpb.LeaderRequest{Name: name}))
	seen := string(leader.Kv.Value) + string(ok(rival.Leader(ctx)).Kvs[0].Value) + string(ok(observer.Recv()).Kv.Value)
	ok(elections.Resign(ctx, &v3electionpb.ResignRequest{Leader: won.Leader}))
	check(t, rival.Campaign(ctx, "c"))
	if seen += string(ok(observer.Recv()).Kv.Value); seen != "bbbc" || leader.Kv.Lease != lease || leader.Kv.CreateRevision != won.Leader.Rev {
		t.Fatalf("saw %q, and %v as the leader", seen, leader)
	}
}
