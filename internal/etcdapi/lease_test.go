package etcdapi

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

const format1 = cluster.Format1

var formats = []cluster.Format{cluster.Format1, cluster.Format2}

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
		cluster := newFakeClusterIn(format1)
		c := cluster.serve(t, Options{})
		id := c.leasedKey(5)
		cluster.answerDelay.Store(int64(3 * time.Second))
		c.keepAlive(id)
		cluster.answerDelay.Store(0)
		c.wantExpiry(5*time.Second, time.Second/2)
	})
}

func TestARenewalWaitsForNoWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		servers := []client{cluster.serve(t, Options{}), cluster.serve(t, Options{Index: 1})}
		id := servers[0].leasedKey(5)
		time.Sleep(time.Second)
		cluster.writesDown.Store(true)
		for i := range 20 {
			asked := time.Now()
			if ttl := servers[i/10].keepAlive(id); ttl != 5 || time.Since(asked) > 0 {
				t.Fatalf("renewal %d gave %d s after %v", i, ttl, time.Since(asked))
			}
			time.Sleep(4 * time.Second)
		}
		cluster.writesDown.Store(false)
		servers[0].wantExpiry(5*time.Second, time.Second/2)
	})
}

func TestOneClientKeepsManyLeasesOnASlowDisk(t *testing.T) {
	const leases, ttl = 10_000, 6
	for _, format := range formats {
		synctest.Test(t, func(t *testing.T) {
			cluster := newFakeClusterIn(format)
			c := cluster.serve(t, Options{})
			cluster.serve(t, Options{Index: 1})
			time.Sleep(time.Second)
			for id := range int64(leases) {
				ok(cluster.Apply(t.Context(), mvcc.Encode(&mvcc.Grant{ID: 1 + id, TTL: ttl})))
			}
			cluster.answerDelay.Store(int64(400 * time.Millisecond))
			stream := ok(c.LeaseKeepAlive(t.Context()))
			for range 4 {
				time.Sleep(ttl * time.Second / 3)
				go func() {
					for id := range int64(leases) {
						_ = stream.Send(&pb.LeaseKeepAliveRequest{ID: 1 + id}) // Recv gets the error
					}
				}()
				for id := range int64(leases) {
					if r := ok(stream.Recv()); r.ID != 1+id || r.TTL != ttl {
						t.Fatalf("format %v: lease %d got %v", format, 1+id, r)
					}
				}
			}
		})
	}
}

func TestAHolderGetsAFullTermAfterAnOutage(t *testing.T) {
	// The lease would have run out during the outage, or just after it.
	for _, outage := range []time.Duration{14 * time.Second, time.Minute} {
		for _, format := range formats {
			for _, onlyWrites := range []bool{false, true} {
				synctest.Test(t, func(t *testing.T) {
					cluster := newFakeClusterIn(format)
					c := cluster.serve(t, Options{})
					cluster.serve(t, Options{Index: 1})
					c.leasedKey(15)
					down := map[bool]*atomic.Bool{false: &cluster.down, true: &cluster.writesDown}[onlyWrites]
					down.Store(true)
					time.Sleep(outage)
					down.Store(false)
					c.wantExpiry(15*time.Second, time.Second/2)
				})
			}
		}
	}
}

func TestAHolderGetsAFullTermAfterAnOutageThatFollowsAStart(t *testing.T) {
	for _, format := range formats {
		synctest.Test(t, func(t *testing.T) {
			cluster := newFakeClusterIn(format)
			c := cluster.serve(t, Options{})
			c.leasedKey(15)
			<-cluster.serve(t, Options{Index: 1}).server.ready
			cluster.down.Store(true)
			time.Sleep(time.Minute)
			cluster.down.Store(false)
			c.wantExpiry(15*time.Second, time.Second/2)
		})
	}
}

func TestOutagesDoNotKeepALeaseForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		c := cluster.serve(t, Options{})
		c.leasedKey(15)
		for range 10 {
			cluster.down.Store(true)
			time.Sleep(5 * time.Second)
			cluster.down.Store(false)
			time.Sleep(time.Second)
		}
		if c.has("leased") {
			t.Fatal("the lease did not end")
		}
	})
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

// The others wait out only what was promised soon after a barrier.
func TestAnOldBarrierIsNoGroundForAPromise(t *testing.T) {
	clock := newLeaseClock()
	clock.reset([]mvcc.Lease{{ID: 1, TTL: 60, Stamp: 1}}, mvcc.Renewers{List: []mvcc.Renewer{{ID: clock.id}}})
	if _, promised := clock.promise(1, time.Now().Add(-promiseWindow-time.Millisecond)); promised {
		t.Error("it promised after an old barrier")
	}
	if ttl, _ := clock.promise(1, time.Now().Add(time.Hour)); ttl != 60 {
		t.Error("it did not promise after a fresh one")
	}
}
