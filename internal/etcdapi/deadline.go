package etcdapi

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A deadlineContext is context.WithTimeout, but starts its timer only when somebody asks for Done.
// Under load a call waits with many others, and nobody asks.
type deadlineContext struct {
	context.Context
	deadline time.Time

	once   sync.Once
	timing atomic.Bool // timed and cancel are set
	timed  context.Context
	cancel context.CancelFunc
}

// withTimeout returns a context that must be released once it has been used.
func withTimeout(parent context.Context, timeout time.Duration) *deadlineContext {
	return &deadlineContext{Context: parent, deadline: time.Now().Add(timeout)}
}

func (c *deadlineContext) started() context.Context {
	c.once.Do(func() {
		c.timed, c.cancel = context.WithDeadline(c.Context, c.deadline)
		c.timing.Store(true)
	})
	return c.timed
}

func (c *deadlineContext) Deadline() (time.Time, bool) { return c.started().Deadline() }

func (c *deadlineContext) Done() <-chan struct{} { return c.started().Done() }

func (c *deadlineContext) Err() error {
	if !c.timing.Load() && c.Context.Err() == nil && time.Until(c.deadline) > 0 {
		return nil
	}
	return c.started().Err()
}

func (c *deadlineContext) release() {
	if c.timing.Load() {
		c.cancel()
	}
}
