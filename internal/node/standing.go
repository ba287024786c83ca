package node

import "github.com/seemore-smr/seemore/internal/wire"

// Standing returns the membership, the view if the epoch has had one, and a channel that is closed
// when either changes.
func (n *Node) Standing() (wire.Membership, *wire.ViewHeader, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.standingChanged == nil {
		n.standingChanged = make(chan struct{})
	}
	return n.members, n.view, n.standingChanged
}

func (n *Node) announceStanding() {
	if n.standingChanged != nil {
		close(n.standingChanged)
		n.standingChanged = nil
	}
}
