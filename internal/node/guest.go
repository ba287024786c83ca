package node

import (
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// An in-process client's share of the inbox. It is more than a session has in flight, so that
// only repeats are ever dropped.
const (
	guestFrames = 256
	guestBytes  = 32 << 20
)

// Guest is a client in the replica's own process. Its methods run on the node's goroutines.
// They must not block, and may call nothing of the node's but a Line's Send.
type Guest interface {
	Receive(frame wire.Frame)
	// HangUp says that the node has stopped.
	HangUp(cause error)
}

// Line carries a guest's frames to the node.
type Line struct {
	node   *Node
	client *client
}

// Keys returns the replica's keys, with which a guest signs.
func (n *Node) Keys() wire.Keys { return n.keys.Keys }

// Connect attaches a guest.
func (n *Node) Connect(guest Guest) (Line, error) {
	if !n.private() {
		return Line{}, ErrPublic
	}
	s := &n.clients
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended != nil {
		return Line{}, s.ended
	}
	s.guests = append(s.guests, guest)
	share := source{maxFrames: guestFrames, maxBytes: guestBytes}
	return Line{n, &client{key: n.keys.Public(), role: cluster.RoleClient, guest: guest, source: share}}, nil
}

// Send never blocks, and drops the frame if too much waits already.
func (l Line) Send(frame wire.Frame) {
	in := input{client: l.client, frame: frame, source: &l.client.source}
	switch m := frame.Message.(type) {
	case *wire.Submit:
		in.bytes = len(m.Request)
	case *wire.Query:
		in.bytes = len(m.Bundle)
	}
	if l.node.inbox.hasRoom(in.source) {
		l.node.inbox.put(in)
	}
}

// Close detaches the guest. The zero Line has none.
func (l Line) Close() {
	if l.node == nil {
		return
	}
	s := &l.node.clients
	s.mu.Lock()
	defer s.mu.Unlock()
	s.guests = slices.DeleteFunc(s.guests, func(g Guest) bool { return g == l.client.guest })
	l.node.post(func() { l.node.forget(l.client) })
}

func (s *clients) hangUp(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = fmt.Errorf("the replica has stopped: %w", cause)
	for _, guest := range s.guests {
		guest.HangUp(s.ended)
	}
}
