// Package admission is a replica's side of its clients' connections. It decides which requests and
// queries reach the core, holds them back while the core has no room, and routes the replies.
//
// It starts no goroutine and touches no clock or socket, so the node and the simulator both run it.
// The goroutine that drives the core also drives the [Gate]. The executor may call the methods that
// say so at the same time.
package admission

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Why a client is dismissed.
var (
	// ErrPublic refuses what only a trusted replica can do.
	ErrPublic = errors.New("this is a public replica, and only a private one can vouch for the cluster's state")
	// ErrRevoked means that the membership no longer gives the client's key its role.
	ErrRevoked = errors.New("its key was revoked")
)

// Conn is the host's end of one client's connection. No method may block.
type Conn interface {
	// Send and Closed are also called by the executor. The frame's encoding may be nil.
	Send(frame wire.Frame, encoded []byte)
	Closed() bool
	// Release says that the gate is done with a frame of that size. The host bounds the frames
	// that are not yet released, which is what holds a client back while its requests wait.
	Release(bytes int)
	// Dismiss hangs up on a client that has broken the rules. Gate.Forget follows later.
	Dismiss(cause error)
	// Serve acts on a message that is no request or query, and reports whether it knows the kind.
	Serve(m wire.Message) bool
	// OutlivesEpoch reports whether Serve wants a message even if it names another epoch.
	OutlivesEpoch(m wire.Message) bool
}

// Client is what the gate knows of one connection.
type Client struct {
	Conn Conn
	Key  cluster.PublicKey // as the connection has proved it
	Role cluster.Role
	// InProcess is true of a client that signs with the replica's own key.
	InProcess bool

	checkedIn uint64 // the last epoch that was seen to have its key

	// Guarded by routes.mu.
	caller wire.Caller // the zero value before its Hello
	asked  uint64      // the highest sequence that it submitted here
	owed   uint64      // the highest of those whose reply is not left to the proxies
	serial uint64      // orders the clients, so that a broadcast is deterministic
	kept   recentReplies
}

// Config is what a gate is told at start.
type Config struct {
	Core *protocol.Core
	Keys wire.Keys
	// Query answers a bundle from the application's state. It is called from ServeReads.
	Query  func(author cluster.PublicKey, sequence uint64, bundle []byte) *wire.Reply
	Limits Limits

	// The rest is for a sealed cluster's private replica. The host keeps the keyring up to date.
	Keyring    *seal.Keyring
	KeyringKey ed25519.PrivateKey // opens a membership's keyring
	Random     io.Reader
}

// Gate stands between the clients and one core.
type Gate struct {
	config  Config
	core    *protocol.Core
	members wire.Membership
	private bool
	view    wire.Notice

	parked []parkedFrame // requests and queries that wait for room
	routes routes
	reads  reads
}

type parkedFrame struct {
	client *Client
	frame  wire.Frame
	bytes  int
}

// New returns the gate of a core that has recovered.
func New(config Config) *Gate {
	g := &Gate{config: config, core: config.Core, members: config.Core.Membership()}
	status := g.core.Status()
	g.private = g.members.Replicas[status.Self].Trust == cluster.Private
	g.routes.epoch, g.routes.clients = g.members.Epoch, map[wire.Caller]*Client{}
	g.setView(status.View)
	return g
}

// Handle takes a client's frame of so many bytes, and releases it now or once there is room.
func (g *Gate) Handle(c *Client, frame wire.Frame, bytes int) {
	if g.waitsInLine(frame.Message) || !g.admit(c, frame) {
		g.parked = append(g.parked, parkedFrame{c, frame, bytes})
		return
	}
	c.Conn.Release(bytes)
}

// waitsInLine keeps a new request from taking the room that a parked one has waited for.
func (g *Gate) waitsInLine(m wire.Message) bool {
	switch m.(type) {
	case *wire.Submit, *wire.Query:
		return len(g.parked) > 0
	}
	return false
}

// admit acts on a client's frame. It returns false if there is no room for it yet.
func (g *Gate) admit(c *Client, frame wire.Frame) (taken bool) {
	if hello, ok := frame.Message.(*wire.Hello); ok {
		g.routes.bind(c, hello.Client, 0, false)
	}
	if frame.Epoch != g.members.Epoch && !c.Conn.OutlivesEpoch(frame.Message) {
		g.showEpochCertificate(c, frame.Epoch)
		return true
	}
	// A frame may have waited here since before its key was revoked.
	if !c.InProcess && c.checkedIn != g.members.Epoch {
		if chain.RoleOf(g.members.Config, c.Key) != c.Role {
			c.Conn.Dismiss(ErrRevoked)
			return true
		}
		c.checkedIn = g.members.Epoch
	}
	switch m := frame.Message.(type) {
	case *wire.Hello:
		g.Tell(c, g.notice())
	case *wire.Submit:
		return g.submit(c, m.Request)
	case *wire.Query:
		return g.query(c, m)
	default:
		if !c.Conn.Serve(m) {
			c.Conn.Dismiss(fmt.Errorf("a client may not send a %T", m))
		}
	}
	return true
}

// showEpochCertificate helps a client of an earlier epoch one certificate along the chain.
func (g *Gate) showEpochCertificate(c *Client, theirs uint64) {
	for _, certificate := range g.core.Chain() {
		if certificate.Epoch == theirs {
			g.Tell(c, certificate)
		}
	}
}

func (g *Gate) submit(c *Client, encoded []byte) (taken bool) {
	request, err := wire.ParseRequest(encoded)
	if err == nil && request.Author != c.Key {
		err = errors.New("the request is in another key's name")
	}
	if err == nil {
		g.routes.bind(c, request.Client, request.Sequence, g.proxiesAnswer(c, &request))
		if reply := g.keptReply(c, &request); reply != nil {
			g.Tell(c, reply)
			return true
		}
		request, err = g.Seal(request)
	}
	submit := false
	if err == nil {
		submit, err = g.checkNextKeyring(request)
	}
	if submit {
		err = g.core.Submit(request)
	}
	if errors.Is(err, protocol.ErrFull) {
		return false
	} else if err != nil {
		c.Conn.Dismiss(err)
	}
	return true
}

// proxiesAnswer reports whether a small reply may be left to Dog's proxies, which spares the private
// cloud a write for each request. A client that may not hear them signs its requests.
func (g *Gate) proxiesAnswer(c *Client, r *wire.Request) bool {
	return g.view.Mode == cluster.Dog && r.Unsigned() && !c.InProcess && !g.members.Sealed
}

// Flush ends a group of inputs, in place of the core's Flush. Parked frames are offered before
// that and again after it, since it may have made room, and no further input need come.
func (g *Gate) Flush() {
	g.admitParked()
	g.core.Flush()
	if g.admitParked() {
		g.core.Flush()
	}
	g.routes.answers.Store(g.core.Answers())
}

// admitParked offers the parked frames again, oldest first, and reports whether any was taken.
func (g *Gate) admitParked() (admitted bool) {
	before := len(g.parked)
	if before == 0 {
		return false
	}
	requests, queries := g.core.HasRoom(), g.HasRoomToRead()
	g.parked = slices.DeleteFunc(g.parked, func(p parkedFrame) bool {
		room := &requests
		if _, ok := p.frame.Message.(*wire.Query); ok {
			room = &queries
		}
		if *room = *room && g.admit(p.client, p.frame); *room {
			p.client.Conn.Release(p.bytes)
		}
		return *room
	})
	return len(g.parked) < before
}

// Forget drops what is kept for a client that has gone.
func (g *Gate) Forget(c *Client) {
	g.routes.unbind(c)
	g.parked = slices.DeleteFunc(g.parked, func(p parkedFrame) bool { return p.client == c })
}

// EnteredView passes on the core's event, and tells the clients.
func (g *Gate) EnteredView(view *wire.ViewHeader) {
	g.setView(view)
	g.routes.broadcast(g.notice(), g.members.Epoch)
}

// EnteredEpoch passes on the core's event, and tells the clients.
func (g *Gate) EnteredEpoch(certificate *wire.EpochCertificate, next wire.Membership) {
	g.members = next
	g.setView(nil)
	g.routes.broadcast(certificate, next.Epoch)
}

func (g *Gate) setView(view *wire.ViewHeader) {
	if g.view = (wire.Notice{View: wire.NoView, Mode: g.members.Mode}); view != nil {
		g.view = wire.Notice{View: view.View, Mode: view.Policy.Mode, Primary: view.Primary}
	}
}

// notice tells a client which view this replica is in.
func (g *Gate) notice() *wire.Notice {
	notice := g.view
	return &notice
}
