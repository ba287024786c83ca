package sim

import (
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admission"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/wire"
)

const (
	// connectionShare bounds a connection's frames that the gate has not released, as in a node.
	connectionShare = 8
	// connectionBuffer stands for the socket's buffers. Frames beyond it are lost.
	connectionBuffer = 64
)

// connection is a replica's end of a connection from a client or the operator.
// It implements admission.Conn.
type connection struct {
	admission.Client
	process *process
	client  *client // nil for the operator, who reads nothing

	unreleased int
	buffered   []wire.Frame
	closed     bool
	// floors has, for each query, the last slot that had committed anywhere when it first arrived.
	floors map[uint64]wire.Slot
}

// randomBytes is a seeded stand-in for crypto/rand.
type randomBytes struct{ rng *rand.Rand }

func (r randomBytes) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(r.rng.Uint32())
	}
	return len(p), nil
}

func (p *process) openGate() {
	p.gate = admission.New(admission.Config{
		Core: p.core, Keys: p.keys, Query: p.executor.QueryFrom, Limits: p.world.plan.Admission,
		Keyring: p.keyring, KeyringKey: sealKey, Random: randomBytes{p.world.rng},
	})
}

// connect finds or makes a connection. Like the transport, it refuses a key that is not listed.
func (p *process) connect(from *client, key cluster.PublicKey) *connection {
	if i := slices.IndexFunc(p.connections, func(c *connection) bool { return c.client == from }); i >= 0 {
		return p.connections[i]
	}
	role := chain.RoleOf(p.members.Config, key)
	if role == 0 {
		return nil
	}
	c := &connection{Client: admission.Client{Key: key, Role: role}, process: p, client: from, floors: map[uint64]wire.Slot{}}
	c.Conn, p.connections = c, append(p.connections, c)
	return c
}

func (p *process) fromClient(from *client, frame wire.Frame) {
	if c := p.connect(from, from.keys.Public()); c != nil {
		c.receive(frame)
	}
}

func (p *process) fromOperator(order wire.Request) {
	p.connect(nil, p.world.operator.Public()).receive(wire.Frame{Epoch: p.members.Epoch, Message: &wire.Submit{Request: order.Encoded}})
}

func (c *connection) receive(frame wire.Frame) {
	if query, ok := frame.Message.(*wire.Query); ok {
		c.process.reads++
		if _, known := c.floors[query.Sequence]; !known {
			c.floors[query.Sequence] = wire.Slot(len(c.process.world.check.log))
		}
	}
	if len(c.buffered) < connectionBuffer {
		c.buffered = append(c.buffered, frame)
	}
	c.read()
}

func (c *connection) read() {
	for !c.closed && len(c.buffered) > 0 && c.unreleased < connectionShare {
		frame := c.buffered[0]
		c.buffered = c.buffered[1:]
		c.unreleased++
		before := c.unreleased
		if c.process.gate.Handle(&c.Client, frame, 0); c.unreleased == before {
			c.process.world.Counts["request held back for want of room"]++
		}
	}
}

func (c *connection) Release(int) {
	if c.unreleased--; len(c.buffered) > 0 {
		c.process.later(0, c.read)
	}
}

func (c *connection) Send(frame wire.Frame, _ []byte) {
	p := c.process
	if answer, ok := frame.Message.(*wire.Answer); ok {
		p.world.Counts["read without ordering"]++
		p.checkFresh(c.floors[answer.Sequence])
	}
	if c.client != nil && !c.closed {
		p.transmit(c.client, frame, p.world.encode(frame))
	}
}

func (c *connection) Closed() bool { return c.closed }

func (c *connection) Dismiss(cause error) {
	p, w := c.process, c.process.world
	if !p.lying && (c.client == nil || !c.client.lying) && !errors.Is(cause, admission.ErrRevoked) {
		w.failf("admission: %v hangs up on an honest client: %w", p, cause)
	}
	if c.closed {
		return
	}
	w.Counts["client dismissed"]++
	c.closed = true
	p.later(0, func() {
		p.gate.Forget(&c.Client)
		p.connections = slices.DeleteFunc(p.connections, func(other *connection) bool { return other == c })
	})
}

func (c *connection) Serve(wire.Message) bool { return false }

func (c *connection) OutlivesEpoch(wire.Message) bool { return false }

// checkFresh is called as a read is answered that arrived after the floor had committed.
func (p *process) checkFresh(floor wire.Slot) {
	if at := p.executor.At().Slot; at < floor {
		p.world.failf("stale read: %v answers at slot %d a read that arrived after slot %d had committed", p, at, floor)
	}
}

// probe sends private replicas a read that has no client, just when a stale answer is likeliest.
func (w *World) probe() {
	for _, r := range w.replicas {
		if p := r.process; p != nil && r.private() && !w.net.healed && w.chance(w.plan.Probes) {
			p.later(0, p.probe)
		}
	}
}

func (p *process) probe() {
	if !p.gate.HasRoomToRead() {
		return
	}
	floor, ended := wire.Slot(len(p.world.check.log)), p.endedEpoch
	p.reads++
	p.gate.Read(0, func() {
		// The old epoch's quorums cannot tell what the next has written since.
		if p.checkFresh(floor); p.releasedIn <= ended {
			p.world.failf("stale read: %v serves a read in epoch %d that arrived after its last slot", p, ended)
		}
	})
}
