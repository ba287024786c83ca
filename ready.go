package seemore

import (
	"context"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/kv"
)

// AwaitReady returns once the state machine may be read directly, by a reader that accepts a
// stale answer. Until then it may be empty, or older than it was before the replica last stopped.
//
// It needs a quorum once after each start, and from then on returns at once. Like Barrier, it
// fails on a public replica.
func (r *Replica) AwaitReady(ctx context.Context) error {
	if r.ready.Load() {
		return nil
	}
	return r.Barrier(ctx)
}

// hostedStore is a kv.Store as its replica calls it. A query in the log must not wait for the replay that it is part of.
type hostedStore struct{ *kv.Store }

func (s hostedStore) Query(query []byte) []byte { return (*mvcc.Store)(s.Store).Query(query) }

// startWithStore starts a replica whose store holds back the program's own queries until it is ready.
func startWithStore(folder *cluster.Folder, store *kv.Store, opts ReplicaOptions) (replica *Replica, err error) {
	public := folder.Config.Replicas[folder.Index].Trust == cluster.Public
	limit := 5*time.Second + 2*folder.Config.Timeout // as for a call of the etcd API
	started := make(chan struct{})
	defer close(started)
	(*mvcc.Store)(store).GuardDirectQueries(func() bool {
		if <-started; err != nil || public || replica.ready.Load() {
			return err == nil
		}
		ctx, cancel := context.WithTimeout(context.Background(), limit)
		defer cancel()
		return replica.AwaitReady(ctx) == nil
	})
	if replica, err = startReplica(folder, hostedStore{store}, opts); err != nil {
		(*mvcc.Store)(store).GuardDirectQueries(nil)
		return nil, err
	}
	// The first query may come only when the quorum has gone again.
	go func() { _ = replica.AwaitReady(context.Background()) }() // it ends with the replica
	return replica, nil
}
