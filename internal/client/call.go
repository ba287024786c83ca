package client

import (
	"context"
	"fmt"
	"strings"

	"github.com/seemore-smr/seemore/internal/session"
)

// call is a session's call with a caller that waits for it. Calls are reused, so that an
// operation allocates nothing.
type call struct {
	session.Call
	client  *Client
	waiters *waiters // where the caller waits, until the call ends; guarded by the client's lock
	earlier *call    // in that group
	ctx     context.Context
	done    chan struct{} // where it waits outside a group
	result  []byte
	err     error
}

func (c *Client) newCall() *call {
	k, reused := c.spareCalls.Get().(*call)
	if !reused {
		k = &call{client: c, done: make(chan struct{}, 1)}
		k.Done = k.finish
	}
	return k
}

// finish runs under the client's lock.
func (k *call) finish(result []byte, err error) {
	c := k.client
	k.result, k.err = result, err
	c.open--
	c.delivered += len(result)
	if k.waiters == nil {
		c.waking.Add(1)
		k.done <- struct{}{}
		return
	}
	k.waiters.open--
	c.waiterGroups.ended++
	c.waiterGroups.release(k.waiters)
	k.waiters = nil
}

// Do executes an operation, or answers a query. It does not keep op. The session bounds what is
// in flight, and a call that waits its turn there takes no memory but its caller's.
func (c *Client) Do(ctx context.Context, op []byte, query bool) ([]byte, error) {
	if err := session.CheckSize(op); err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, session.Unfinished(false, err)
	}
	k := c.newCall()
	k.Op, k.Query, k.ctx = op, query, ctx
	result, err := c.await(ctx, k, c.start(k))
	k.Op, k.ctx, k.earlier, k.result, k.err = nil, nil, nil, nil, nil
	c.spareCalls.Put(k)
	return result, err
}

// start returns the group that the call has joined, if any.
func (c *Client) start(k *call) *waiters {
	c.mu.Lock()
	defer c.unlock()
	c.open++
	if c.ctx.Err() != nil {
		k.finish(nil, session.Unfinished(false, context.Cause(c.ctx)))
		return nil
	}
	if c.open+int(c.waking.Load()) > manyCalls {
		c.join(k)
	}
	c.session.Start(&k.Call)
	c.unflushed++
	c.wakeTicker()
	c.flushSoon()
	return k.waiters
}

func (c *Client) await(ctx context.Context, k *call, with *waiters) ([]byte, error) {
	if with == nil || !c.awaitTogether(k, with) {
		if err := c.awaitAlone(ctx, k); err != nil {
			return nil, err
		}
	}
	if c.waking.Add(-1) == 0 && c.owed.Load() {
		c.drive(func() {})
	}
	return k.result, k.err
}

// awaitTogether reports whether the call ended with its group. If not, it has left the group.
func (c *Client) awaitTogether(k *call, with *waiters) bool {
	if <-with.wake; with.whole {
		return true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	ended := k.waiters == nil
	k.waiters = nil
	return ended
}

// awaitAlone returns an error if it has cancelled the call.
func (c *Client) awaitAlone(ctx context.Context, k *call) error {
	select {
	case <-k.done:
		return nil
	case <-ctx.Done():
	}
	c.mu.Lock()
	if !k.Pending() {
		c.mu.Unlock()
		<-k.done
		return nil
	}
	mayHaveRun := c.session.Cancel(&k.Call)
	c.open--
	c.mu.Unlock()
	return session.Unfinished(mayHaveRun, c.Explain(ctx.Err()))
}

// Explain adds to a context's error which replicas are out of reach.
func (c *Client) Explain(err error) error {
	if missing := c.links.unreachable(); len(missing) > 0 {
		return fmt.Errorf("%w; could not reach %s", err, strings.Join(missing, ", "))
	}
	return err
}
