package admission

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Bounds on the replies that the gate keeps.
const (
	keptReplies  = 16      // for each connection: as many as a client has in flight
	maxKeptTotal = 8 << 10 // of their results, which for all connections makes 32 MiB
	maxUnrouted  = 256     // for all the clients that have not yet said Hello
	maxKeptBytes = 4 << 10 // each
)

// maxProxiedBytes is the largest result that Dog's primary leaves to the proxies. Theirs must cross
// the link between the clouds m+1 times, so it may weigh no more than the news of the commit does.
const maxProxiedBytes = 256

// routes knows where replies go. The core's goroutine and the executor share it.
type routes struct {
	answers atomic.Bool // this replica replies also to those who did not ask it

	mu      sync.Mutex
	epoch   uint64
	clients map[wire.Caller]*Client
	binds   uint64
	// unrouted are the latest replies that had nowhere to go. A new client's first request may be
	// executed here before its connection is up, and it would wait for a retry.
	unrouted     []unroutedReply
	nextUnrouted int
}

type unroutedReply struct {
	caller wire.Caller
	reply  *wire.Reply
}

// recentReplies has a caller's latest small replies.
type recentReplies struct {
	replies [keptReplies]*wire.Reply // by sequence
	bytes   int
}

func (r *recentReplies) add(reply *wire.Reply) {
	place := reply.Sequence % keptReplies
	if replaced := r.replies[place]; replaced != nil {
		r.bytes -= cap(replaced.Results)
	}
	if r.bytes+cap(reply.Results) > maxKeptTotal {
		*r = recentReplies{}
	}
	r.replies[place], r.bytes = reply, r.bytes+cap(reply.Results)
}

// find returns nil if that reply is not kept.
func (r *recentReplies) find(sequence uint64) *wire.Reply {
	if reply := r.replies[sequence%keptReplies]; reply != nil && reply.Sequence == sequence {
		return reply
	}
	return nil
}

// bind routes a caller's replies to c, which has one id at a time.
func (s *routes) bind(c *Client, id wire.ClientID, asked uint64, proxiesAnswer bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	caller := wire.Caller{Author: c.Key, Client: id}
	if c.caller != caller {
		s.unbindLocked(c)
		s.binds++
		c.caller, c.asked, c.owed, c.serial, s.clients[caller] = caller, 0, 0, s.binds, c
		c.kept = recentReplies{}
		for _, missed := range s.unrouted {
			if missed.caller == caller {
				c.Conn.Send(wire.Frame{Epoch: s.epoch, Message: missed.reply}, nil)
			}
		}
	} else if s.clients[caller] != c {
		s.clients[caller] = c // the last words of an older connection had taken it
	}
	if c.asked = max(c.asked, asked); !proxiesAnswer {
		c.owed = max(c.owed, asked)
	}
}

func (s *routes) unbind(c *Client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unbindLocked(c)
}

func (s *routes) unbindLocked(c *Client) {
	if s.clients[c.caller] == c {
		delete(s.clients, c.caller)
	}
}

// Reply is for the executor, so that a result reaches its connection without another hop.
func (g *Gate) Reply(caller wire.Caller, reply *wire.Reply) {
	s := &g.routes
	answers := s.answers.Load()
	s.mu.Lock()
	c, epoch := s.clients[caller], s.epoch
	wanted := c != nil && (answers || reply.Sequence <= c.owed || reply.Sequence <= c.asked && len(reply.Results) > maxProxiedBytes)
	if small := cap(reply.Results) <= maxKeptBytes; small && c != nil {
		c.kept.add(reply)
	} else if small && answers {
		if len(s.unrouted) < maxUnrouted {
			s.unrouted = append(s.unrouted, unroutedReply{})
		}
		s.unrouted[s.nextUnrouted], s.nextUnrouted = unroutedReply{caller, reply}, (s.nextUnrouted+1)%maxUnrouted
	}
	s.mu.Unlock()
	if wanted {
		c.Conn.Send(wire.Frame{Epoch: epoch, Message: reply}, nil)
	}
}

// keptReply returns the reply to a request that was executed lately, or nil. A retry that crosses
// its reply, or waits for room behind it, must not be ordered again: that would delay the requests
// after it, whose clients would then retry too.
func (g *Gate) keptReply(c *Client, request *wire.Request) *wire.Reply {
	g.routes.mu.Lock()
	reply := c.kept.find(request.Sequence)
	g.routes.mu.Unlock()
	if reply == nil || request.Kind == wire.RequestReconfigure {
		return nil
	}
	// Public replicas are believed only if they agree, and each may have kept the reply of another
	// time that the request was ordered. Only a write's results are the same every time.
	if !g.private && (request.Kind != wire.RequestApply || reply.Outcome != wire.OutcomeDone) {
		return nil
	}
	return reply
}

// Tell sends a message of the current epoch. Any goroutine may call it.
func (g *Gate) Tell(c *Client, m wire.Message) {
	g.routes.mu.Lock()
	epoch := g.routes.epoch
	g.routes.mu.Unlock()
	c.Conn.Send(wire.Frame{Epoch: epoch, Message: c.mayRead(m)}, nil)
}

// broadcast tells every client, and makes epoch the current one.
func (s *routes) broadcast(m wire.Message, epoch uint64) {
	frame := wire.Frame{Epoch: epoch, Message: m}
	encoded := frame.Encode()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.epoch = epoch
	for _, c := range slices.SortedFunc(maps.Values(s.clients), func(a, b *Client) int { return cmp.Compare(a.serial, b.serial) }) {
		if own := c.mayRead(m); own != m {
			c.Conn.Send(wire.Frame{Epoch: epoch, Message: own}, nil)
		} else {
			c.Conn.Send(frame, encoded)
		}
	}
}

// mayRead abridges a membership for the holder of a client key, who may run an older release.
func (c *Client) mayRead(m wire.Message) wire.Message {
	if certificate, ok := m.(*wire.EpochCertificate); ok && c.Role == cluster.RoleClient && !c.InProcess {
		return certificate.Abridged()
	}
	return m
}
