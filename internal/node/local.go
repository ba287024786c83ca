package node

import (
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admission"
	"github.com/seemore-smr/seemore/internal/wire"
)

// An in-process client's share of the inbox. It is more than a session has in flight, so that
// only repeats are ever dropped.
const (
	localFrames = 256
	localBytes  = 32 << 20
)

// LocalClient is a client in the replica's own process. Its methods run on the node's goroutines.
// They must not block, and may call nothing of the node's but a LocalLink's Send.
type LocalClient interface {
	Receive(frame wire.Frame)
	// HangUp says that the node has stopped.
	HangUp(cause error)
}

// LocalLink carries a local client's frames to the node.
type LocalLink struct {
	node   *Node
	client *client
}

// Keys returns the replica's keys, with which a local client signs.
func (n *Node) Keys() wire.Keys { return n.keys.Keys }

// Connect attaches a local client.
func (n *Node) Connect(local LocalClient) (LocalLink, error) {
	if !n.private() {
		return LocalLink{}, ErrPublic
	}
	s := &n.clients
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended != nil {
		return LocalLink{}, s.ended
	}
	s.locals = append(s.locals, local)
	identity := admission.Client{Key: n.keys.Public(), Role: cluster.RoleClient, InProcess: true}
	c := n.newClient(identity, source{maxFrames: localFrames, maxBytes: localBytes})
	c.local = local
	return LocalLink{n, c}, nil
}

// Send never blocks, and drops the frame if too much waits already.
func (l LocalLink) Send(frame wire.Frame) {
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

// Close detaches the local client. The zero LocalLink has none.
func (l LocalLink) Close() {
	if l.node == nil {
		return
	}
	s := &l.node.clients
	s.mu.Lock()
	defer s.mu.Unlock()
	s.locals = slices.DeleteFunc(s.locals, func(other LocalClient) bool { return other == l.client.local })
	l.node.post(func() { l.node.forget(l.client) })
}

func (s *clients) hangUp(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = fmt.Errorf("the replica has stopped: %w", cause)
	for _, local := range s.locals {
		local.HangUp(s.ended)
	}
}
