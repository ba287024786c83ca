package node

import (
	"cmp"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

func (n *Node) offerKeyring(c *client, ask *wire.KeyringAsk) {
	offer := &wire.KeyringOffer{Sequence: ask.Sequence}
	var err error
	switch {
	case c.role != cluster.RoleOperator:
		err = errors.New("only an operator's key may change the membership")
	case n.keyring == nil:
		err = errors.New("this replica holds no keyring")
	case !slices.Contains(ask.Holders, n.keys.Public()):
		err = errors.New("a replica that leaves must not know the next data key")
	default:
		holders := [][32]byte{n.members.Recovery}
		for _, key := range ask.Holders {
			holders = append(holders, key)
		}
		offer.Keyring, err = n.keyring.Rotate(holders, rand.Reader)
	}
	if err != nil {
		offer.Refusal = clip(err.Error())
	}
	n.clients.tell(c, offer)
}

// vetOrder keeps a keyring that would stop every private replica from being ordered. A replica
// that leaves cannot tell, so it reports false and leaves the order to those that stay.
func (n *Node) vetOrder(request wire.Request) (submit bool, err error) {
	if request.Kind != wire.RequestReconfigure || !n.members.Sealed {
		return true, nil
	}
	next, err := n.members.Successor(request.Body)
	if _, stays := next.Position(n.keys.Public()); err != nil || !stays || n.keyring == nil {
		return false, err
	}
	trial := seal.NewKeyring(n.members.ID)
	if err := cmp.Or(trial.Load(n.members.Keyring, n.folder.Key), trial.Load(next.Keyring, n.folder.Key)); err != nil {
		return false, err
	}
	if trial.Current() != n.keyring.Current()+1 {
		return false, errors.New("the next membership needs one fresh data key")
	}
	return true, nil
}
