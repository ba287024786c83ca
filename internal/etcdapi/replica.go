package etcdapi

import (
	"context"
	"errors"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/seemore-smr/seemore"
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
	members := a.replica.Membership() // first, so that no view is credited to a later epoch
	status := a.replica.Status()
	return Position{View: status.View, Primary: status.Primary, Executed: status.Executed, Members: members}
}

func stopped(err error) error {
	if errors.Is(err, seemore.ErrClosed) {
		return rpctypes.ErrGRPCStopped
	}
	return err
}
