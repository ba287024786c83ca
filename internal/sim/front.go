package sim

import (
	"github.com/seemore-smr/seemore/internal/wire"
)

// front is a process's side of its clients' connections.
type front struct {
	callers    map[wire.Caller]*attachment
	attached   []*attachment
	waiting    []wire.Request // held back while the core has no room
	queries    []waitingQuery
	lastTicket uint64
}

type attachment struct {
	client *client
	id     wire.ClientID
	asked  map[uint64]bool // the requests that it submitted here
}

type waitingQuery struct {
	ticket uint64
	client *client
	query  *wire.Query
	floor  wire.Slot // what was committed anywhere when it arrived
}

// maxWaiting stands for a connection's buffers.
const maxWaiting = 64

func (p *process) toClient(c *client, m wire.Message) {
	frame := wire.Frame{Epoch: p.members.Epoch, Message: m}
	p.transmit(c, frame, p.world.encode(frame))
}

// attach is called for Hello, and for Submit too, since a simulated Hello can be lost.
func (p *process) attach(c *client, id wire.ClientID) *attachment {
	caller := wire.Caller{Author: c.keys.Public(), Client: id}
	if p.callers[caller] == nil {
		p.callers[caller] = &attachment{client: c, id: id, asked: map[uint64]bool{}}
		p.attached = append(p.attached, p.callers[caller])
	}
	return p.callers[caller]
}

func (p *process) fromClient(c *client, frame wire.Frame) {
	if frame.Epoch != p.members.Epoch {
		for _, link := range p.core.Chain() {
			if link.Epoch == frame.Epoch {
				p.toClient(c, link)
			}
		}
		return
	}
	switch m := frame.Message.(type) {
	case *wire.Hello:
		p.attach(c, m.Client)
		if view := p.core.Status().View; view != nil {
			p.toClient(c, notice(*view))
		}
	case *wire.Submit:
		request, err := wire.ParseRequest(m.Request)
		if err == nil && request.Author == c.keys.Public() && len(p.waiting) < maxWaiting {
			p.attach(c, request.Client).asked[request.Sequence] = true
			p.waiting = append(p.waiting, request)
		}
	case *wire.Query:
		if p.private() {
			p.read(c, m)
		}
	}
}

func (p *process) read(c *client, query *wire.Query) {
	p.lastTicket = p.core.Read()
	p.queries = append(p.queries, waitingQuery{p.lastTicket, c, query, wire.Slot(len(p.world.check.log))})
}

// probe sends private replicas a read that has no client, just when a stale answer is likeliest.
func (w *World) probe() {
	for _, r := range w.replicas {
		if p := r.process; p != nil && r.private() && !w.net.healed && w.chance(w.plan.Probes) {
			p.later(0, func() { p.read(nil, nil) })
		}
	}
}

func (p *process) submitWaiting() {
	for len(p.waiting) > 0 && p.core.HasRoom() {
		request, err := p.sealed(p.waiting[0])
		if err != nil || p.core.Submit(request) != nil {
			p.world.Counts["request rejected"]++
		}
		p.waiting = p.waiting[1:]
	}
}

func (p *process) reply(caller wire.Caller, reply *wire.Reply) {
	if a := p.callers[caller]; a != nil && (p.core.Answers() || a.asked[reply.Sequence]) {
		delete(a.asked, reply.Sequence)
		p.toClient(a.client, reply)
	}
}

func (p *process) answerReads(through uint64) {
	for len(p.queries) > 0 && p.queries[0].ticket <= through {
		q := p.queries[0]
		p.queries = p.queries[1:]
		if at := p.executor.At().Slot; p.world.audit != nil && at < q.floor {
			p.world.failf("stale read: %v answers at slot %d a read that arrived after slot %d had committed", p, at, q.floor)
		}
		if q.client == nil {
			continue
		}
		p.world.Counts["read without ordering"]++
		p.toClient(q.client, &wire.Answer{Reply: *p.executor.Query(q.query.Sequence, q.query.Bundle)})
	}
}

func notice(view wire.ViewHeader) *wire.Notice {
	return &wire.Notice{View: view.View, Mode: view.Policy.Mode, Primary: view.Primary}
}

func (p *process) noticeView(view wire.ViewHeader) {
	for _, a := range p.attached {
		p.toClient(a.client, notice(view))
	}
}

func (p *process) noticeEpoch(link *wire.EpochCertificate) {
	p.waiting = nil // signed for the epoch before
	for _, a := range p.attached {
		p.toClient(a.client, link)
	}
}
