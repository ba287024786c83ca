package node

import (
	"errors"
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// handleClient acts on a client's frame. It returns false if there is no room for it yet.
func (n *Node) handleClient(c *client, frame wire.Frame) (taken bool) {
	if hello, ok := frame.Message.(*wire.Hello); ok {
		n.clients.bind(c, hello.Client, 0)
	}
	if frame.Epoch != n.members.Epoch && !n.asksForPinned(c, frame.Message) {
		n.showEpochCertificate(c, frame.Epoch)
		return true
	}
	// A frame may have waited here since before its key was revoked.
	if c.conn != nil && c.vettedIn != n.members.Epoch {
		if chain.RoleOf(n.members.Config, c.key) != c.role {
			n.dismiss(c, errors.New("its key was revoked"))
			return true
		}
		c.vettedIn = n.members.Epoch
	}
	switch m := frame.Message.(type) {
	case *wire.Hello:
		n.clients.tell(c, n.notice())
	case *wire.Submit:
		return n.submit(c, m.Request)
	case *wire.Query:
		return n.query(c, m)
	case *wire.StatusAsk:
		report := n.report()
		report.Sequence = m.Sequence
		n.clients.tell(c, &report)
	case *wire.KeyringAsk:
		n.offerKeyring(c, m)
	case *wire.BackupAsk:
		n.backUp(c)
	case *wire.BackupPin:
		n.pinBackup(c, m.Client)
	case *wire.Switch:
		n.order(c, *m)
	default:
		n.dismiss(c, fmt.Errorf("a client may not send a %T", m))
	}
	return true
}

// showEpochCertificate helps a client of an earlier epoch one link along the chain.
func (n *Node) showEpochCertificate(c *client, theirs uint64) {
	for _, link := range n.core.Chain() {
		if link.Epoch == theirs {
			n.clients.tell(c, link)
		}
	}
}

func (n *Node) submit(c *client, encoded []byte) (taken bool) {
	request, err := wire.ParseRequest(encoded)
	if err == nil && request.Author != c.key {
		err = errors.New("the request is in another key's name")
	}
	if err == nil {
		n.clients.bind(c, request.Client, request.Sequence)
		request, err = n.sealed(request)
	}
	vetted := false
	if err == nil {
		vetted, err = n.vetOrder(request)
	}
	if vetted {
		err = n.core.Submit(request)
	}
	if errors.Is(err, protocol.ErrFull) {
		return false
	} else if err != nil {
		n.dismiss(c, err)
	}
	return true
}

// waitsInLine keeps a new request from taking the room that a parked one has waited for.
func (n *Node) waitsInLine(in *input) bool {
	if len(n.parked) == 0 {
		return false
	}
	switch in.frame.Message.(type) {
	case *wire.Submit, *wire.Query:
		return true
	}
	return false
}

// admitParked offers the parked frames again, oldest first, and reports whether any was taken.
// They have kept their connections' shares of the inbox, which is what holds those clients back.
func (n *Node) admitParked() (admitted bool) {
	before := len(n.parked)
	if before == 0 {
		return false
	}
	requests, queries := n.core.HasRoom(), n.reads.hasRoom()
	n.parked = slices.DeleteFunc(n.parked, func(in input) bool {
		room := &requests
		if _, ok := in.frame.Message.(*wire.Query); ok {
			room = &queries
		}
		if *room = *room && n.handleClient(in.client, in.frame); *room {
			n.inbox.release(&in)
		}
		return *room
	})
	return len(n.parked) < before
}

// forget drops what is kept for a client that has gone.
func (n *Node) forget(c *client) {
	n.clients.unbind(c)
	n.parked = slices.DeleteFunc(n.parked, func(in input) bool { return in.client == c })
	n.orders = slices.DeleteFunc(n.orders, func(o order) bool { return o.client == c })
}
