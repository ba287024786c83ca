package etcdcompat

import (
	"sync"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/seemore-smr/seemore/cluster"
)

// Each put raises one key's version, so a put that is lost or runs twice shows in the count.
func TestWritesInFlightOutliveThePrimary(t *testing.T) {
	const writers, writes = 16, 60
	for _, mode := range []cluster.Mode{cluster.Lion, cluster.Dog, cluster.Peacock} {
		t.Run(mode.String(), func(t *testing.T) {
			c, key := startCluster(t, mode), []byte("counter")
			check(t, c.Replica(0).Barrier(t.Context()))
			primary, survivor := c.Replica(0).Status().Primary, 0
			if primary == 0 {
				survivor = 1
			}
			conn := dial(t, c.addresses[survivor])
			watcher := newWatchClient(t, conn)
			id := watcher.create(&pb.WatchCreateRequest{Key: key}).WatchId

			underWay := make(chan struct{})
			var callers sync.WaitGroup
			for writer := range writers {
				callers.Go(func() {
					for i := range writes {
						if writer == 0 && i == 5 {
							close(underWay)
						}
						if _, err := pb.NewKVClient(conn).Put(t.Context(), &pb.PutRequest{Key: key}); err != nil {
							t.Error(err)
						}
					}
				})
			}
			<-underWay
			c.Crash(primary)
			callers.Wait()

			read := ok(pb.NewKVClient(conn).Range(t.Context(), &pb.RangeRequest{Key: key}))
			events := watcher.settle(read.Header.Revision)[id].Events
			if read.Kvs[0].Version != writers*writes || len(events) != writers*writes {
				t.Fatalf("%d puts made version %d and %d events", writers*writes, read.Kvs[0].Version, len(events))
			}
			for i, event := range events {
				if event.Kv.Version != int64(i+1) {
					t.Fatalf("event %d has version %d", i, event.Kv.Version)
				}
			}
		})
	}
}
