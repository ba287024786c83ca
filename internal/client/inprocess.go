package client

import (
	"context"
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/session"
	"github.com/seemore-smr/seemore/internal/wire"
)

// inProcess is the link to the replica in whose process the client runs.
type inProcess struct {
	client   *Client
	node     *node.Node
	link     node.LocalLink
	position wire.Replica // guarded by the client's lock
}

// InProcess returns a client that goes through a replica of this process. If the replica is public
// or has stopped, the client is closed, and its calls say why.
func InProcess(n *node.Node) *Client {
	c, status := newClient(cluster.RoleClient), n.Status()
	p := &inProcess{client: c, node: n, position: status.Self}
	c.begin(session.Config{Membership: status.Membership, Keys: n.Keys(), Local: &status.Self}, p)
	var err error
	if p.link, err = n.Connect(p); err != nil {
		p.HangUp(err)
	}
	return c
}

// Send passes a frame to the replica.
func (p *inProcess) Send(_ wire.Set, frame wire.Frame) { p.link.Send(frame) }

// EnteredEpoch follows the replica to its new position.
func (p *inProcess) EnteredEpoch(_ *wire.EpochCertificate, next wire.Membership) {
	p.position, _ = next.Position(p.node.Keys().Public())
}

// Receive takes a frame from the replica.
func (p *inProcess) Receive(frame wire.Frame) {
	p.client.drive(func() { p.client.session.Receive(p.position, frame) })
}

// HangUp closes the client because the replica cannot serve it.
func (p *inProcess) HangUp(cause error) { p.client.abort(fmt.Errorf("%w: %w", ErrClosed, cause)) }

func (p *inProcess) connected() wire.Set { return wire.SetOf(p.position) }

func (p *inProcess) extended() wire.Set { return p.connected() }

func (p *inProcess) unreachable() []string {
	status := p.node.Status()
	var lines []string
	for i, replica := range status.Membership.Replicas {
		if !status.Reaches.Has(wire.Replica(i)) {
			lines = append(lines, fmt.Sprintf("replica %d (%s)", replica.ID, replica.Address))
		}
	}
	return lines
}

// survey gives the replica's own report. A replica's key opens no client connection to the others.
func (p *inProcess) survey(context.Context) (Survey, error) {
	status := p.node.Status()
	s := Survey{Membership: status.Membership, Replicas: make([]Answer, len(status.Membership.Replicas))}
	for i := range s.Replicas {
		s.Replicas[i].Up = status.Reaches.Has(wire.Replica(i))
	}
	s.Replicas[status.Self].Report, s.Replicas[status.Self].Extension = &status.StatusReport, &status.Extension
	return s, nil
}

func (*inProcess) problem(cluster.Replica) error { return nil }

func (p *inProcess) close() { p.link.Close() }
