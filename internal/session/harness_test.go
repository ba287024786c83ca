package session

import (
	"crypto/ed25519"
	"fmt"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func keyOf(n int) wire.Ed25519 {
	seed := wire.Hash([]byte{byte(n)})
	return wire.Ed25519(ed25519.NewKeyFromSeed(seed[:]))
}

const clientKey = 100

// membership is 2 + 4 replicas with the given keys.
func membership(epoch uint64, keys ...int) wire.Membership {
	config := cluster.Config{
		ID: cluster.ID{1}, Epoch: epoch, Crash: 1, Byzantine: 1, Mode: cluster.Lion, Timeout: time.Second, CheckpointBytes: 1,
		Clients: []cluster.PublicKey{keyOf(clientKey).Public()}, Operators: []cluster.PublicKey{keyOf(clientKey + 1).Public()},
	}
	for i, key := range keys {
		trust := cluster.Public
		if i < 2 {
			trust = cluster.Private
		}
		config.Replicas = append(config.Replicas, cluster.Replica{ID: key, Trust: trust, Address: fmt.Sprint("replica.invalid:", 1+key), Key: keyOf(key).Public()})
	}
	return wire.Membership{Config: config}
}

var everyone = wire.Range(0, 6)

// rig plays the replicas of one session.
type rig struct {
	*Session
	t    *testing.T
	sent []sent
}

type sent struct {
	to wire.Set
	wire.Request
	direct bool
}

func (r *rig) Send(to wire.Set, frame wire.Frame) {
	switch m := frame.Message.(type) {
	case *wire.Submit:
		request, err := wire.ParseRequest(m.Request)
		vouchedFor := request.Unsigned() && to == wire.SetOf(r.view.Primary) && r.view.Primary < 2
		if err != nil || !vouchedFor && !request.Verify(wire.NewSigner(keyOf(0), r.members.Config)) {
			r.t.Fatalf("a request that is unreadable (%v), or not signed for this epoch", err)
		}
		r.sent = append(r.sent, sent{to: to, Request: request})
	case *wire.Query:
		r.sent = append(r.sent, sent{to, wire.Request{RequestID: wire.RequestID{Sequence: m.Sequence}, Body: m.Bundle}, true})
	}
}

func (*rig) EnteredEpoch(*wire.EpochCertificate, wire.Membership) {}

// connected returns a session with all links up, that has heard nothing.
func connected(t *testing.T) *rig {
	r := &rig{t: t}
	r.Session = New(Config{Membership: membership(1, 0, 1, 2, 3, 4, 5), Keys: keyOf(clientKey)}, r)
	for replica := range everyone.All() {
		r.LinkUp(replica)
	}
	return r
}

// registered returns a session with the id 7777, in view 0 under replica 0.
func registered(t *testing.T) *rig {
	r := connected(t)
	r.hear(&wire.Notice{Mode: cluster.Lion}, 0)
	first := r.call("first")
	r.hear(&wire.Reply{Sequence: r.one().Sequence, Outcome: wire.OutcomeRegistered, Number: 7777}, 0)
	r.hear(done(r.one(), "ok"), 0)
	first.want("ok")
	return r
}

func (r *rig) hear(m wire.Message, from ...wire.Replica) {
	for _, replica := range from {
		r.Receive(replica, wire.Frame{Epoch: r.members.Epoch, Message: m})
	}
}

func (r *rig) wait(d time.Duration) { r.Tick(r.now + d) }

// flush returns what has been sent since the last time.
func (r *rig) flush() []sent {
	r.Flush()
	all := r.sent
	r.sent = nil
	return all
}

func (r *rig) one() sent {
	r.t.Helper()
	all := r.flush()
	if len(all) != 1 {
		r.t.Fatalf("%d requests were sent, want one", len(all))
	}
	return all[0]
}

func (r *rig) oneTo(to wire.Set) sent {
	r.t.Helper()
	s := r.one()
	if s.to != to {
		r.t.Fatalf("the request went to %b, want %b", s.to, to)
	}
	return s
}

func (r *rig) none() {
	r.t.Helper()
	if all := r.flush(); len(all) > 0 {
		r.t.Fatalf("%d requests were sent, want none", len(all))
	}
}

func done(s sent, results ...string) *wire.Reply {
	reply := &wire.Reply{Sequence: s.Sequence, Outcome: wire.OutcomeDone}
	for _, result := range results {
		reply.Results = wire.AppendResult(reply.Results, []byte(result))
	}
	return reply
}

type probe struct {
	Call
	t      *testing.T
	result string
	err    error
}

func (r *rig) start(op string, query bool) *probe {
	p := &probe{t: r.t}
	p.Call = Call{Op: []byte(op), Query: query, Done: func(result []byte, err error) {
		if p.result != "" || p.err != nil {
			r.t.Fatalf("%s was done twice", op)
		}
		p.result, p.err = string(result), err
	}}
	r.Start(&p.Call)
	return p
}

func (r *rig) call(op string) *probe { return r.start(op, false) }

// want checks the result; "" means that the call is not done.
func (p *probe) want(result string) {
	p.t.Helper()
	if p.result != result || p.err != nil {
		p.t.Fatalf("the call gave %q, %v; want %q", p.result, p.err, result)
	}
}
