package node

import (
	"slices"
	"sync"

	"github.com/seemore-smr/seemore/internal/admission"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
)

// A client connection's share of the inbox. The reader of a larger frame waits until the loop
// has taken it, so such frames count against the transport's bound for all clients together.
const (
	clientFrames = 8
	clientBytes  = 8 << 10
)

// client is a connection from a client, or a client in this process. It implements admission.Conn.
type client struct {
	admission.Client
	node   *Node
	conn   *transport.ClientConn // nil in this process
	local  LocalClient           // nil over a connection
	source source
}

func (n *Node) newClient(identity admission.Client, share source) *client {
	c := &client{Client: identity, node: n, source: share}
	c.Conn = c
	return c
}

func (c *client) Send(frame wire.Frame, encoded []byte) {
	if c.conn == nil {
		c.local.Receive(frame)
		return
	}
	if encoded == nil {
		encoded = frame.Encode()
	}
	_ = c.conn.Send(encoded) // a client that does not read is disconnected
}

// tell sends a message of the current epoch.
func (c *client) tell(m wire.Message) { c.node.gate.Tell(&c.Client, m) }

func (c *client) Closed() bool { return c.conn != nil && closed(c.conn.Done()) }

func (c *client) Release(bytes int) { c.node.inbox.release(&input{source: &c.source, bytes: bytes}) }

func (c *client) Dismiss(cause error) {
	if c.conn == nil {
		c.node.log.Error("refused a request from this process", "error", cause)
		return
	}
	c.node.log.Debug("disconnected a client", "address", c.conn.RemoteAddr().String(), "error", cause)
	c.conn.Close()
}

// Serve answers the messages of the operator's tools.
func (c *client) Serve(message wire.Message) bool {
	n := c.node
	switch m := message.(type) {
	case *wire.StatusAsk:
		report := n.report()
		report.Sequence = m.Sequence
		c.tell(&report)
	case *wire.ExtendedStatusAsk:
		report := wire.ExtendedStatusReport{StatusReport: n.report(), Extension: n.extension()}
		report.Sequence = m.Sequence
		c.tell(&report)
	case *wire.OffSiteAsk:
		n.askOffSite(c, *m)
	case *wire.KeyringAsk:
		n.offerKeyring(c, m)
	case *wire.BackupAsk:
		n.backUp(c)
	case *wire.BackupPin:
		n.pinBackup(c, m.Client)
	case *wire.Switch:
		n.order(c, *m)
	default:
		return false
	}
	return true
}

func (c *client) OutlivesEpoch(m wire.Message) bool { return c.node.asksForPinned(c, m) }

// clients lists who is connected.
type clients struct {
	conns sync.Map // from *transport.ClientConn to *client

	mu     sync.Mutex
	locals []LocalClient
	ended  error
}

func (n *Node) onClientOpen(conn *transport.ClientConn) {
	c := n.newClient(admission.Client{Key: conn.Key(), Role: conn.Role()}, source{maxFrames: clientFrames, maxBytes: clientBytes})
	c.conn = conn
	n.clients.conns.Store(conn, c)
}

// onClientFrame runs on the connection's reader. Waiting here is back-pressure on that client alone.
func (n *Node) onClientFrame(conn *transport.ClientConn, data []byte) {
	known, _ := n.clients.conns.Load(conn)
	c := known.(*client)
	frame, err := wire.DecodeFrame(data)
	if err != nil {
		c.Dismiss(err)
		return
	}
	if room := n.inbox.put(input{client: c, frame: frame, source: &c.source, bytes: len(data)}); room != nil {
		select {
		case <-room:
		case <-conn.Done():
		case <-n.ctx.Done():
		}
	}
}

func (n *Node) onClientClose(conn *transport.ClientConn, _ error) {
	known, _ := n.clients.conns.LoadAndDelete(conn)
	n.post(func() { n.forget(known.(*client)) })
}

// forget drops what is kept for a client that has gone.
func (n *Node) forget(c *client) {
	n.gate.Forget(&c.Client)
	n.orders = slices.DeleteFunc(n.orders, func(o order) bool { return o.client == c })
	n.offSite.forget(c)
}
