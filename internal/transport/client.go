package transport

import (
	"context"
	"crypto/ed25519"
	"log/slog"

	"github.com/seemore-smr/seemore/cluster"
)

// ClientHandler receives a Client's events.
type ClientHandler struct {
	// Frame receives a frame from a replica, and owns it.
	Frame func(from cluster.PublicKey, frame []byte)
	// Up reports a new connection, before any of its frames.
	Up func(replica cluster.PublicKey)
	// Down reports that a connection was lost. Close does not cause it.
	Down func(replica cluster.PublicKey, cause error)
}

// ClientConfig configures a Client.
type ClientConfig struct {
	Cluster  cluster.ID
	Key      ed25519.PrivateKey // a client's or an operator's
	Replicas []Peer
	Chain    Chain // nil makes no lookups
	Handler  ClientHandler
	Limits   Limits
	Logger   *slog.Logger // nil logs nothing
}

// Client keeps a connection to each replica. It is safe for concurrent use.
type Client struct {
	host     *host
	replicas *peerSet
}

// NewClient returns a client that does nothing until Start.
func NewClient(cfg ClientConfig) (*Client, error) {
	h, err := newHost(cfg.Cluster, cfg.Key, cfg.Limits, cfg.Logger)
	if err != nil {
		return nil, err
	}
	h.chain = cfg.Chain
	handler := linkHandler{up: cfg.Handler.Up, down: cfg.Handler.Down}
	if onFrame := cfg.Handler.Frame; onFrame != nil {
		handler.frame = func(from cluster.PublicKey, _ Lane, frame []byte) { onFrame(from, frame) }
	}
	c := &Client{host: h, replicas: newPeerSet(h, handler, clientLane)}
	if err := c.SetReplicas(cfg.Replicas); err != nil {
		return nil, err
	}
	return c, nil
}

// Start begins to connect, in the background.
func (c *Client) Start() { c.replicas.start() }

// Send queues a frame for a replica and never blocks. On an error (ErrDown,
// ErrQueueFull, ErrFrameTooLarge, ErrUnknownPeer) no byte of it was sent.
func (c *Client) Send(to cluster.PublicKey, frame []byte) error { return c.SendParts(to, frame, nil) }

// SendParts is Send for a frame whose bytes are those of head and then those of tail.
func (c *Client) SendParts(to cluster.PublicKey, head, tail []byte) error {
	return c.replicas.send(to, parts{head, tail})
}

// SetReplicas replaces the set of replicas, and keeps the connections of those that stay.
func (c *Client) SetReplicas(replicas []Peer) error { return c.replicas.replace(replicas) }

// Status describes the connection to a replica.
func (c *Client) Status(replica cluster.PublicKey) Status { return c.replicas.status(replica) }

// Close gives queued frames a moment to go out, disconnects, and waits for
// running callbacks.
func (c *Client) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), lingerTime)
	defer cancel()
	c.replicas.close(ctx)
	c.host.wg.Wait()
}
