package backup

import (
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Accepts refuses the data of a cluster in a later format than the target's.
func (t *Target) Accepts(source cluster.Format) error {
	if source > t.members.Format {
		return fmt.Errorf("the data is in format %v, and the new cluster in format %v: make that with this release's init",
			source, t.members.Format)
	}
	return nil
}

// executedAs returns the target's membership as its first snapshot has it.
func (t *Target) executedAs() wire.Membership {
	if t.members.Format == cluster.Format1 {
		return wire.Membership{}
	}
	return t.members
}

// order returns a request after which executors go by a membership. It ends no epoch, since that
// membership cannot follow the target's. With it a recovered log runs in the format and with the
// callers that it had, and the slots after it as the new cluster.
func (t *Target) order(members wire.Membership) (wire.Request, error) {
	signer := wire.NewSigner(wire.Ed25519(t.folders[0].Key), t.members.Config)
	return wire.ParseRequest(wire.Request{Kind: wire.RequestReconfigure, Body: members.Encode()}.Sign(signer))
}

// withGenesis adds to the first slot of a log the order to go on as its cluster began. That slot
// runs no operation, since no session is open before it.
func (t *Target) withGenesis(requests []wire.Request, source wire.Membership) ([]wire.Request, error) {
	genesis := source.Abridged()
	if source.Founding.Format > cluster.Format1 {
		genesis = wire.Genesis(source.Founding)
	}
	order, err := t.order(genesis)
	if len(requests) == wire.MaxBatchRequests {
		return nil, fmt.Errorf("slot 1 has %d requests, which leaves no room to say how the cluster began", len(requests))
	}
	return append(slices.Clip(requests), order), err
}

// takeOver ends a recovered log with the order to go on as the new cluster.
func (t *Target) takeOver() error {
	if t.members.Format == cluster.Format1 || t.at.Slot == 0 {
		return nil
	}
	order, err := t.order(t.members)
	if err != nil {
		return err
	}
	return t.addBatch([]wire.Request{order})
}
