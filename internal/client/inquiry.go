package client

import (
	"context"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/session"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Inquiry is a question outside the log, which each replica answers for itself. Its methods may
// be called only from the step that [Client.Inquire] runs, which holds the client's lock.
type Inquiry struct {
	client   *Client
	sequence uint64
	epoch    uint64
	asked    wire.Set
	answers  map[cluster.PublicKey]wire.Message
	news     chan struct{}
}

// Sequence returns the number that a question must carry for its answer to come here.
func (q *Inquiry) Sequence() uint64 { return q.sequence }

// Session returns the client's session.
func (q *Inquiry) Session() *session.Session { return q.client.session }

// Ask sends the question to those of the replicas that are in reach and have not had it.
func (q *Inquiry) Ask(to wire.Set, question wire.Message) {
	if to = to.And(q.client.links.connected()).Minus(q.asked); !to.Empty() {
		q.asked = q.asked.Or(to)
		q.client.links.Send(to, wire.Frame{Epoch: q.epoch, Message: question})
	}
}

// Asked returns the replicas that have had the question over a connection that is still up.
func (q *Inquiry) Asked() wire.Set { return q.asked }

// Answer returns a replica's latest answer in this epoch, or nil.
func (q *Inquiry) Answer(from cluster.PublicKey) wire.Message { return q.answers[from] }

// inquiries are those under way.
type inquiries struct {
	last uint64
	open map[uint64]*Inquiry
}

func (s *inquiries) receive(from cluster.PublicKey, frame wire.Frame) {
	var q *Inquiry
	switch m := frame.Message.(type) {
	case *wire.StatusReport:
		q = s.open[m.Sequence]
	case *wire.ExtendedStatusReport:
		q = s.open[m.Sequence]
	case *wire.KeyringOffer:
		q = s.open[m.Sequence]
	case *wire.OffSiteAnswer:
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

func (q *Inquiry) wake() {
	select {
	case q.news <- struct{}{}:
	default:
	}
}

// pollInterval is how soon an inquiry notices a failed dial, which makes no event.
const pollInterval = 10 * time.Millisecond

// Inquire calls step under the lock, at first and whenever there may be news, until it returns
// true. A new epoch starts the inquiry afresh.
func (c *Client) Inquire(ctx context.Context, step func(*Inquiry, wire.Membership) (finished bool)) error {
	q := &Inquiry{client: c, news: make(chan struct{}, 1)}
	c.mu.Lock()
	if c.inquiries.open == nil {
		c.inquiries.open = map[uint64]*Inquiry{}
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

func (c *Client) advance(q *Inquiry, step func(*Inquiry, wire.Membership) bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	members := c.session.Membership()
	if q.epoch != members.Epoch {
		q.epoch, q.asked, q.answers = members.Epoch, wire.Set{}, map[cluster.PublicKey]wire.Message{}
	}
	q.asked = q.asked.And(c.links.connected()) // a question is lost with its connection
	return step(q, members)
}
