package node

import (
	"crypto/rand"
	"errors"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func (n *Node) offerKeyring(c *client, ask *wire.KeyringAsk) {
	offer := &wire.KeyringOffer{Sequence: ask.Sequence}
	var err error
	switch {
	case c.Role != cluster.RoleOperator:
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
	c.tell(offer)
}
