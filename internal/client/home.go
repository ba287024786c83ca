package client

import (
	"context"
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/session"
	"github.com/seemore-smr/seemore/internal/wire"
)

// home is the line to the replica in whose process the client runs.
type home struct {
	client   *Client
	node     *node.Node
	line     node.Line
	position wire.Replica // guarded by the client's lock
}

// Home returns a client that goes through a replica of this process. If the replica is public
// or has stopped, the client is closed, and its calls say why.
func Home(n *node.Node) *Client {
	c, status := newClient(cluster.RoleClient), n.Status()
	h := &home{client: c, node: n, position: status.Self}
	c.begin(session.Config{Membership: status.Membership, Keys: n.Keys(), Home: &status.Self}, h)
	var err error
	if h.line, err = n.Connect(h); err != nil {
		h.HangUp(err)
	}
	return c
}

// Send passes a frame to the replica.
func (h *home) Send(_ wire.Set, frame wire.Frame) { h.line.Send(frame) }

// EnteredEpoch follows the replica to its new position.
func (h *home) EnteredEpoch(_ *wire.EpochCertificate, next wire.Membership) {
	h.position, _ = next.Position(h.node.Keys().Public())
}

// Receive takes a frame from the replica.
func (h *home) Receive(frame wire.Frame) {
	h.client.drive(func() { h.client.session.Receive(h.position, frame) })
}

// HangUp closes the client because the replica cannot serve it.
func (h *home) HangUp(cause error) { h.client.abort(fmt.Errorf("%w: %w", ErrClosed, cause)) }

func (h *home) connected() wire.Set { return wire.SetOf(h.position) }

func (h *home) unreachable() []string {
	status := h.node.Status()
	var lines []string
	for i, replica := range status.Membership.Replicas {
		if !status.Reaches.Has(wire.Replica(i)) {
			lines = append(lines, fmt.Sprintf("replica %d (%s)", replica.ID, replica.Address))
		}
	}
	return lines
}

// survey gives the home's own report. A replica's key opens no client connection to the others.
func (h *home) survey(context.Context) (Survey, error) {
	status := h.node.Status()
	s := Survey{Membership: status.Membership, Replicas: make([]Answer, len(status.Membership.Replicas))}
	for i := range s.Replicas {
		s.Replicas[i].Up = status.Reaches.Has(wire.Replica(i))
	}
	s.Replicas[status.Self].Report = &status.StatusReport
	return s, nil
}

func (h *home) close() { h.line.Close() }
