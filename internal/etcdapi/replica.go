package etcdapi

import (
	"context"
	"errors"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Adapt returns a running private replica as a Replica.
func Adapt(r *seemore.Replica) Replica { return adapter{r, r.Client()} }

type adapter struct {
	replica *seemore.Replica
	client  *seemore.Client
}

func (a adapter) Apply(ctx context.Context, op []byte) ([]byte, error) {
	result, err := a.client.Apply(ctx, op)
	return result, stopped(err)
}

func (a adapter) Barrier(ctx context.Context) error { return stopped(a.replica.Barrier(ctx)) }

func (a adapter) Position() Position {
	status := node.Of(a.replica).Status()
	p := Position{View: int64(status.View), Primary: -1, Executed: uint64(status.Executed.Slot), Members: status.Membership.Config}
	for position, r := range p.Members.Replicas {
		if status.View != wire.NoView && status.Primary == wire.Replica(position) {
			p.Primary = r.ID
		}
		if !status.Reaches.Has(wire.Replica(position)) {
			p.OutOfReach = append(p.OutOfReach, r.ID)
		}
	}
	return p
}

func (a adapter) Epochs() []wire.Membership { return node.Of(a.replica).Epochs() }

func (a adapter) Folder() *cluster.Folder { return node.Of(a.replica).Folder() }

func (a adapter) Metrics() node.Metrics { return node.Of(a.replica).Metrics() }

func stopped(err error) error {
	if errors.Is(err, seemore.ErrClosed) {
		return rpctypes.ErrGRPCStopped
	}
	return err
}
