package etcdapi

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// These tests starve a server under a fake clock.

// ask sends renewals on one stream, and returns once the server has them all.
func (c client) ask(ids ...int64) pb.Lease_LeaseKeepAliveClient {
	stream := ok(c.LeaseKeepAlive(c.t.Context()))
	for _, id := range ids {
		wantError(c.t, stream.Send(&pb.LeaseKeepAliveRequest{ID: id}), nil)
	}
	synctest.Wait()
	return stream
}

func (c *fakeCluster) grant(leases, ttl int64) (ids []int64) {
	for id := range leases {
		ids = append(ids, 1+id)
		ok(c.Apply(context.Background(), mvcc.Encode(&mvcc.Grant{ID: 1 + id, TTL: ttl})))
	}
	return ids
}

// countRenewals counts the renewals that wait for the log.
func (c *fakeCluster) countRenewals() *atomic.Int64 {
	var count atomic.Int64
	c.applying.Store(new(func(encoded []byte) {
		op, _ := mvcc.Decode(encoded)
		if as, ok := op.(*mvcc.As); ok {
			op = as.Op
		}
		if _, ok := op.(*mvcc.Renew); ok {
			count.Add(1)
		}
	}))
	return &count
}

// etcd's client repeats what is unanswered, and gives up after 5 s. A write for each repetition
// would keep a busy cluster from ever answering in time.
func TestAStallDoesNotTurnRenewalsIntoWrites(t *testing.T) {
	const leases, repeats = 100, 5
	for _, format := range formats {
		synctest.Test(t, func(t *testing.T) {
			cluster := newFakeClusterIn(format)
			c := cluster.serve(t, Options{})
			time.Sleep(time.Second)
			ids, writes := cluster.grant(leases, 6), cluster.countRenewals()
			cluster.down.Store(true)
			streams := []pb.Lease_LeaseKeepAliveClient{c.ask(slices.Repeat(ids, repeats)...), c.ask(ids[0])}
			time.Sleep(3 * time.Second)
			cluster.down.Store(false)
			for i, id := range append(slices.Repeat(ids, repeats), ids[0]) {
				if r := ok(streams[i/(leases*repeats)].Recv()); r.ID != id || r.TTL != 6 {
					t.Fatalf("format %v: request %d got %v", format, i, r)
				}
			}
			// In format 1 each stream's first group is written twice, since it was late, and its second once.
			if most := map[bool]int64{true: 3*leases + 2}[format == format1]; writes.Load() > most || format == format1 && writes.Load() < leases {
				t.Fatalf("format %v: %d writes", format, writes.Load())
			}
		})
	}
}

func TestRenewalsGoThroughTheLogIfEveryBarrierIsSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		c := cluster.serve(t, Options{})
		id := c.leasedKey(60)
		time.Sleep(time.Second)
		cluster.barrierDelay.Store(int64(3 * time.Second))
		for _, twoThenOneBarrier := range []time.Duration{6 * time.Second, 3 * time.Second} {
			asked := time.Now()
			if ttl := c.keepAlive(id); ttl != 60 || time.Since(asked) != twoThenOneBarrier {
				t.Fatalf("got %d s after %v", ttl, time.Since(asked))
			}
		}
	})
}

func TestTheTermRunsFromAnAnswerThatWaitedForOthers(t *testing.T) {
	for _, format := range formats {
		synctest.Test(t, func(t *testing.T) {
			cluster := newFakeClusterIn(format)
			c := cluster.serve(t, Options{})
			time.Sleep(time.Second)
			other := cluster.grant(1, 60)[0]
			err := c.server.renew(c.server.running, []int64{other, c.leasedKey(5)}, func(id, ttl int64) error {
				if id == other {
					time.Sleep(1500 * time.Millisecond) // the client is slow to read
				}
				return nil
			})
			wantError(t, err, nil)
			c.wantExpiry(5*time.Second, 2*time.Second)
		})
	}
}

func TestALeaseThatComesDueWhileTheServerStandsStillIsNotGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		c := cluster.serve(t, Options{})
		time.Sleep(time.Second)
		cluster.grant(1, 2)
		c.leasedKey(5)
		// The server asks for its position between its look for an outage and its choice of leases.
		var flushed atomic.Bool
		cluster.applying.Store(new(func(op []byte) { flushed.Store(len(op) == 0) }))
		cluster.positioning.Store(new(func() {
			if flushed.Swap(false) {
				cluster.applying.Store(nil)
				time.Sleep(10 * time.Second)
			}
		}))
		time.Sleep(12300 * time.Millisecond)
		c.wantExpiry(5*time.Second, time.Second)
	})
}

func TestAHolderGetsAFullTermIfAnotherReplicasLapseCameJustBeforeTheOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		c := cluster.serve(t, Options{})
		time.Sleep(time.Second)
		id := c.leasedKey(5)
		c.keepAlive(id)
		synctest.Wait()
		lease, _ := c.server.store.Lease(id)
		ok(cluster.Apply(t.Context(), mvcc.Encode(&mvcc.Lapse{By: 1, Leases: []mvcc.Expire{{ID: id, Stamp: lease.Stamp}}})))
		cluster.down.Store(true)
		time.Sleep(14 * time.Second)
		cluster.down.Store(false)
		c.wantExpiry(5*time.Second, time.Second/2)
	})
}
