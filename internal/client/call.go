package client

import (
	"context"
	"fmt"
	"strings"
	"sync"

	"github.com/seemore-smr/seemore/internal/session"
)

// call is a session's call with a caller that waits for it. Calls are reused, so that an
// operation allocates nothing.
type call struct {
	session.Call
	client *Client
	done   chan struct{}
	result []byte
	err    error
}

var calls = sync.Pool{New: func() any {
	k := &call{done: make(chan struct{}, 1)}
	k.Done = k.finish
	return k
}}

// finish runs under the client's lock.
func (k *call) finish(result []byte, err error) {
	k.result, k.err = result, err
	k.client.delivered += len(result)
	k.client.waking.Add(1)
	k.done <- struct{}{}
}

// Do executes an operation, or answers a query. It does not keep op.
func (c *Client) Do(ctx context.Context, op []byte, query bool) ([]byte, error) {
	if err := session.CheckSize(op); err != nil {
		return nil, err
	}
	if err := c.seat(ctx); err != nil {
		return nil, session.Unfinished(false, err)
	}
	k := calls.Get().(*call)
	k.client, k.Op, k.Query = c, op, query
	c.start(k)
	result, err := c.await(ctx, k)
	k.client, k.Op, k.result, k.err = nil, nil, nil, nil
	calls.Put(k)
	<-c.seats
	return result, err
}

// seat is the client's back-pressure.
func (c *Client) seat(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case c.seats <- struct{}{}:
		return nil
	default:
	}
	select {
	case c.seats <- struct{}{}:
		return nil
	case <-ctx.Done():
		return c.explain(ctx.Err())
	}
}

func (c *Client) start(k *call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		k.finish(nil, session.Unfinished(false, context.Cause(c.ctx)))
		return
	}
	c.session.Start(&k.Call)
	c.unflushed++
	c.wakeTicker()
	c.flushSoon()
}

func (c *Client) await(ctx context.Context, k *call) ([]byte, error) {
	select {
	case <-k.done:
	case <-ctx.Done():
		c.mu.Lock()
		pending := k.Pending()
		mayHaveRun := pending && c.session.Cancel(&k.Call)
		c.mu.Unlock()
		if pending {
			return nil, session.Unfinished(mayHaveRun, c.explain(ctx.Err()))
		}
		<-k.done
	}
	if c.waking.Add(-1) == 0 && c.owed.Load() {
		c.drive(func() {})
	}
	return k.result, k.err
}

// explain adds to a context's error which replicas are out of reach.
func (c *Client) explain(err error) error {
	if missing := c.links.unreachable(); len(missing) > 0 {
		return fmt.Errorf("%w; could not reach %s", err, strings.Join(missing, ", "))
	}
	return err
}
