package sim

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/session"
	"github.com/seemore-smr/seemore/internal/wire"
)

// client is the real client logic, with callers that each wait for one operation at a time.
type client struct {
	world   *World
	number  int
	index   int // among the endpoints
	id      wire.ClientID
	lying   bool
	keys    wire.Keys
	members wire.Membership
	session *session.Session

	// pauses has draws of its own, so that a run and its control pause alike, whatever else differs.
	pauses *rand.Rand

	open    []*operation
	settled int  // operations that have succeeded
	resting bool // its callers start nothing new
	ended   bool // its program has stopped; what it sent is still in flight
}

// operation is one call, and what was known when it began.
type operation struct {
	beganAt time.Time // by a wall clock without skew
	id      operationID
	call    session.Call
	floor   uint64 // the writes that any client had seen by then

	done   bool
	result uint64
	err    error
}

func (w *World) addClient(keys wire.Keys) *client {
	w.clientsMade++
	// Its folder has the first membership that lists its key.
	folder := w.epochs[slices.IndexFunc(w.epochs, func(m wire.Membership) bool { return slices.Contains(m.Clients, keys.Public()) })]
	c := &client{world: w, number: w.clientsMade - 1, index: w.endpointsMade, keys: keys, members: folder.Abridged()}
	w.endpointsMade++
	w.clients = append(w.clients, c)
	config := session.Config{Membership: c.members, Keys: c.keys}
	binary.BigEndian.PutUint64(config.ID[:], w.rng.Uint64())
	c.id, c.session = config.ID, session.New(config, c)
	c.pauses = rand.New(rand.NewPCG(binary.BigEndian.Uint64(c.id[:]), 0))
	for _, r := range w.replicas {
		if r.process != nil {
			c.linkChanged(r, true)
		}
	}
	c.tick()
	return c
}

func (c *client) String() string { return fmt.Sprint("c", c.number) }

func (c *client) ordinal() int { return c.index }

func (c *client) inPublicCloud() bool { return c.world.plan.ClientsInPublic }

func (c *client) listening() bool { return !c.ended }

// receivePart does nothing: a session sees only whole frames.
func (c *client) receivePart(lane, int, int) {}

func (c *client) input(do func()) {
	if c.ended {
		return
	}
	c.session.Tick(c.world.now)
	do()
	c.session.Flush()
}

func (c *client) tick() { c.world.after(Timeout/16, func() { c.input(c.tick) }) }

func (c *client) linkChanged(r *replica, up bool) {
	if position, member := c.members.Position(r.member.Key); member && up {
		c.input(func() { c.session.LinkUp(position) })
	} else if member {
		c.input(func() { c.session.LinkDown(position) })
	}
}

// Send implements session.Host.
func (c *client) Send(to wire.Set, frame wire.Frame) {
	w := c.world
	encoded := w.encode(frame)
	for _, r := range w.replicas {
		// In an open cluster, liars may as well know every request: they could guess its number.
		if r.lying && w.adversary != nil && (!w.plan.Sealed || c.lying) {
			w.adversary.overhear(r, c, frame)
		}
		switch position, member := c.members.Position(r.member.Key); {
		case member && c.lying && (to.Has(position) || w.chance(0.2)):
			lie := c.misrepresent(frame)
			w.net.send(c, r, lie, lie.Encode())
		case member && to.Has(position):
			w.net.send(c, r, frame, encoded)
		}
	}
}

// EnteredEpoch implements session.Host.
func (c *client) EnteredEpoch(_ *wire.EpochCertificate, next wire.Membership) {
	if next.Timeout != Timeout {
		c.world.failf("epoch: %v takes up a membership that no operator ordered", c)
	}
	c.members = next
	for _, r := range c.world.replicas {
		c.world.after(c.world.plan.Latency, func() { c.linkChanged(r, r.process != nil) })
	}
}

func (c *client) receive(from endpoint, frame wire.Frame) {
	c.world.logFrame(from, c, frame)
	if position, member := c.members.Position(from.(*replica).member.Key); member {
		c.input(func() { c.session.Receive(position, frame) })
	}
}

// begin starts a write or a read, and calls then when it has ended.
func (c *client) begin(read bool, then func()) *operation {
	w := c.world
	op := w.check.began()
	data := binary.BigEndian.AppendUint64(nil, uint64(op.id))
	if !c.lying {
		data = append(data, marker...)
	}
	padding := pick(w.rng, 0, 0, 0, 300)
	if w.plan.PayloadBytes > 0 && !read {
		padding = max(w.plan.PayloadBytes-len(data), 0)
	}
	op.call = session.Call{Op: append(data, make([]byte, padding)...), Query: read}
	op.call.Done = func(result []byte, err error) {
		for i, other := range c.open {
			if other == op {
				c.open = append(c.open[:i], c.open[i+1:]...)
				break
			}
		}
		if err == nil {
			c.settled++
		}
		w.check.ended(c, op, result, err)
		then()
	}
	c.open = append(c.open, op)
	w.logf("%v begins operation %d, read %v", c, op.id, read)
	c.input(func() { c.session.Start(&op.call) })
	return op
}

// work runs one caller until the client rests.
func (c *client) work() {
	w := c.world
	w.after(time.Duration(c.pauses.ExpFloat64()*float64(w.plan.Think)), func() {
		if !c.ended && !c.resting {
			c.begin(w.chance(w.plan.ReadShare), c.work)
		}
	})
}

// writeEvery begins writes at a steady pace, however long each takes, until the client rests.
func (c *client) writeEvery(interval time.Duration) {
	if !c.ended && !c.resting {
		c.begin(false, func() {})
		c.world.after(interval, func() { c.writeEvery(interval) })
	}
}

func (c *client) startCallers() {
	for range c.world.plan.CallersPerClient {
		c.work()
	}
}
