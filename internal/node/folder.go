package node

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Folder returns the replica's folder as it was opened, which must not be changed.
func (n *Node) Folder() *cluster.Folder { return n.folder }

// Epochs returns the memberships up to the current one, which must not be changed. It takes no lock.
func (n *Node) Epochs() []wire.Membership { return n.chains.latest.Load().Epochs() }
