package etcdapi

import (
	"testing"
	"testing/synctest"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// These tests run under a fake clock, so their sleeps are exact and take no time.

func (c client) leasedKey(ttl int64) int64 {
	id := ok(c.LeaseGrant(c.t.Context(), &pb.LeaseGrantRequest{TTL: ttl})).ID
	c.put("leased", "", id)
	return id
}

func (c client) keepAlive(id int64) int64 {
	stream := ok(c.LeaseKeepAlive(c.t.Context()))
	wantError(c.t, stream.Send(&pb.LeaseKeepAliveRequest{ID: id}), nil)
	wantError(c.t, stream.CloseSend(), nil)
	return ok(stream.Recv()).TTL
}

// wantExpiry checks that the leased key lasts for ttl from now, and is gone within late after that.
func (c client) wantExpiry(ttl, late time.Duration) {
	c.t.Helper()
	if time.Sleep(ttl); !c.has("leased") {
		c.t.Fatal("the lease ended early")
	}
	if time.Sleep(late); c.has("leased") {
		c.t.Fatal("the lease did not end")
	}
}

func TestTheOtherReplicaTimesARenewedLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		first, second := cluster.serve(t, Options{}), cluster.serve(t, Options{Index: 1})
		id := first.leasedKey(5)
		for range 4 {
			time.Sleep(4 * time.Second)
			if ttl := first.keepAlive(id); ttl != 5 {
				t.Fatalf("renewed for %d s", ttl)
			}
		}
		first.server.Close()
		if r := ok(second.LeaseTimeToLive(t.Context(), &pb.LeaseTimeToLiveRequest{ID: id, Keys: true})); r.TTL < 4 || r.GrantedTTL != 5 || len(r.Keys) != 1 {
			t.Fatalf("got %v", r)
		}
		second.wantExpiry(5*time.Second, time.Second/2)
		if ttl := ok(second.LeaseTimeToLive(t.Context(), &pb.LeaseTimeToLiveRequest{ID: id})).TTL; ttl != -1 || second.keepAlive(id) != 0 {
			t.Fatalf("a missing lease has %d s to live", ttl)
		}
	})
}

func TestTheTermRunsFromALateAcknowledgement(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		c := cluster.serve(t, Options{})
		id := c.leasedKey(5)
		cluster.answerDelay.Store(int64(3 * time.Second))
		c.keepAlive(id)
		cluster.answerDelay.Store(0)
		c.wantExpiry(5*time.Second, time.Second/2)
	})
}

func TestHoldersGetToRenewAfterAnOutage(t *testing.T) {
	for _, outage := range []time.Duration{4 * time.Second, time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			cluster := newFakeCluster()
			c := cluster.serve(t, Options{})
			c.leasedKey(2)
			cluster.down.Store(true)
			time.Sleep(outage)
			cluster.down.Store(false)
			c.wantExpiry(outageGrace, time.Second/2)
		})
	}
}

func TestARestartedServerGivesAFullTerm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		c := cluster.serve(t, Options{})
		c.leasedKey(5)
		c.server.Close()
		time.Sleep(time.Minute)
		cluster.serve(t, Options{}).wantExpiry(5*time.Second, time.Second/2)
	})
}
