package transport

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/seemore-smr/seemore/cluster"
)

const (
	// smallFrameBytes is the largest frame that a client may send outside the
	// shared budget, so that large frames never hold up small ones.
	smallFrameBytes = 8 * kib
	// operatorReserve lets an operator in when clients have used every connection.
	operatorReserve = 16
)

// ClientConn is a replica's end of a connection from a client or an operator.
// It is safe for concurrent use, also after it has closed.
type ClientConn struct {
	set  *clientSet
	conn *conn
	key  cluster.PublicKey
	role cluster.Role
}

// Key returns the key that the other side proved to hold. Many connections may share one.
func (c *ClientConn) Key() cluster.PublicKey { return c.key }

// Role returns RoleClient or RoleOperator.
func (c *ClientConn) Role() cluster.Role { return c.role }

// RemoteAddr returns the address that the connection came from.
func (c *ClientConn) RemoteAddr() net.Addr { return c.conn.sock.RemoteAddr() }

// QueuedBytes returns how much waits to be written, so that a stream of
// replies can pace itself.
func (c *ClientConn) QueuedBytes() int { return c.conn.queue.size() }

// Done returns a channel that is closed when the connection ends.
func (c *ClientConn) Done() <-chan struct{} { return c.conn.ctx.Done() }

// Close disconnects at once, and drops what is queued.
func (c *ClientConn) Close() { c.conn.close(ErrClosed) }

// Send queues a frame and never blocks. If the queue is full, it disconnects
// the client and returns ErrSlowClient. Other errors are ErrDown and
// ErrFrameTooLarge.
func (c *ClientConn) Send(data []byte) error {
	frame := c.set.host.outgoing(c.key, parts{head: data})
	if err := c.conn.limits.checkSize(frame); err != nil {
		return err
	}
	err := c.conn.queue.push(frame)
	if errors.Is(err, ErrQueueFull) {
		c.conn.close(ErrSlowClient)
		return ErrSlowClient
	}
	if err == nil && c.set.overdrawn() {
		c.set.shed()
		return c.conn.cause()
	}
	return err
}

// ClientTotals describes a replica's client and operator connections.
type ClientTotals struct {
	Connections   int
	QueuedBytes   int64
	SentBytes     uint64
	ReceivedBytes uint64
}

// clientSet holds a replica's client connections and the budgets they share.
type clientSet struct {
	host     *host
	handler  Handler
	reading  *semaphore.Weighted
	queued   atomic.Int64
	counters counters
	warnings throttle

	mu    sync.Mutex
	roles map[cluster.PublicKey]cluster.Role
	conns map[*ClientConn]struct{}
}

func newClientSet(h *host, handler Handler) *clientSet {
	return &clientSet{
		host:    h,
		handler: handler,
		reading: semaphore.NewWeighted(int64(h.limits.AllRequestsBytes)),
		conns:   map[*ClientConn]struct{}{},
	}
}

// allow replaces the permitted keys, and disconnects whoever lost their role.
func (s *clientSet) allow(clients, operators []cluster.PublicKey) {
	roles := make(map[cluster.PublicKey]cluster.Role, len(clients)+len(operators))
	for _, key := range clients {
		roles[key] = cluster.RoleClient
	}
	for _, key := range operators {
		roles[key] = cluster.RoleOperator
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.roles = roles
	for c := range s.conns {
		if role, ok := roles[c.key]; !ok || role != c.role {
			c.conn.close(ErrRevoked)
		}
	}
}

// add checks the key and registers the connection in one step, so that no
// revocation slips between the two.
func (s *clientSet) add(key cluster.PublicKey, from stream) (*ClientConn, verdict) {
	s.mu.Lock()
	defer s.mu.Unlock()
	role, ok := s.roles[key]
	if !ok {
		return nil, refusedKey
	}
	limit := s.host.limits.Clients
	if role == cluster.RoleOperator {
		limit += operatorReserve
	}
	if len(s.conns) >= limit || s.host.ctx.Err() != nil {
		return nil, refusedFull
	}
	c := &ClientConn{set: s, key: key, role: role, conn: newConn(from, s.host.limits.forClientConn(), &s.counters)}
	c.conn.queue.shared = &s.queued
	s.conns[c] = struct{}{}
	return c, accepted
}

func (s *clientSet) remove(c *ClientConn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
}

// serve makes all the callbacks of one connection.
func (s *clientSet) serve(c *ClientConn) {
	s.host.wg.Go(c.conn.writeLoop)
	if s.handler.ClientOpen != nil {
		s.handler.ClientOpen(c)
	}
	var err error
	for err == nil {
		err = s.receive(c)
	}
	c.conn.close(err)
	s.remove(c)
	cause := c.conn.cause()
	if errors.Is(cause, ErrSlowClient) || errors.Is(cause, ErrOverloaded) || errors.Is(cause, ErrFrameTooLarge) {
		s.warnings.warn(s.host.log, "disconnected a client", c.RemoteAddr().String(), cause)
	}
	if s.handler.ClientClose != nil {
		s.handler.ClientClose(c, cause)
	}
}

func (s *clientSet) receive(c *ClientConn) error {
	size, err := c.conn.readHeader()
	if err != nil {
		return err
	}
	if size > smallFrameBytes {
		// The whole frame at once: half-read frames could starve each other.
		if err := s.reserve(c, size); err != nil {
			return err
		}
		defer s.reading.Release(int64(size))
	}
	frame, err := c.conn.readBody(size, size)
	if err != nil {
		return err
	}
	if c.conn.ctx.Err() != nil {
		return c.conn.cause() // TLS may still hold frames of a revoked key
	}
	if s.handler.ClientFrame != nil {
		s.handler.ClientFrame(c, frame)
	}
	return nil
}

// reserve waits its turn for room in the read budget; TCP passes the wait on
// to the client as back-pressure.
func (s *clientSet) reserve(c *ClientConn, size int) error {
	if s.reading.TryAcquire(int64(size)) {
		return nil
	}
	ctx, cancel := context.WithTimeout(c.conn.ctx, s.host.limits.FrameTimeout)
	defer cancel()
	if s.reading.Acquire(ctx, int64(size)) != nil {
		return ErrOverloaded
	}
	return nil
}

func (s *clientSet) overdrawn() bool {
	return s.queued.Load() > int64(s.host.limits.AllRepliesBytes)
}

// shed disconnects the clients with the longest queues until the rest fit.
// Refusing the newest frame instead would punish clients that do read.
func (s *clientSet) shed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.overdrawn() {
		var worst *ClientConn
		most := 0
		for c := range s.conns {
			if n := c.QueuedBytes(); n > most {
				worst, most = c, n
			}
		}
		if worst == nil {
			return
		}
		worst.conn.close(ErrSlowClient)
	}
}

func (s *clientSet) all() []*ClientConn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}

func (s *clientSet) drain(ctx context.Context) {
	for _, c := range s.all() {
		c.conn.drain(ctx)
	}
}

func (s *clientSet) close() {
	for _, c := range s.all() {
		c.Close()
	}
}

func (s *clientSet) totals() ClientTotals {
	s.mu.Lock()
	defer s.mu.Unlock()
	return ClientTotals{
		Connections:   len(s.conns),
		QueuedBytes:   s.queued.Load(),
		SentBytes:     s.counters.sent.Load(),
		ReceivedBytes: s.counters.received.Load(),
	}
}
