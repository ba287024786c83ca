package client

import (
	"context"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// inquiry is a question outside the session, which each replica answers for itself.
// Its fields are guarded by the client's lock.
type inquiry struct {
	sequence uint64
	epoch    uint64
	asked    wire.Set
	answers  map[cluster.PublicKey]wire.Message
	news     chan struct{}
}

// inquiries are those under way.
type inquiries struct {
	last uint64
	open map[uint64]*inquiry
}

func (s *inquiries) receive(from cluster.PublicKey, frame wire.Frame) {
	var q *inquiry
	switch m := frame.Message.(type) {
	case *wire.StatusReport:
		q = s.open[m.Sequence]
	case *wire.KeyringOffer:
		q = s.open[m.Sequence]
	case *wire.Switched:
		q = s.open[m.Sequence]
	}
	if q != nil && frame.Epoch == q.epoch {
		q.answers[from] = frame.Message
		q.wake()
	}
}

func (s *inquiries) wakeAll() {
	for _, q := range s.open {
		q.wake()
	}
}

func (q *inquiry) wake() {
	select {
	case q.news <- struct{}{}:
	default:
	}
}

// ask sends the question to those of the replicas that are in reach and have not had it.
func (c *Client) ask(q *inquiry, to wire.Set, question wire.Message) {
	if to = to.And(c.links.connected()).Minus(q.asked); !to.Empty() {
		q.asked = q.asked.Or(to)
		c.links.Send(to, wire.Frame{Epoch: q.epoch, Message: question})
	}
}

// pollInterval is how soon an inquiry notices a failed dial, which makes no event.
const pollInterval = 10 * time.Millisecond

// inquire calls step under the lock, at first and whenever there may be news, until it returns
// true. A new epoch starts the inquiry afresh.
func (c *Client) inquire(ctx context.Context, step func(*inquiry, wire.Membership) (finished bool)) error {
	q := &inquiry{news: make(chan struct{}, 1)}
	c.mu.Lock()
	if c.inquiries.open == nil {
		c.inquiries.open = map[uint64]*inquiry{}
	}
	c.inquiries.last++
	q.sequence, c.inquiries.open[c.inquiries.last] = c.inquiries.last, q
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.inquiries.open, q.sequence)
	}()

	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for c.ctx.Err() == nil && !c.advance(q, step) {
		select {
		case <-q.news:
		case <-poll.C:
		case <-ctx.Done():
			return ctx.Err()
		case <-c.ctx.Done():
		}
	}
	return context.Cause(c.ctx)
}

func (c *Client) advance(q *inquiry, step func(*inquiry, wire.Membership) bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	members := c.session.Membership()
	if q.epoch != members.Epoch {
		q.epoch, q.asked, q.answers = members.Epoch, wire.Set{}, map[cluster.PublicKey]wire.Message{}
	}
	q.asked = q.asked.And(c.links.connected()) // a question is lost with its connection
	return step(q, members)
}

func (c *Client) membership() wire.Membership {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.session.Membership()
}
