package admission

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

const clientKey, otherKey, operatorKey = 100, 101, 102

func keyOf(n int) wire.Ed25519 {
	return wire.Ed25519(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(n)}, ed25519.SeedSize)))
}

// membership has so many private and public replicas, whose keys count from 0.
func membership(epoch uint64, private, public int) wire.Membership {
	config := cluster.Config{
		ID: cluster.ID{1}, Epoch: epoch, Crash: private / 2, Byzantine: public / 4, Mode: cluster.Lion, Timeout: time.Second, CheckpointBytes: 1 << 20,
		Clients:   []cluster.PublicKey{keyOf(clientKey).Public(), keyOf(otherKey).Public()},
		Operators: []cluster.PublicKey{keyOf(operatorKey).Public()},
	}
	for i := range private + public {
		trust := cluster.Private
		if i >= private {
			trust = cluster.Public
		}
		config.Replicas = append(config.Replicas, cluster.Replica{ID: i, Trust: trust, Address: fmt.Sprint("replica.invalid:", 1+i), Key: keyOf(i).Public()})
	}
	return wire.Membership{Config: config}
}

// rig is a gate before a real core that has room for one request and two reads. The core hears no
// peer, and its disk syncs only when the test says so.
type rig struct {
	*Gate
	t       *testing.T
	records uint64
	// readable is the last ticket that the core has released.
	readable uint64
}

func newRig(t *testing.T, members wire.Membership, self int, log ...wire.Fact) *rig {
	r := &rig{t: t}
	past := &protocol.Recovery{Identity: &wire.Identity{Cluster: members.ID, Key: keyOf(self).Public(), Incarnation: 1}}
	for _, fact := range log {
		if err := past.Add(wire.Record{Epoch: members.Epoch, Fact: fact}); err != nil {
			t.Fatal(err)
		}
	}
	limits := protocol.DefaultLimits()
	limits.Clients.Requests = 1
	core, err := protocol.New(protocol.Config{Membership: members, Keys: keyOf(self), Limits: limits, Asserts: true}, past, r)
	if err != nil {
		t.Fatal(err)
	}
	echo := func(_ cluster.PublicKey, sequence uint64, _ []byte) *wire.Reply {
		return &wire.Reply{Sequence: sequence}
	}
	r.Gate = New(Config{Core: core, Keys: keyOf(self), Query: echo, Limits: Limits{Reads: 2, ReadBytes: 100}})
	core.Tick(0)
	r.sync()
	return r
}

// alone is a cluster of one replica, which commits a request at each sync.
func alone(t *testing.T) *rig { return newRig(t, membership(1, 1, 0), 0) }

// backup is a private replica that is in no view, and so replies only to those who ask it.
func backup(t *testing.T) *rig { return newRig(t, membership(1, 2, 4), 1) }

func (r *rig) sync() {
	r.Flush()
	r.core.Synced(r.records)
	r.Flush()
}

func (*rig) Send(wire.Set, wire.Frame)      {}
func (*rig) Serve(wire.Replica, wire.Frame) {}
func (*rig) Sync()                          {}
func (*rig) Store(protocol.StorageTask)     {}
func (r *rig) Append(wire.Record)           { r.records++ }

func (r *rig) Execute(task protocol.Task) {
	if read, ok := task.(protocol.Read); ok {
		r.readable = read.Through
	}
}

func (r *rig) Notify(event protocol.Event) {
	if entered, ok := event.(protocol.EnteredView); ok {
		r.EnteredView(&entered.Header)
	}
}

// conn is a client's connection, which writes down what the gate does to it.
type conn struct {
	Client
	rig    *rig
	keys   wire.Keys
	id     wire.ClientID
	closed bool
	events []string
}

func (r *rig) connect(key int, id byte) *conn {
	c := &conn{rig: r, keys: keyOf(key), id: wire.ClientID{id}}
	c.Client = Client{Conn: c, Key: c.keys.Public(), Role: cluster.RoleClient}
	if key == operatorKey {
		c.Role = cluster.RoleOperator
	}
	return c
}

// greeted returns a connection that has said Hello.
func (r *rig) greeted(key int, id byte) *conn {
	c := r.connect(key, id)
	c.say(&wire.Hello{Client: c.id})
	c.events = nil
	return c
}

// say hands over a frame of one byte.
func (c *conn) say(m wire.Message) {
	c.rig.Handle(&c.Client, wire.Frame{Epoch: c.rig.members.Epoch, Message: m}, 1)
}

func (c *conn) name() wire.Caller { return wire.Caller{Author: c.Key, Client: c.id} }

func (c *conn) request(sequence uint64) *wire.Submit {
	return c.requestOf(wire.RequestApply, sequence)
}

func (c *conn) requestOf(kind wire.RequestKind, sequence uint64) *wire.Submit {
	request := wire.Request{Kind: kind, RequestID: wire.RequestID{Caller: c.name(), Sequence: sequence}}
	return &wire.Submit{Request: request.Sign(wire.NewSigner(c.keys, c.rig.members.Config))}
}

// expect compares how the events since the last call begin.
func (c *conn) expect(want ...string) {
	c.rig.t.Helper()
	if !slices.EqualFunc(c.events, want, strings.HasPrefix) {
		c.rig.t.Fatalf("the connection saw %q, want %q", c.events, want)
	}
	c.events = nil
}

func (c *conn) notef(format string, args ...any) {
	c.events = append(c.events, fmt.Sprintf(format, args...))
}

func (c *conn) Send(frame wire.Frame, encoded []byte) {
	if encoded != nil && !bytes.Equal(encoded, frame.Encode()) {
		c.rig.t.Errorf("%+v came with the encoding of another frame", frame)
	}
	switch m := frame.Message.(type) {
	case *wire.Notice:
		c.notef("view %d in %v under %d, epoch %d", m.View, m.Mode, m.Primary, frame.Epoch)
	case *wire.Reply:
		c.notef("reply %d, epoch %d", m.Sequence, frame.Epoch)
	case *wire.Answer:
		c.notef("answer %d", m.Sequence)
	case *wire.EpochCertificate:
		c.notef("end of epoch %d, abridged %t", m.Epoch, m.IsAbridged())
	}
}

func (c *conn) Closed() bool        { return c.closed }
func (c *conn) Release(int)         { c.notef("released") }
func (c *conn) Dismiss(cause error) { c.notef("dismissed: %v", cause) }

func (c *conn) Serve(m wire.Message) bool {
	if c.OutlivesEpoch(m) {
		c.notef("served")
	}
	return c.OutlivesEpoch(m)
}

func (c *conn) OutlivesEpoch(m wire.Message) bool {
	_, ok := m.(*wire.StatusAsk)
	return ok
}
