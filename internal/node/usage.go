package node

import "github.com/seemore-smr/seemore/internal/wire"

// usageReporter is the built-in store. Its method may be called at any time, and never waits.
type usageReporter interface{ Usage() wire.Usage }

func (n *Node) usage() wire.Usage {
	if n.store == nil || n.witness() {
		return wire.Usage{}
	}
	return n.store.Usage()
}
