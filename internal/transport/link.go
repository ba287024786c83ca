package transport

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

const (
	minBackoff = 10 * time.Millisecond
	maxBackoff = time.Second
	// lastWordsTime is how long one connection of a pair outlives the other,
	// so that the final frames of a peer that shuts down are still read.
	lastWordsTime = 50 * time.Millisecond
)

// linkHandler is where a link reports. Only waste may be nil.
type linkHandler struct {
	frame func(from cluster.PublicKey, lane Lane, frame []byte)
	waste func(from cluster.PublicKey, bytes int)
	up    func(peer cluster.PublicKey)
	down  func(peer cluster.PublicKey, cause error)
}

// link keeps one lane to one replica connected.
//
// Whichever side has no connection dials, and a connection carries frames both
// ways. If both dial at once, both connections stay: each side writes to the
// one it got first and reads from both. Nobody closes a healthy connection, so
// a closed one always means trouble. The session number in the hello tells such
// a crossing from a peer that has lost the link, whose new connection replaces
// whatever we still hold.
type link struct {
	host     *host
	key      cluster.PublicKey
	lane     Lane
	limits   connLimits
	counters *counters
	handler  linkHandler

	ctx      context.Context
	cancel   context.CancelCauseFunc
	incoming chan stream
	moved    chan struct{} // the address changed
	turn     chan struct{} // held while a frame is read and handled
	session  atomic.Uint64
	arrived  atomic.Int64         // of the frame that is being read
	active   atomic.Pointer[conn] // the one we write to; nil while down

	mu      sync.Mutex
	address string
	lastErr error
	changed chan struct{} // closed and made anew when a connection becomes active

	paidUntil time.Time // guarded by the gate's lock

	// Owned by run.
	spare    *conn // the other connection of a crossing
	dialled  chan dialResult
	hangUp   context.CancelFunc // ends the dial in progress; nil if there is none
	retry    *time.Timer
	backoff  time.Duration
	upSince  time.Time
	warnings throttle
	warned   bool
}

type dialResult struct {
	stream  stream
	address string
	err     error
}

func newLink(h *host, peer Peer, lane Lane, count *counters, handler linkHandler) *link {
	l := &link{
		host: h, key: peer.Key, lane: lane, limits: h.limits.forLane(lane), counters: count, handler: handler,
		incoming: make(chan stream),
		moved:    make(chan struct{}, 1),
		turn:     make(chan struct{}, 1),
		address:  peer.Address,
		lastErr:  ErrDown,
		changed:  make(chan struct{}),
		dialled:  make(chan dialResult),
		backoff:  minBackoff,
	}
	l.session.Store(rand.Uint64()) // It need only differ from the last process's.
	l.ctx, l.cancel = context.WithCancelCause(h.ctx)
	return l
}

// run owns the link's connections and makes its up and down callbacks.
func (l *link) run() {
	l.retry = time.NewTimer(0)
	defer l.retry.Stop()
	for l.ctx.Err() == nil {
		active := l.active.Load()
		select {
		case <-l.retry.C:
			l.startDial()
		case result := <-l.dialled:
			l.finishDial(result)
		case s := <-l.incoming:
			l.adopt(s)
		case <-ended(active):
			l.lose(active, l.spare)
		case <-ended(l.spare):
			l.lose(l.spare, active)
		case <-l.moved:
			l.move()
		case <-l.ctx.Done():
		}
	}
	if cause := context.Cause(l.ctx); l.disconnect(cause) && !errors.Is(cause, ErrClosed) {
		l.handler.down(l.key, cause)
	}
}

func ended(c *conn) <-chan struct{} {
	if c == nil {
		return nil
	}
	return c.ctx.Done()
}

// startDial dials in the background, so that a dial that hangs does not keep
// an inbound connection waiting.
func (l *link) startDial() {
	if l.hangUp != nil || l.active.Load() != nil {
		return
	}
	ctx, cancel := context.WithCancel(l.ctx)
	l.hangUp = cancel
	peer := Peer{Key: l.key, Address: l.currentAddress()}
	l.host.wg.Go(func() {
		s, err := l.host.dial(ctx, peer, l.lane, l.session.Load)
		if l.lane != Bulk {
			l.host.reconcile(peer.Address, err)
		}
		select {
		case l.dialled <- dialResult{s, peer.Address, err}:
		case <-l.ctx.Done():
			if err == nil {
				_ = s.sock.Close()
			}
		}
	})
}

func (l *link) finishDial(result dialResult) {
	l.hangUp()
	l.hangUp = nil
	switch {
	case result.err == nil:
		l.adopt(result.stream)
	case l.active.Load() != nil: // the peer reached us meanwhile
	case errors.Is(result.err, context.Canceled) || result.address != l.currentAddress():
		l.startDial() // the peer has moved
	default:
		l.setError(result.err)
		l.warn("cannot reach replica", result.err)
		l.retryLater()
	}
}

func (l *link) retryLater() {
	l.retry.Reset(l.backoff/2 + rand.N(l.backoff/2))
	l.backoff = min(2*l.backoff, maxBackoff)
}

func (l *link) adopt(s stream) {
	c := newConn(s, l.limits, l.counters)
	old := l.active.Load()
	if old != nil && l.spare == nil && old.session == s.session && old.inbound != s.inbound {
		l.spare = c
	} else {
		l.activate(c)
	}
	l.host.wg.Go(func() { c.close(l.readLoop(c)) })
}

func (l *link) activate(c *conn) {
	l.closeConns(l.active.Swap(c), errReplaced)
	l.upSince = time.Now()
	l.mu.Lock()
	close(l.changed)
	l.changed = make(chan struct{})
	l.mu.Unlock()
	l.host.wg.Go(c.writeLoop)
	if l.warned {
		l.warned = false
		l.host.log.Info("connected to replica", "address", l.currentAddress())
	}
	l.handler.up(l.key)
}

// lose takes the link down because dead has ended.
func (l *link) lose(dead, other *conn) {
	if other != nil {
		select {
		case <-other.ctx.Done():
		case <-time.After(lastWordsTime):
		}
	}
	if l.ctx.Err() != nil {
		return // run reports the real cause
	}
	// Only a loss changes the session. If shutting down did, a handshake still in
	// flight would replace the connection that carries our last frames.
	l.session.Add(1)
	cause := dead.cause()
	l.disconnect(cause)
	l.warn("lost connection to replica", cause)
	l.handler.down(l.key, cause)
	// A peer that accepts and hangs up must not earn quick redials.
	if time.Since(l.upSince) > maxBackoff {
		l.backoff = minBackoff
	}
	l.retryLater()
}

// move redials at once if the link is down. A connection that works is kept:
// it is the key that says who a peer is.
func (l *link) move() {
	l.backoff = minBackoff
	if l.hangUp != nil && l.active.Load() == nil {
		l.hangUp() // finishDial tries the new address
	}
	l.startDial()
}

// disconnect closes the link's connections, and tells whether it was up.
func (l *link) disconnect(cause error) bool {
	l.setError(cause)
	old := l.active.Swap(nil)
	l.closeConns(old, cause)
	return old != nil
}

func (l *link) closeConns(active *conn, cause error) {
	for _, c := range []*conn{active, l.spare} {
		if c != nil {
			c.close(cause)
		}
	}
	l.spare = nil
}

func (l *link) warn(message string, cause error) {
	// The bulk lane fails with the control lane; one line is enough.
	if l.lane != Bulk && l.warnings.warn(l.host.log, message, l.currentAddress(), cause) {
		l.warned = true
	}
}

func (l *link) currentAddress() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.address
}

func (l *link) setAddress(address string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.address != address {
		l.address = address
		signal(l.moved)
	}
}

func (l *link) setError(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lastErr = err
}

// err returns nil while the link is up, and otherwise why it is not.
func (l *link) err() error {
	if l.active.Load() != nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lastErr
}

// stop shuts the peer out, even while run is held up in a callback.
func (l *link) stop(cause error) {
	l.cancel(cause)
	if c := l.active.Load(); c != nil {
		c.close(cause)
	}
}
