package protocol

import (
	"errors"
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrForgotten stops a replica whose peers knew it with other data.
var ErrForgotten = errors.New("the other replicas know this replica with another data folder: it was wiped, " +
	"or a second copy of the folder from init was started. A replica that forgot its votes must not vote: " +
	"start it on its original folder, or replace it under a new key")

// recognize reports whether a frame is from the incarnation first seen under its sender's key.
func (c *Core) recognize(from wire.Replica, frame wire.Frame) bool {
	p := &c.peers[from]
	if !p.acquainted {
		p.incarnation, p.acquainted = c.acquaint(from, frame.Incarnation), true
	}
	if frame.Incarnation != p.incarnation {
		if c.since(p.refusedAt) >= c.heartbeatInterval() {
			p.refusedAt = c.now
			c.sendTo(from, &wire.Refuse{Incarnation: frame.Incarnation})
		}
		return false
	}
	if m, ok := frame.Message.(*wire.Refuse); ok && m.Incarnation == c.identity.Incarnation {
		if c.refusers = c.refusers.With(from); c.refusers.Believed(c.shape) {
			c.halt(ErrForgotten)
		}
		return false
	}
	return true
}

func (c *Core) acquaint(r wire.Replica, incarnation uint64) uint64 {
	key := c.members.Replicas[r].Key
	if i := slices.IndexFunc(c.known, func(a wire.PeerIncarnation) bool { return a.Key == key }); i >= 0 {
		return c.known[i].Incarnation
	}
	met := wire.PeerIncarnation{Key: key, Incarnation: incarnation}
	c.known = append(c.known, met)
	c.record(&met)
	c.requestSync()
	return incarnation
}
