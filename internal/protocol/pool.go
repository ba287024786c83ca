package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// pending is a request that this replica has not seen committed.
type pending struct {
	wire.Request
	source   wire.Replica // who handed it over; this replica itself for its own clients
	verified bool
	done     bool
	inFlight bool
	sentAt   instant
}

// pool holds pending requests. A primary proposes from it, and a backup forwards from it.
type pool struct {
	byID map[wire.RequestID]*pending
	used []Quota // by source
	// queues wait to be proposed or forwarded: one from clients and one from peers. They take
	// turns, so a request that a backup is timing does not wait behind a crowd.
	queues [2][]*pending
	turn   int
	// sent were proposed or forwarded, oldest first, and flying is what of them is not done.
	sent   []*pending
	flying Quota
	// waitingSince is when the pool last stopped being empty.
	waitingSince instant
}

func newPool(replicas int) pool {
	return pool{byID: map[wire.RequestID]*pending{}, used: make([]Quota, replicas)}
}

func (q *Quota) add(r *pending, sign int) {
	q.Requests += sign
	q.Bytes += sign * len(r.Encoded)
}

// within reports whether there is room for one more request. It may overshoot by its own size,
// so that the largest one always finds room in the end.
func (q Quota) within(limit Quota) bool { return q.Requests < limit.Requests && q.Bytes < limit.Bytes }

func (q Quota) doubled() Quota { return Quota{2 * q.Requests, 2 * q.Bytes} }

func (p *pool) add(r *pending, direct bool, now instant) {
	if len(p.byID) == 0 {
		p.waitingSince = now
	}
	p.byID[r.RequestID] = r
	p.used[r.source].add(r, 1)
	lane := 1
	if direct {
		lane = 0
	}
	p.queues[lane] = append(p.queues[lane], r)
	p.compact()
}

func (p *pool) remove(id wire.RequestID) {
	r := p.byID[id]
	if r == nil {
		return
	}
	delete(p.byID, id)
	p.used[r.source].add(r, -1)
	if r.inFlight {
		p.flying.add(r, -1)
	}
	r.done, r.Encoded, r.Body = true, nil, nil
}

// compact keeps the lists from growing behind a request that is stuck at their head.
func (p *pool) compact() {
	for _, list := range []*[]*pending{&p.queues[0], &p.queues[1], &p.sent} {
		if len(*list) > 2*len(p.byID)+64 {
			*list = slices.DeleteFunc(*list, func(r *pending) bool { return r.done })
		}
	}
}

func head(list *[]*pending) *pending {
	for len(*list) > 0 {
		if r := (*list)[0]; !r.done {
			return r
		}
		(*list)[0] = nil
		*list = (*list)[1:]
	}
	return nil
}

// peek returns the request whose turn it is, or nil.
func (p *pool) peek() *pending {
	for range p.queues {
		if r := head(&p.queues[p.turn]); r != nil {
			return r
		}
		p.turn = 1 - p.turn
	}
	return nil
}

// take marks what peek returned as sent.
func (p *pool) take(now instant) {
	queue := &p.queues[p.turn]
	r := (*queue)[0]
	(*queue)[0] = nil
	*queue = (*queue)[1:]
	p.turn = 1 - p.turn
	r.inFlight, r.sentAt = true, now
	p.flying.add(r, 1)
	p.sent = append(p.sent, r)
}

func (p *pool) oldestSent() *pending { return head(&p.sent) }

// queuedBytes is the size of what has not been sent.
func (p *pool) queuedBytes() int {
	total := -p.flying.Bytes
	for _, used := range p.used {
		total += used.Bytes
	}
	return total
}

// rewind puts what was sent back in front, for a new primary.
func (p *pool) rewind(now instant) {
	for _, r := range p.sent {
		r.inFlight = false
	}
	p.queues[1] = append(p.sent, p.queues[1]...)
	p.sent, p.flying, p.waitingSince = nil, Quota{}, now
}
