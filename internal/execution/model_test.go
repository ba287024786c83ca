package execution

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/wire"
)

// model is the exactly-once rule in plain lists, recounted at every step.
type model struct {
	ledger  ledger
	slot    wire.Slot
	horizon wire.Slot
	open    []*modelSession // the longest unused first
	replies []*modelReply   // all that were ever given, in order
}

type modelSession struct {
	client byte
	id     wire.SessionID
	floor  uint64
}

type modelReply struct {
	session *modelSession
	wire.Reply
}

func (m *model) apply(requests []wire.Request) (answers []answer) {
	m.slot++
	for i, q := range requests {
		var s *modelSession
		if at := slices.IndexFunc(m.open, func(s *modelSession) bool { return s.client == q.Client[0] }); at >= 0 {
			s = m.open[at]
		}
		reply := wire.Reply{Sequence: q.Sequence, Outcome: wire.OutcomeExpired}
		if q.Kind == wire.RequestRegister {
			reply = m.register(s, q, i)
		} else if s != nil && s.id == q.Session {
			if q.Sequence < s.floor {
				continue
			}
			reply = m.run(s, q)
		}
		answers = append(answers, answer{q.Client[0], reply})
	}
	return answers
}

func (m *model) touch(s *modelSession) {
	m.open = append(slices.DeleteFunc(m.open, func(o *modelSession) bool { return o == s }), s)
}

func (m *model) register(s *modelSession, q wire.Request, i int) wire.Reply {
	if s == nil && (q.Floor < uint64(m.horizon) || q.Floor >= uint64(m.slot)) {
		return wire.Reply{Outcome: wire.OutcomeStale, Number: uint64(m.slot)}
	}
	if s == nil {
		s = &modelSession{client: q.Client[0], id: wire.SessionAt(m.slot, i)}
	}
	if m.touch(s); len(m.open) > testLimits.Sessions {
		m.horizon, m.open = max(m.horizon, m.open[0].id.Slot()), m.open[1:]
	}
	return wire.Reply{Outcome: wire.OutcomeRegistered, Number: uint64(s.id)}
}

func (m *model) run(s *modelSession, q wire.Request) wire.Reply {
	for _, r := range m.replies {
		if r.session == s && r.Sequence == q.Sequence {
			return r.Reply
		}
	}
	reply := wire.Reply{Sequence: q.Sequence, Outcome: wire.OutcomeDone}
	ops, _ := wire.ParseBundle(nil, q.Body)
	for _, op := range ops {
		if q.Kind == wire.RequestApply {
			m.ledger.Apply(op)
		}
		if reply.Results = wire.AppendResult(reply.Results, m.ledger.Query(op)); len(reply.Results) >= wire.ResultsBudgetBytes {
			break
		}
	}
	s.floor = max(s.floor, q.Floor)
	m.touch(s)
	m.replies = append(m.replies, &modelReply{s, reply})
	newer := 0
	for _, r := range slices.Backward(m.replies) {
		if slices.Contains(m.open, r.session) && r.Sequence >= r.session.floor {
			if newer += len(r.Results); newer > testLimits.ResultBytes {
				r.Reply = wire.Reply{Sequence: r.Sequence, Outcome: wire.OutcomeForgotten}
			}
		}
	}
	return reply
}

// crowd is more clients than the table holds, behind a network that repeats and reorders.
type crowd struct {
	*rand.Rand
	clients [5]struct {
		session     wire.SessionID
		next, floor uint64
	}
	sent []wire.Request
}

func (c *crowd) compose(committed wire.Slot) wire.Request {
	id := byte(c.IntN(len(c.clients)))
	client := &c.clients[id]
	if client.session == 0 {
		return register(id, committed+wire.Slot(c.IntN(8)/7))
	}
	client.next++
	if c.IntN(4) == 0 || client.next-client.floor >= wire.MaxBundlesInFlight {
		client.floor += 1 + c.Uint64N(client.next-client.floor)
	}
	ops := make([]string, 1+c.IntN(3))
	for i := range ops {
		if ops[i] = fmt.Sprintf("%d.%d.%d", id, client.next, i); c.IntN(150) == 0 {
			ops[i] = "large" + ops[i]
		}
	}
	return request(wire.RequestApply+wire.RequestKind(c.IntN(5)/4), id, client.session, client.next, client.floor, ops...)
}

func (c *crowd) batch(committed wire.Slot) (requests []wire.Request) {
	for range c.IntN(6) {
		if len(c.sent) == 0 || c.IntN(2) == 0 {
			c.sent = append(c.sent, c.compose(committed))
		}
		reach := []int{1, 4, 12, len(c.sent)}[c.IntN(4)]
		requests = append(requests, c.sent[len(c.sent)-1-c.IntN(min(reach, len(c.sent)))])
	}
	return requests
}

func (c *crowd) hear(a answer) {
	if a.Outcome == wire.OutcomeRegistered || a.Outcome == wire.OutcomeExpired && c.IntN(3) == 0 {
		c.clients[a.client].session = wire.SessionID(a.Number)
	}
}

// pair is a replica that never stops, and one that restarts from its snapshot and log at random.
type pair struct {
	steady, restarted *replica
	at                wire.Point
	content           []byte
	log               [][]wire.Request // since the snapshot
}

func (p *pair) restart(t *testing.T) {
	p.restarted = newReplica(t, testLimits)
	if p.content != nil {
		check(t, p.restarted.restore(p.at, p.content))
	}
	for _, requests := range p.log {
		p.restarted.apply(requests...)
	}
}

func (p *pair) checkpoint(t *testing.T) {
	if p.steady.CheckpointDue() != p.restarted.CheckpointDue() {
		t.Fatalf("only one replica takes a checkpoint at slot %d", p.steady.At().Slot)
	}
	if p.steady.CheckpointDue() {
		p.at, p.content, p.log = p.steady.At(), p.steady.snapshot(), nil
		if !bytes.Equal(p.restarted.snapshot(), p.content) {
			t.Fatalf("the snapshots of slot %d differ", p.at.Slot)
		}
	}
}

func runAgainstModel(t *testing.T, seed uint64, outcomes map[wire.Outcome]int) {
	clients, rule := &crowd{Rand: rand.New(rand.NewPCG(seed, 0))}, new(model)
	p := &pair{steady: newReplica(t, testLimits), restarted: newReplica(t, testLimits)}
	for slot := range wire.Slot(250) {
		if clients.IntN(5) == 0 {
			p.restart(t)
		}
		requests := clients.batch(slot)
		want := rule.apply(requests)
		for _, r := range []*replica{p.steady, p.restarted} {
			if got := r.apply(requests...); !reflect.DeepEqual(got, want) || !bytes.Equal(r.ledger.text, rule.ledger.text) {
				t.Fatalf("slot %d:\n got %v\nwant %v", slot+1, got, want)
			}
		}
		for _, a := range want {
			clients.hear(a)
			outcomes[a.Outcome]++
		}
		p.log = append(p.log, requests)
		p.checkpoint(t)
	}
	// Every operation has its own name, so this holds whatever the model says.
	ops := slices.Sorted(strings.Lines(string(p.steady.ledger.text)))
	if all := len(ops); all == 0 || len(slices.Compact(ops)) != all || p.content == nil {
		t.Fatal("an operation ran twice, or the run did nothing")
	}
}

func TestEachBundleRunsOnceThroughRepeatsEvictionsAndRestarts(t *testing.T) {
	outcomes := map[wire.Outcome]int{}
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { runAgainstModel(t, seed, outcomes) })
	}
	for outcome := wire.OutcomeDone; outcome <= wire.OutcomeForgotten; outcome++ {
		if outcomes[outcome] == 0 {
			t.Errorf("no run reached outcome %d", outcome)
		}
	}
}
