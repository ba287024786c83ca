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

// incarnations tells apart the data folders that have run under one key. A replica draws a number
// at its first start, and its peers record the first that they see.
type incarnations struct {
	own   wire.Identity
	peers []wire.PeerIncarnation
}

func (i *incarnations) restore(own wire.Identity, peers []wire.PeerIncarnation) {
	i.own, i.peers = own, peers
}

// refusals is that check's state for the members of one epoch.
type refusals struct {
	members  []recognized // by position
	refusers wire.Set     // who has refused this replica
}

type recognized struct {
	incarnation uint64
	known       bool
	refusedAt   instant
}

func newRefusals(replicas int) refusals {
	return refusals{members: slices.Repeat([]recognized{{refusedAt: never}}, replicas)}
}

// recognize reports whether a frame is from the incarnation first seen under its sender's key, and
// refuses any other. A believed refusal of this replica stops it.
func (c *Core) recognize(from wire.Replica, frame wire.Frame) bool {
	p := &c.refusals.members[from]
	if !p.known {
		p.incarnation, p.known = c.firstIncarnation(from, frame.Incarnation), true
	}
	if frame.Incarnation != p.incarnation {
		if c.since(p.refusedAt) >= c.heartbeatInterval() {
			p.refusedAt = c.now
			c.sendTo(from, &wire.Refuse{Incarnation: frame.Incarnation})
		}
		return false
	}
	if m, ok := frame.Message.(*wire.Refuse); ok && m.Incarnation == c.incarnations.own.Incarnation {
		if c.refusals.refusers = c.refusals.refusers.With(from); c.refusals.refusers.Believed(c.shape) {
			c.halt(ErrForgotten)
		}
		return false
	}
	return true
}

// firstIncarnation returns the one that is recorded for a replica, which is seen if there was none.
func (c *Core) firstIncarnation(r wire.Replica, seen uint64) uint64 {
	known, key := c.incarnations.peers, c.members.Replicas[r].Key
	if i := slices.IndexFunc(known, func(p wire.PeerIncarnation) bool { return p.Key == key }); i >= 0 {
		return known[i].Incarnation
	}
	met := wire.PeerIncarnation{Key: key, Incarnation: seen}
	c.incarnations.peers = append(c.incarnations.peers, met)
	c.record(&met)
	c.requestSync()
	return seen
}
