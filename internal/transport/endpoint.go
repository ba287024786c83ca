package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"syscall"

	"github.com/seemore-smr/seemore/cluster"
)

// Members lists the keys that may connect.
type Members struct {
	Replicas           []Peer // our own entry, if any, is ignored
	Clients, Operators []cluster.PublicKey
	Format             cluster.Format // which replicas and operators must be able to read
}

// Handler receives an Endpoint's events.
type Handler struct {
	// PeerFrame receives a frame from a replica, and owns it.
	PeerFrame func(from cluster.PublicKey, lane Lane, frame []byte)
	// PeerWaste is called in place of PeerFrame for a frame whose connection
	// ended first, with the size that it was to have.
	PeerWaste func(from cluster.PublicKey, bytes int)
	// PeerUp reports a new control connection, before any of its frames. Frames
	// sent earlier may be lost. It repeats without a PeerDown between when a
	// connection is replaced.
	PeerUp func(peer cluster.PublicKey)
	// PeerDown reports that the control lane was lost. Close does not cause it.
	PeerDown func(peer cluster.PublicKey, cause error)

	// ClientOpen, ClientFrame for each frame, and ClientClose are called in that
	// order, on one goroutine for each client or operator connection.
	ClientOpen  func(c *ClientConn)
	ClientFrame func(c *ClientConn, frame []byte)
	ClientClose func(c *ClientConn, cause error)
}

// Config configures an Endpoint.
type Config struct {
	Cluster  cluster.ID
	Key      ed25519.PrivateKey
	Listen   string       // host:port, used if Listener is nil
	Listener net.Listener // the Endpoint closes it, unless NewEndpoint fails
	Members  Members
	Chain    Chain // nil makes and answers no lookups
	Handler  Handler
	Limits   Limits
	Logger   *slog.Logger // nil logs nothing
}

// Endpoint is a replica's end of all its connections. It is safe for concurrent use.
type Endpoint struct {
	host     *host
	listener net.Listener
	tls      *tls.Config
	gate     *gate
	peers    *peerSet
	clients  *clientSet

	membersMu sync.Mutex // makes SetMembers one step
	refusals  throttle
}

// NewEndpoint binds the listening address. The endpoint neither accepts nor
// dials until Start, so that handlers can refer to it.
func NewEndpoint(cfg Config) (*Endpoint, error) {
	h, err := newHost(cfg.Cluster, cfg.Key, cfg.Limits, cfg.Logger)
	if err != nil {
		return nil, err
	}
	h.chain = cfg.Chain
	h.faults, _ = cfg.Listener.(Faults)
	handler := linkHandler{frame: cfg.Handler.PeerFrame, waste: cfg.Handler.PeerWaste, up: cfg.Handler.PeerUp, down: cfg.Handler.PeerDown}
	e := &Endpoint{
		host:     h,
		listener: cfg.Listener,
		tls:      h.id.listenerTLS(),
		gate:     newGate(h.limits.Handshakes, h.limits.HandshakeTimeout/5),
		peers:    newPeerSet(h, handler, Control, Bulk),
		clients:  newClientSet(h, cfg.Handler),
	}
	if err := e.SetMembers(cfg.Members); err != nil {
		return nil, err
	}
	if e.listener == nil {
		if e.listener, err = listen(h.ctx, cfg.Listen); err != nil {
			return nil, err
		}
	}
	return e, nil
}

func listen(ctx context.Context, address string) (net.Listener, error) {
	if address == "" {
		return nil, errors.New("no address to listen on")
	}
	config := net.ListenConfig{KeepAlive: -1} // newSocket sets its own
	listener, err := config.Listen(ctx, "tcp", address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("cannot listen on %s: %w (is this replica running already?)", address, syscall.EADDRINUSE)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return nil, fmt.Errorf("cannot listen on %s: %w (behind NAT, set a listen address of this machine)", address, syscall.EADDRNOTAVAIL)
	case err != nil:
		return nil, fmt.Errorf("cannot listen on %s: %w", address, err)
	}
	return listener, nil
}

// Start begins to accept and to dial, in the background.
func (e *Endpoint) Start() { e.peers.start(e.acceptLoop) }

// Addr returns the address that the endpoint listens on.
func (e *Endpoint) Addr() net.Addr { return e.listener.Addr() }

// Send queues a frame on a peer's control lane and never blocks. On an error
// (ErrDown, ErrQueueFull, ErrFrameTooLarge, ErrUnknownPeer) the frame is dropped.
func (e *Endpoint) Send(to cluster.PublicKey, frame []byte) error { return e.SendParts(to, frame, nil) }

// SendParts is Send for a frame whose bytes are those of head and then those of tail.
func (e *Endpoint) SendParts(to cluster.PublicKey, head, tail []byte) error {
	return e.peers.send(to, e.host.outgoing(to, parts{head, tail}))
}

// SendBulk queues a frame on a peer's bulk lane. It waits until the lane is up
// and has room, ctx ends, the peer is removed, or the endpoint is closed.
func (e *Endpoint) SendBulk(ctx context.Context, to cluster.PublicKey, frame []byte) error {
	p := e.peers.get(to)
	if p == nil {
		return ErrUnknownPeer
	}
	return p.links[1].sendWait(ctx, e.host.outgoing(to, parts{head: frame}))
}

// SetMembers replaces the set of keys and addresses. Connections of a key that
// is removed or changes role are closed, and deliver no frame beyond one that
// is being handed over already. Other connections are kept.
func (e *Endpoint) SetMembers(m Members) error {
	e.membersMu.Lock()
	defer e.membersMu.Unlock()
	if err := e.peers.replace(m.Replicas); err != nil {
		return err
	}
	e.clients.allow(m.Clients, m.Operators)
	e.requireFormat(m.Format)
	return nil
}

// Status describes the link to a peer.
func (e *Endpoint) Status(peer cluster.PublicKey) Status { return e.peers.status(peer) }

// ClientTotals describes all client and operator connections together.
func (e *Endpoint) ClientTotals() ClientTotals { return e.clients.totals() }

// Close gives queued control frames and replies a moment to go out, closes the
// listener and all connections, and waits for running callbacks.
func (e *Endpoint) Close() {
	_ = e.listener.Close()
	ctx, cancel := context.WithTimeout(context.Background(), lingerTime)
	defer cancel()
	e.clients.drain(ctx)
	e.peers.close(ctx)
	e.clients.close()
	e.host.wg.Wait()
}
