// Package pool holds the requests that a replica has not seen committed. A primary proposes from
// it, and a backup forwards from it. It counts what each source has handed over, so that none can
// crowd out another.
package pool

import (
	"iter"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Request is a request that waits.
type Request struct {
	wire.Request
	Source   wire.Replica // who handed it over; this replica itself for its own clients
	Verified bool         // its signature has been checked, or a private replica's word taken
	// A backup has sent it to these replicas in this view, at SentAt for the last time.
	SentTo  wire.Set
	SentAt  time.Duration
	Retries int

	done, inFlight, fromClient bool
}

// Quota is room for waiting requests, or the room that some take up.
type Quota struct{ Requests, Bytes int }

func (q *Quota) add(r *Request, sign int) {
	q.Requests += sign
	q.Bytes += sign * len(r.Encoded)
}

// Within reports whether there is room for one more request. It may overshoot by its own size,
// so that the largest one always finds room in the end.
func (q Quota) Within(limit Quota) bool { return q.Requests < limit.Requests && q.Bytes < limit.Bytes }

// Doubled returns twice the room.
func (q Quota) Doubled() Quota { return Quota{2 * q.Requests, 2 * q.Bytes} }

// Queue is one of the two lines in which requests wait. They take turns, so a request that a backup
// is timing does not wait behind a crowd of clients.
type Queue int

// The queues.
const (
	FromClients Queue = iota
	FromPeers
)

// Pool is the waiting requests.
type Pool struct {
	byID    map[wire.RequestID]*Request
	used    []Quota       // by source
	clients Quota         // what of this replica's own came from clients
	queues  [2][]*Request // wait to be proposed or forwarded
	turn    int
	// sent were proposed or forwarded, oldest first, and inFlight is what of them is not done.
	sent     []*Request
	inFlight Quota
	// waitingSince is when the pool last stopped being empty.
	waitingSince time.Duration
	spentUntil   []time.Duration // each source's allowance

	// The latest requests that were remembered, with their slots, and in their order.
	committed      map[wire.RequestID]wire.Slot
	committedOrder []wire.RequestID
}

// New returns an empty pool for a cluster of so many replicas.
func New(replicas int) Pool {
	return Pool{
		byID: map[wire.RequestID]*Request{}, committed: map[wire.RequestID]wire.Slot{},
		used: make([]Quota, replicas), spentUntil: make([]time.Duration, replicas),
	}
}

// Len counts the requests.
func (p *Pool) Len() int { return len(p.byID) }

// Entries counts the entries in the pool's lists, where committed requests linger.
func (p *Pool) Entries() int { return len(p.queues[0]) + len(p.queues[1]) + len(p.sent) }

// Find returns a waiting request, or nil.
func (p *Pool) Find(id wire.RequestID) *Request { return p.byID[id] }

// Used returns the room that a source's requests take up.
func (p *Pool) Used(source wire.Replica) Quota { return p.used[source] }

// UsedByClients returns the room that the requests from clients take up.
func (p *Pool) UsedByClients() Quota { return p.clients }

// InFlight returns the room that the sent requests take up.
func (p *Pool) InFlight() Quota { return p.inFlight }

// WaitingSince returns when the pool last stopped being empty, or was rewound.
func (p *Pool) WaitingSince() time.Duration { return p.waitingSince }

// Add queues a request that the pool does not have.
func (p *Pool) Add(r *Request, queue Queue, now time.Duration) {
	if len(p.byID) == 0 {
		p.waitingSince = now
	}
	p.byID[r.RequestID] = r
	p.used[r.Source].add(r, 1)
	if r.fromClient = queue == FromClients; r.fromClient {
		p.clients.add(r, 1)
	}
	p.queues[queue] = append(p.queues[queue], r)
	p.compact()
}

// Remove drops a request, if the pool has it.
func (p *Pool) Remove(id wire.RequestID) {
	r := p.byID[id]
	if r == nil {
		return
	}
	delete(p.byID, id)
	p.used[r.Source].add(r, -1)
	if r.fromClient {
		p.clients.add(r, -1)
	}
	if r.inFlight {
		p.inFlight.add(r, -1)
	}
	r.done, r.Encoded, r.Body = true, nil, nil
}

// remembered bounds the committed requests that a pool remembers.
const remembered = 1024

// Remember notes the slot in which a request has committed, and forgets the oldest such note.
func (p *Pool) Remember(id wire.RequestID, n wire.Slot) {
	if _, known := p.committed[id]; !known {
		p.committedOrder = append(p.committedOrder, id)
	}
	if p.committed[id] = n; len(p.committedOrder) > remembered {
		delete(p.committed, p.committedOrder[0])
		p.committedOrder = p.committedOrder[1:]
	}
}

// CommittedIn returns the slot that was remembered for a request, or 0.
func (p *Pool) CommittedIn(id wire.RequestID) wire.Slot { return p.committed[id] }

// compact keeps the lists from growing behind a request that is stuck at their head.
func (p *Pool) compact() {
	for _, list := range []*[]*Request{&p.queues[0], &p.queues[1], &p.sent} {
		if len(*list) > 2*len(p.byID)+64 {
			*list = slices.DeleteFunc(*list, func(r *Request) bool { return r.done })
		}
	}
}

func head(list *[]*Request) *Request {
	for len(*list) > 0 {
		if r := (*list)[0]; !r.done {
			return r
		}
		(*list)[0] = nil
		*list = (*list)[1:]
	}
	return nil
}

// Peek returns the request whose turn it is, or nil.
func (p *Pool) Peek() *Request {
	for range p.queues {
		if r := head(&p.queues[p.turn]); r != nil {
			return r
		}
		p.turn = 1 - p.turn
	}
	return nil
}

// Take marks what Peek returned as sent.
func (p *Pool) Take(now time.Duration) {
	queue := &p.queues[p.turn]
	r := (*queue)[0]
	(*queue)[0] = nil
	*queue = (*queue)[1:]
	p.turn = 1 - p.turn
	r.inFlight, r.SentAt, r.SentTo, r.Retries = true, now, wire.Set{}, 0
	p.inFlight.add(r, 1)
	p.sent = append(p.sent, r)
}

// OldestSent returns the request that was sent first, or nil.
func (p *Pool) OldestSent() *Request { return head(&p.sent) }

// Sent yields the oldest sent request, and those that were sent soon after it, at most so many.
func (p *Pool) Sent(most int) iter.Seq[*Request] {
	return func(yield func(*Request) bool) {
		head(&p.sent)
		for _, r := range p.sent[:min(len(p.sent), most)] {
			if !r.done && !yield(r) {
				return
			}
		}
	}
}

// QueuedBytes is the size of what has not been sent.
func (p *Pool) QueuedBytes() int {
	total := -p.inFlight.Bytes
	for _, used := range p.used {
		total += used.Bytes
	}
	return total
}

// Rewind puts what was sent back in front, for a new primary.
func (p *Pool) Rewind(now time.Duration) {
	for _, r := range p.sent {
		r.inFlight = false
	}
	p.queues[FromPeers] = append(p.sent, p.queues[FromPeers]...)
	p.sent, p.inFlight, p.waitingSince = nil, Quota{}, now
}

// Rate is so many quotas of requests in each period, with as many periods' worth at once.
type Rate struct {
	Quota  Quota
	Period time.Duration
	Times  int
}

// Spend reports whether a source's rate allows another request of so many bytes, and then counts
// it. A liar can replay signed requests without end, so room alone would not bound it.
func (p *Pool) Spend(source wire.Replica, bytes int, rate Rate, now time.Duration) bool {
	from := max(p.spentUntil[source], now)
	if from-now >= time.Duration(rate.Times)*rate.Period {
		return false
	}
	cost := max(rate.Period/time.Duration(rate.Quota.Requests), rate.Period/time.Duration(rate.Quota.Bytes)*time.Duration(bytes))
	p.spentUntil[source] = from + cost/time.Duration(rate.Times)
	return true
}
