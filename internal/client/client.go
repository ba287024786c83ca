// Package client runs a session for many goroutines: it gives it a clock, a lock and links.
// It also asks replicas questions outside the log, on which package admin builds.
//
// No goroutine stands between a caller and the connection. Whoever holds the lock drives the
// session: a caller that starts a call, or the reader that brings a reply.
package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/session"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrClosed is the cause of a call's end when the client or its replica has stopped.
var ErrClosed = errors.New("closed")

// links is a client's way to the replicas. Send and EnteredEpoch are called under the lock, and
// the rest without it.
type links interface {
	session.Host
	// connected returns the replicas that a question can reach. It is called under the lock.
	connected() wire.Set
	// extended returns those of them that know the messages of format 2. It is called under the lock.
	extended() wire.Set
	// unreachable describes each replica that is out of reach, and why.
	unreachable() []string
	// problem returns why there is no connection to a replica, if that is known.
	problem(cluster.Replica) error
	// survey returns what the replicas say of themselves.
	survey(ctx context.Context) (Survey, error)
	close()
}

// Client is safe for concurrent use.
type Client struct {
	links   links
	role    cluster.Role
	id      wire.ClientID
	started time.Time

	ctx    context.Context // ends when the client is closed, and holds the cause
	cancel context.CancelCauseFunc
	ticker sync.WaitGroup

	spareCalls sync.Pool
	offSite    offSiteTurns

	// waking counts the callers that have their results and have not yet run. Most of them are
	// about to call again, so the next bundle waits for the last of them, who finds it owed.
	waking atomic.Int64
	owed   atomic.Bool

	mu           sync.Mutex
	session      *session.Session
	ticking      bool
	open         int // calls that are neither done nor cancelled
	unflushed    int // calls
	waiterGroups waiterGroups
	delivered    int // bytes of results, ever
	inquiries    inquiries
}

func newClient(role cluster.Role) *Client {
	c := &Client{role: role, started: time.Now()}
	c.offSite.turn = make(chan struct{}, 1)
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	return c
}

func (c *Client) begin(config session.Config, l links) {
	_, _ = rand.Read(config.ID[:]) // it never fails
	c.id, c.links, c.session = config.ID, l, session.New(config, l)
}

// drive gives the session the time and an input, and sends what is then due.
func (c *Client) drive(input func()) {
	c.mu.Lock()
	defer c.unlock()
	if c.ctx.Err() == nil {
		c.session.Tick(time.Since(c.started))
		input()
		c.flushSoon()
	}
}

func (c *Client) flushSoon() {
	c.countWaking()
	if !c.owed.Load() {
		c.owed.Store(true)
	}
	if c.waking.Load() == 0 || c.unflushed >= wire.MaxBundleOperations {
		c.flush()
	}
}

func (c *Client) flush() {
	c.owed.Store(false)
	c.unflushed = 0
	ordered, direct := c.session.Bundles()
	c.session.Tick(time.Since(c.started))
	c.session.Flush()
	// The calls that start from now on leave in another bundle. Queries too may go through the log.
	if orderedNow, directNow := c.session.Bundles(); orderedNow != ordered {
		c.waiterGroups.writes, c.waiterGroups.queries = nil, nil
	} else if directNow != direct {
		c.waiterGroups.queries = nil
	}
}

// wakeTicker starts the clock for retries. An idle client has no goroutine of its own.
func (c *Client) wakeTicker() {
	if !c.ticking {
		c.ticking = true
		interval := session.TickInterval(c.session.Membership().Timeout)
		c.ticker.Go(func() { c.tick(interval) })
	}
}

func (c *Client) tick(interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for ticking := true; ticking; {
		select {
		case <-ticker.C:
		case <-c.ctx.Done():
		}
		c.mu.Lock()
		if ticking = c.ctx.Err() == nil && !c.session.Idle(); ticking {
			c.flush()
		}
		c.ticking = ticking
		c.mu.Unlock()
	}
}

// Close ends the calls under way and disconnects.
func (c *Client) Close() {
	c.abort(fmt.Errorf("the client is %w", ErrClosed))
	c.links.close()
}

func (c *Client) abort(cause error) {
	c.mu.Lock()
	c.cancel(cause)
	c.session.Abort(context.Cause(c.ctx))
	c.unlock()
	c.ticker.Wait()
}

// Role returns what the client's key may do.
func (c *Client) Role() cluster.Role { return c.role }

// ID returns the id of the client's session.
func (c *Client) ID() wire.ClientID { return c.id }

// Register orders the session's registration without waiting for a first call.
func (c *Client) Register() {
	c.drive(func() {
		c.session.Register()
		c.wakeTicker()
	})
}

// Closed reports whether the client has been closed.
func (c *Client) Closed() bool { return c.ctx.Err() != nil }
