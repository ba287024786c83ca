package node

import (
	"fmt"

	"github.com/seemore-smr/seemore/internal/wire"
)

// witness reports whether this replica only orders and stores: a public one of a sealed cluster.
func (n *Node) witness() bool { return n.folder.Config.Sealed && !n.private() }

// loadKeyring opens the current membership's data keys, before any slot that needs them.
func (n *Node) loadKeyring() error {
	if n.keyring == nil {
		return nil
	}
	if err := n.keyring.Load(n.members.Keyring, n.folder.Key); err != nil {
		return fmt.Errorf("the private replica in %s cannot read its sealed cluster's data: %w; "+
			"put its own cluster file and key back, or replace it", n.folder.Dir, err)
	}
	return nil
}

// executed returns how far this replica has come. The caller holds the lock.
func (n *Node) executed() wire.Point {
	if n.witness() {
		return n.core.Status().Committed
	}
	return n.executor.at()
}
