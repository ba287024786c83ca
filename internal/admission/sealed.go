package admission

import (
	"cmp"
	"errors"

	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Seal returns a client's request as it may leave this replica.
func (g *Gate) Seal(request wire.Request) (wire.Request, error) {
	// Public replicas must read the order that ends their epoch.
	if g.config.Keyring == nil || request.Kind == wire.RequestReconfigure {
		return request, nil
	}
	return execution.SealRequest(request, g.config.Keyring, wire.NewSigner(g.config.Keys, g.members.Config), g.config.Random)
}

// checkNextKeyring keeps a keyring that would stop every private replica from being ordered. A replica
// that leaves cannot tell, so it reports false and leaves the order to those that stay.
func (g *Gate) checkNextKeyring(request wire.Request) (submit bool, err error) {
	if request.Kind != wire.RequestReconfigure || !g.members.Sealed {
		return true, nil
	}
	next, err := g.members.Successor(request.Body)
	if _, stays := next.Position(g.config.Keys.Public()); err != nil || !stays || g.config.Keyring == nil {
		return false, err
	}
	trial, key := seal.NewKeyring(g.members.ID), g.config.KeyringKey
	if err := cmp.Or(trial.Load(g.members.Keyring, key), trial.Load(next.Keyring, key)); err != nil {
		return false, err
	}
	if trial.Current() != g.config.Keyring.Current()+1 {
		return false, errors.New("the next membership needs one fresh data key")
	}
	return true, nil
}
