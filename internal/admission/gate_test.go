package admission

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestWhoIsDismissed(t *testing.T) {
	forged := func(c *conn) wire.Message {
		m := c.request(1)
		m.Request[len(m.Request)-1]++
		return m
	}
	for name, tc := range map[string]struct {
		replica, key int
		message      func(*conn) wire.Message
		want         string
	}{
		"garbage":           {1, clientKey, func(*conn) wire.Message { return &wire.Submit{Request: []byte("x")} }, "malformed"},
		"another's request": {1, clientKey, func(c *conn) wire.Message { return c.rig.connect(otherKey, 1).request(1) }, "the request is in another key's name"},
		"a false signature": {1, clientKey, forged, "the request is not authorized"},
		"a peer's message":  {1, clientKey, func(*conn) wire.Message { return &wire.Heartbeat{} }, "a client may not send"},
		"an unknown key":    {1, 50, func(c *conn) wire.Message { return c.request(1) }, ErrRevoked.Error()},
		"a query in public": {2, clientKey, func(*conn) wire.Message { return &wire.Query{} }, ErrPublic.Error()},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, membership(1, 2, 4), tc.replica)
			c := r.connect(tc.key, 1)
			c.say(tc.message(c))
			if c.expect("dismissed: "+tc.want, "released"); !r.core.HasRoom() {
				t.Error("the core got the request")
			}
		})
	}
}

func TestRequestsWaitForRoomInTheOrderOfArrival(t *testing.T) {
	r := alone(t)
	a, gone, b, late := r.greeted(clientKey, 1), r.greeted(clientKey, 2), r.greeted(clientKey, 3), r.greeted(clientKey, 4)
	for _, c := range []*conn{a, gone, b} {
		c.say(c.request(1))
	}
	a.expect("released")
	r.Forget(&gone.Client)
	r.Flush()
	b.expect()
	b.say(&wire.StatusAsk{}) // needs no room
	b.expect("served", "released")

	// The core has room before the gate has seen that.
	r.core.Synced(r.records)
	r.core.Flush()
	late.say(late.request(1))
	late.expect()
	r.Flush()
	b.expect("released")
	late.expect()

	// One Flush commits a request, and proposes the one that has waited for its room.
	r.core.Synced(r.records)
	before := r.records
	r.Flush()
	late.expect("released")
	if r.core.Synced(r.records); r.records == before {
		t.Fatal("nothing was written")
	}
	if r.core.Flush(); r.core.Status().Committed.Slot != 3 {
		t.Errorf("%d slots are committed", r.core.Status().Committed.Slot)
	}
	gone.expect()
}

func TestReadsWaitForRoomAndThenForTheCore(t *testing.T) {
	for name, bundles := range map[string][3]int{"by count": {1, 1, 1}, "by bytes": {100, 1, 1}} {
		t.Run(name, func(t *testing.T) {
			r := alone(t)
			c := r.greeted(clientKey, 1)
			for i, size := range bundles {
				c.say(&wire.Query{Sequence: uint64(i + 1), Bundle: make([]byte, size)})
			}
			c.say(c.request(1))
			r.Flush()
			taken := uint64(len(c.events) - 1) // the request is not held up
			if want := map[string]uint64{"by count": 2, "by bytes": 1}[name]; taken != want || r.readable != want {
				t.Fatalf("%d reads were taken, and the core has released %d", taken, r.readable)
			}
			c.events = nil
			if madeRoom := r.ServeReads(1); !madeRoom {
				t.Error("the host is not told of the room")
			}
			c.expect("answer 1")
			r.Flush()
			c.events, c.closed = nil, true
			r.ServeReads(2)
			if madeRoom := r.ServeReads(3); madeRoom || r.ReadsServed() != 3 || r.reads.bytes != 0 {
				t.Errorf("%d reads were served, and %d bytes are left", r.ReadsServed(), r.reads.bytes)
			}
			c.expect()
		})
	}
}

func endOf(epoch uint64, next wire.Membership) *wire.EpochCertificate {
	return &wire.EpochCertificate{Mark: wire.Mark{Claim: wire.Claim{Epoch: epoch, State: wire.NoOp, Next: next.Encode()}}}
}

func TestClientsLearnOfViewsAndEpochs(t *testing.T) {
	r := backup(t)
	client, revoked, operator, own := r.connect(clientKey, 1), r.greeted(otherKey, 1), r.greeted(operatorKey, 1), r.connect(1, 1)
	own.InProcess = true
	for _, c := range []*conn{client, own} {
		c.say(&wire.Hello{Client: c.id})
		c.expect("view -1 in lion under 0, epoch 1", "released")
	}
	r.EnteredView(&wire.ViewHeader{View: 7, Primary: 3, Policy: wire.Policy{Mode: cluster.Peacock}})
	for _, c := range []*conn{client, revoked, operator, own} {
		c.expect("view 7 in peacock under 3, epoch 1")
	}

	next := membership(2, 2, 4)
	next.Clients, next.Mode, next.Format = next.Clients[:1], cluster.Dog, cluster.Format2
	r.EnteredEpoch(endOf(1, next), next)
	client.expect("end of epoch 1, abridged true")
	operator.expect("end of epoch 1, abridged false")
	own.expect("end of epoch 1, abridged false")
	client.say(&wire.Hello{Client: client.id})
	client.expect("view -1 in dog under 0, epoch 2", "released")
	revoked.say(revoked.request(1))
	revoked.expect("end of epoch 1", "dismissed: "+ErrRevoked.Error(), "released")
}

func TestAClientOfAnEarlierEpochIsShownItsEnd(t *testing.T) {
	second, third := membership(2, 2, 4), membership(3, 2, 4)
	r := newRig(t, third, 1, endOf(1, second), endOf(2, third))
	c := r.connect(clientKey, 1)
	r.Handle(&c.Client, wire.Frame{Epoch: 1, Message: c.request(1)}, 1)
	c.expect("end of epoch 1", "released")
	r.Handle(&c.Client, wire.Frame{Epoch: 4, Message: c.request(1)}, 1)
	c.expect("released")
	r.Handle(&c.Client, wire.Frame{Epoch: 1, Message: &wire.StatusAsk{}}, 1)
	c.expect("served", "released")
	c.say(&wire.Hello{})
	c.expect("view -1 in lion under 0, epoch 3", "released")
}

func TestABackupRepliesOnlyToWhatItWasAsked(t *testing.T) {
	r := backup(t)
	c := r.connect(clientKey, 1)
	r.Reply(c.name(), &wire.Reply{Sequence: 1})
	c.say(c.request(5))
	c.say(&wire.Hello{Client: c.id})
	c.expect("released", "view", "released")
	for _, sequence := range []uint64{4, 5, 6} {
		r.Reply(c.name(), &wire.Reply{Sequence: sequence})
	}
	c.expect("reply 4, epoch 1", "reply 5")

	// Under another id it has asked nothing, and the old one is no longer its own.
	old := c.name()
	c.id[0]++
	c.say(&wire.Hello{Client: c.id})
	r.Reply(c.name(), &wire.Reply{Sequence: 1})
	r.Reply(old, &wire.Reply{})
	c.expect("view", "released")
}

func TestRepliesFollowAClientToItsLatestConnection(t *testing.T) {
	r := alone(t)
	old, current := r.connect(clientKey, 1), r.greeted(clientKey, 1)
	sameID := r.greeted(otherKey, 1)
	old.say(&wire.Hello{Client: old.id}) // its last words
	current.say(&wire.Hello{Client: current.id})
	r.Forget(&old.Client)
	r.Reply(current.name(), &wire.Reply{Sequence: 1})
	current.expect("view", "released", "reply 1")
	old.expect("view", "released")
	sameID.expect()
	r.Forget(&current.Client)
	r.Reply(current.name(), &wire.Reply{Sequence: 2})
	current.expect()
}

func TestTheLatestSmallRepliesWaitForAConnection(t *testing.T) {
	r := alone(t)
	c, other, connected := r.connect(clientKey, 1), r.connect(otherKey, 1), r.greeted(clientKey, 2)
	r.Reply(c.name(), &wire.Reply{Sequence: 1})
	r.Reply(c.name(), &wire.Reply{Sequence: 2, Results: make([]byte, maxKeptBytes)})
	r.Reply(c.name(), &wire.Reply{Sequence: 3, Results: make([]byte, maxKeptBytes+1)})
	for range maxUnrouted - 1 {
		r.Reply(other.name(), &wire.Reply{})
		r.Reply(connected.name(), &wire.Reply{})
	}
	c.say(&wire.Hello{Client: c.id})
	c.expect("reply 2, epoch 1", "view", "released")
	c.say(&wire.Hello{Client: c.id})
	if c.expect("view", "released"); len(r.routes.unrouted) != maxUnrouted {
		t.Errorf("%d replies are kept", len(r.routes.unrouted))
	}
}

// The simulator's runs are repeatable only if this order is.
func TestABroadcastGoesInTheOrderOfConnecting(t *testing.T) {
	r := alone(t)
	var order []byte
	for id := range byte(20) {
		c := r.greeted(clientKey, id)
		c.Conn = hearer{c, func() { order = append(order, id) }}
	}
	r.EnteredView(&wire.ViewHeader{})
	if !slices.IsSorted(order) || len(order) != 20 {
		t.Errorf("the order is %v", order)
	}
}

type hearer struct {
	Conn
	heard func()
}

func (h hearer) Send(wire.Frame, []byte) { h.heard() }

func TestWhatASealedClusterSeals(t *testing.T) {
	members := membership(1, 2, 4)
	members.Sealed = true
	keyring, key := seal.NewKeyring(members.ID), ed25519.PrivateKey(keyOf(1))
	wrapped, err := keyring.Rotate([][32]byte{keyOf(1).Public()}, rand.Reader)
	if err := cmp.Or(err, keyring.Load(wrapped, key)); err != nil {
		t.Fatal(err)
	}
	members.Keyring = wrapped
	r := newRig(t, members, 1)
	r.config.Keyring, r.config.KeyringKey, r.config.Random = keyring, key, rand.Reader

	// The core of a sealed cluster refuses a request that is not sealed.
	c := r.connect(clientKey, 1)
	c.say(c.request(1))
	if c.expect("released"); r.core.HasRoom() {
		t.Error("the core lacks the request")
	}
	order := wire.Request{Kind: wire.RequestReconfigure, Body: []byte("no membership")}
	if got, err := r.Seal(order); err != nil || got.Kind != order.Kind {
		t.Errorf("an order, which public replicas must read, became kind %d: %v", got.Kind, err)
	}
	if submit, err := r.checkNextKeyring(order); submit || err == nil {
		t.Errorf("an unreadable order: submit is %t, with error %v", submit, err)
	}
}

func TestARepeatOfAnAnsweredRequestIsNotOrdered(t *testing.T) {
	const private, public = 1, 2
	done := wire.Reply{Sequence: 1, Outcome: wire.OutcomeDone}
	expired := wire.Reply{Sequence: 1, Outcome: wire.OutcomeExpired}
	large := wire.Reply{Sequence: 1, Outcome: wire.OutcomeDone, Results: make([]byte, maxKeptBytes+1)}
	for name, tc := range map[string]struct {
		replica int
		kind    wire.RequestKind
		replies []wire.Reply
		ordered bool
	}{
		"a write":              {private, wire.RequestApply, []wire.Reply{done}, false},
		"a query":              {private, wire.RequestQuery, []wire.Reply{done}, false},
		"a refusal":            {private, wire.RequestApply, []wire.Reply{expired}, false},
		"a write in public":    {public, wire.RequestApply, []wire.Reply{done}, false},
		"a query in public":    {public, wire.RequestQuery, []wire.Reply{done}, true},
		"a refusal in public":  {public, wire.RequestApply, []wire.Reply{expired}, true},
		"no reply":             {private, wire.RequestApply, nil, true},
		"a large reply":        {private, wire.RequestApply, []wire.Reply{large}, true},
		"a later reply":        {private, wire.RequestApply, []wire.Reply{done, {Sequence: keptReplies}}, false},
		"a reply in its place": {private, wire.RequestApply, []wire.Reply{done, {Sequence: 1 + keptReplies}}, true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, membership(1, 2, 4), tc.replica)
			c := r.greeted(clientKey, 1)
			for _, reply := range tc.replies {
				r.Reply(c.name(), &reply)
			}
			c.say(c.requestOf(tc.kind, 1))
			if ordered := !r.core.HasRoom(); ordered != tc.ordered {
				t.Fatalf("ordered is %t", ordered)
			}
			if tc.ordered {
				c.expect("released")
			} else {
				c.expect("reply 1", "released")
			}
		})
	}
}

func TestAKeptReplyGoesToNoOtherID(t *testing.T) {
	r := backup(t)
	c := r.greeted(clientKey, 1)
	r.Reply(c.name(), &wire.Reply{Sequence: 1})
	c.id[0]++
	c.say(c.request(1))
	c.expect("released")
}

func TestRetriesThatWaitedForRoomAreNotOrderedAgain(t *testing.T) {
	r := alone(t)
	c, other := r.greeted(clientKey, 1), r.greeted(clientKey, 2)
	c.say(c.request(1))
	other.say(other.request(1))
	for range 3 {
		c.say(c.request(1))
	}
	r.sync()
	r.Reply(c.name(), &wire.Reply{Sequence: 1})
	for range 5 {
		r.sync()
	}
	if slots := r.core.Status().Committed.Slot; slots != 2 || len(r.parked) > 0 {
		t.Errorf("two requests took %d slots, and %d frames still wait", slots, len(r.parked))
	}
}

func TestAConnectionKeepsFewBytesOfReplies(t *testing.T) {
	r := backup(t)
	c := r.greeted(clientKey, 1)
	for sequence := range uint64(3 * keptReplies) {
		reply := &wire.Reply{Sequence: sequence, Results: make([]byte, maxKeptBytes)}
		r.Reply(c.name(), reply)
		bytes := 0
		for _, kept := range c.kept.replies {
			if kept != nil {
				bytes += cap(kept.Results)
			}
		}
		if bytes > maxKeptTotal || c.kept.find(sequence) != reply {
			t.Fatalf("after reply %d it keeps %d bytes, and for that sequence %v", sequence, bytes, c.kept.find(sequence))
		}
	}
}
