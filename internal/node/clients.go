package node

import (
	"sync"
	"sync/atomic"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
)

// A client connection's share of the inbox. The reader of a larger frame waits until the loop
// has taken it, so such frames count against the transport's bound for all clients together.
const (
	clientFrames = 8
	clientBytes  = 8 << 10
)

// Bounds on the replies that are kept for clients that have not yet said Hello.
const (
	maxStrays     = 256
	maxStrayBytes = 4 << 10 // each
)

// client is a connection from a client, or a client in this process.
type client struct {
	key    cluster.PublicKey
	role   cluster.Role
	conn   *transport.ClientConn // nil in this process
	guest  Guest                 // nil over a connection
	source source

	vettedIn uint64 // the last epoch that was seen to have its key; the loop's own

	// Guarded by clients.mu.
	caller wire.Caller // the zero value before its Hello
	asked  uint64      // the highest sequence that it submitted here
}

func (c *client) send(frame wire.Frame) {
	if c.conn == nil {
		c.guest.Receive(frame)
	} else {
		_ = c.conn.Send(frame.Encode()) // a client that does not read is disconnected
	}
}

// clients knows where replies go. The loop and the executor share it.
type clients struct {
	answers atomic.Bool // this replica replies also to those who did not ask it
	conns   sync.Map    // from *transport.ClientConn to *client

	mu     sync.Mutex
	epoch  uint64
	routes map[wire.Caller]*client
	guests []Guest
	ended  error
	// strays are the latest replies that had nowhere to go. A new client's first request may be
	// executed here before its connection is up, and it would wait for a retry.
	strays    [maxStrays]stray
	nextStray int
}

type stray struct {
	caller wire.Caller
	reply  *wire.Reply
}

func (s *clients) init(epoch uint64) { s.epoch, s.routes = epoch, map[wire.Caller]*client{} }

// bind routes a caller's replies to c, which has one id at a time.
func (s *clients) bind(c *client, id wire.ClientID, asked uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	caller := wire.Caller{Author: c.key, Client: id}
	if c.caller != caller {
		s.unbindLocked(c)
		c.caller, c.asked, s.routes[caller] = caller, 0, c
		for _, missed := range s.strays {
			if missed.caller == caller {
				c.send(wire.Frame{Epoch: s.epoch, Message: missed.reply})
			}
		}
	} else if s.routes[caller] != c {
		s.routes[caller] = c // the last words of an older connection had taken it
	}
	c.asked = max(c.asked, asked)
}

func (s *clients) unbind(c *client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unbindLocked(c)
}

func (s *clients) unbindLocked(c *client) {
	if s.routes[c.caller] == c {
		delete(s.routes, c.caller)
	}
}

// reply runs on the executor, so that a result reaches its connection without another hop.
func (s *clients) reply(caller wire.Caller, reply *wire.Reply) {
	answers := s.answers.Load()
	s.mu.Lock()
	c, epoch := s.routes[caller], s.epoch
	wanted := c != nil && (answers || reply.Sequence <= c.asked)
	if c == nil && answers && cap(reply.Results) <= maxStrayBytes {
		s.strays[s.nextStray], s.nextStray = stray{caller, reply}, (s.nextStray+1)%maxStrays
	}
	s.mu.Unlock()
	if wanted {
		c.send(wire.Frame{Epoch: epoch, Message: reply})
	}
}

// tell sends a message of the current epoch.
func (s *clients) tell(c *client, m wire.Message) {
	s.mu.Lock()
	epoch := s.epoch
	s.mu.Unlock()
	c.send(wire.Frame{Epoch: epoch, Message: m})
}

// broadcast tells every client, and makes epoch the current one.
func (s *clients) broadcast(m wire.Message, epoch uint64) {
	frame := wire.Frame{Epoch: epoch, Message: m}
	data := frame.Encode()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.epoch = epoch
	for _, c := range s.routes {
		if c.conn == nil {
			c.guest.Receive(frame)
		} else {
			_ = c.conn.Send(data)
		}
	}
}

func (n *Node) onClientOpen(conn *transport.ClientConn) {
	share := source{maxFrames: clientFrames, maxBytes: clientBytes}
	n.clients.conns.Store(conn, &client{key: conn.Key(), role: conn.Role(), conn: conn, source: share})
}

// onClientFrame runs on the connection's reader. Waiting here is back-pressure on that client alone.
func (n *Node) onClientFrame(conn *transport.ClientConn, data []byte) {
	known, _ := n.clients.conns.Load(conn)
	c := known.(*client)
	frame, err := wire.DecodeFrame(data)
	if err != nil {
		n.dismiss(c, err)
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

// dismiss hangs up on a client that has broken the rules.
func (n *Node) dismiss(c *client, cause error) {
	if c.conn == nil {
		n.log.Error("refused a request from this process", "error", cause)
		return
	}
	n.log.Debug("disconnected a client", "address", c.conn.RemoteAddr().String(), "error", cause)
	c.conn.Close()
}
