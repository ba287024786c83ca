package etcdapi

import (
	"context"
	"testing"
	"testing/synctest"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"

	"github.com/seemore-smr/seemore/internal/etcdapi/lockpb"
)

// contend asks for a lock under a new lease, and returns once the call is answered or waiting.
func (c client) contend(ctx context.Context, lease int64) <-chan error {
	ok(c.LeaseGrant(ctx, &pb.LeaseGrantRequest{ID: lease, TTL: 60}))
	done := make(chan error, 1)
	go func() {
		done <- c.conn.Invoke(ctx, "/v3lockpb.Lock/Lock", &lockpb.NameRequest{Name: []byte("l"), Lease: lease}, &lockpb.LockResponse{})
	}()
	synctest.Wait()
	return done
}

func TestALockPassesDownTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		a, b := cluster.serve(t, Options{}), cluster.serve(t, Options{Index: 1})
		impatient, giveUp := context.WithCancel(t.Context())
		wantError(t, <-a.contend(t.Context(), 1), nil)
		b.contend(impatient, 2)
		expiring, last := a.contend(t.Context(), 3), b.contend(t.Context(), 4)
		giveUp()
		ok(a.LeaseRevoke(t.Context(), &pb.LeaseRevokeRequest{ID: 3}))
		wantError(t, <-expiring, errSessionExpired)
		if synctest.Wait(); len(last) > 0 || a.has("l/2") {
			t.Fatal("the lock has two holders, or one who gave up is still in line")
		}
		wantError(t, a.conn.Invoke(t.Context(), "/v3lockpb.Lock/Unlock", &lockpb.UnlockRequest{Key: []byte("l/1")}, &lockpb.HeaderResponse{}), nil)
		wantError(t, <-last, nil)
	})
}

func TestAnObserverSeesEachLeaderAndProclamation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, ctx, name := newFakeCluster().serve(t, Options{}), t.Context(), []byte("e")
		call := func(method string, request, response any) error {
			return c.conn.Invoke(ctx, "/v3electionpb.Election/"+method, request, response)
		}
		wantError(t, call("Leader", &lockpb.NameRequest{Name: name}, &lockpb.LeaderResponse{}), errNoneElected)
		observer := ok(c.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, "/v3electionpb.Election/Observe"))
		wantError(t, observer.SendMsg(&lockpb.NameRequest{Name: name}), nil)
		synctest.Wait()

		var first lockpb.CampaignResponse
		wantError(t, call("Campaign", &lockpb.NameRequest{Name: name, Value: []byte("a")}, &first), nil)
		second := make(chan error)
		go func() {
			second <- call("Campaign", &lockpb.NameRequest{Name: name, Value: []byte("c")}, &lockpb.CampaignResponse{})
		}()
		synctest.Wait()
		proof := &lockpb.LeaderKeyRequest{Leader: first.Leader, Value: []byte("b")}
		wantError(t, call("Proclaim", proof, &lockpb.HeaderResponse{}), nil)
		wantError(t, call("Resign", proof, &lockpb.HeaderResponse{}), nil)
		wantError(t, <-second, nil)
		wantError(t, call("Proclaim", proof, &lockpb.HeaderResponse{}), errNotLeader)
		for _, want := range []string{"a", "b", "c"} {
			var seen lockpb.LeaderResponse
			if err := observer.RecvMsg(&seen); err != nil || string(seen.Kv.Value) != want {
				t.Fatalf("observed %v, %v, want %q", &seen, err, want)
			}
		}
	})
}
