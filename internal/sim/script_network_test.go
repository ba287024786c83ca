package sim

import (
	"slices"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// scriptMessage is a frame under way. A rule may replace its Message, or drop it by setting nil.
// The message itself is shared between receivers, so a rule changes only a copy.
type scriptMessage struct {
	from, to endpoint
	wire.Frame
}

type scriptRule func(*scriptMessage)

// scriptNetwork puts each frame through the lies, the troubles and the partition, in that order.
type scriptNetwork struct {
	lies     []scriptRule // they outlast healing
	troubles []scriptRule
	groups   []wire.Set
	held     []scriptMessage
	passing  bool
	sent     []scriptMessage // all between replicas but heartbeats and the bulk lane, for a liar to make use of
}

func (s *scenario) intercept(from, to endpoint, frame wire.Frame) bool {
	if s.passing {
		return true
	}
	if answer, ok := frame.Message.(*wire.Answer); ok && answer.Sequence >= scriptQueries {
		s.answered(answer)
		return false
	}
	m := scriptMessage{from, to, frame}
	if _, beat := m.Message.(*wire.Heartbeat); !beat && !isBulk(m.Message) && among(s.everyone(), from) && among(s.everyone(), to) {
		s.sent = append(s.sent, m)
	}
	for _, rules := range [][]scriptRule{s.lies, s.troubles} {
		for _, rule := range rules {
			if rule(&m); m.Message == nil {
				return false
			}
		}
	}
	if _, report := m.Message.(*wire.ViewChange); report {
		// Reports arrive in the order of their senders, so that a script can tell who gets which role.
		rank := from.(*replica).member.ID
		s.after(time.Duration(rank)*(3*s.plan.Latency), func() { s.pass(m) })
		return false
	}
	if m.Message != frame.Message {
		s.pass(m)
		return false
	}
	return s.joins(from, to)
}

// pass sends a frame that no rule sees. A partition still stops it.
func (s *scenario) pass(m scriptMessage) {
	if s.joins(m.from, m.to) {
		s.passing = true
		s.net.send(m.from, m.to, m.Frame, m.Encode())
		s.passing = false
	}
}

// say sends a message that a replica's core did not.
func (s *scenario) say(from, to *replica, message wire.Message) {
	s.pass(scriptMessage{from, to, s.frameOf(from, message)})
}

func (s *scenario) frameOf(from *replica, message wire.Message) wire.Frame {
	return wire.Frame{Epoch: s.members.Epoch, Incarnation: from.incarnation, Message: message}
}

func (s *scenario) everyone() wire.Set { return wire.Range(0, s.plan.Shape.Size()) }

func among(set wire.Set, e endpoint) bool {
	r, ok := e.(*replica)
	return ok && set.Has(wire.Replica(r.member.ID))
}

// joins reports whether the partition, if any, lets two endpoints talk. Clients are in all groups.
func (s *scenario) joins(a, b endpoint) bool {
	if s.groups == nil || !among(s.everyone(), a) || !among(s.everyone(), b) {
		return true
	}
	return slices.ContainsFunc(s.groups, func(group wire.Set) bool { return among(group, a) && among(group, b) })
}

// scriptKinds are the messages that a script can name.
var scriptKinds = strings.Fields(`Prepare Endorse Accept Commit StartViewChange ViewChange NewView MarkVote MarkProof Fetch Supply
	Confirm Confirmed Forward Heartbeat EpochCertificate ReadIndex Submit Query`)

// trouble applies a rule to the frames that the line's kinds, from= and to= select.
func (c *command) trouble(rule scriptRule) {
	var kinds []string
	if list := c.nextOr(""); list != "" {
		kinds = strings.Split(list, ",")
	}
	for _, kind := range kinds {
		if !slices.Contains(scriptKinds, kind) {
			c.fatalf("there is no message %q", kind)
		}
	}
	from, to := c.selector("from"), c.selector("to")
	c.troubles = append(c.troubles, func(m *scriptMessage) {
		if from(m.from) && to(m.to) && (kinds == nil || slices.Contains(kinds, kindOf(m.Message))) {
			rule(m)
		}
	})
}

func (c *command) selector(key string) func(endpoint) bool {
	text := c.option(key, "")
	if text == "" {
		return func(endpoint) bool { return true }
	}
	set := c.set(text)
	return func(e endpoint) bool { return among(set, e) }
}

func (c *command) drop() { c.trouble(func(m *scriptMessage) { m.Message = nil }) }

func (c *command) hold() {
	c.trouble(func(m *scriptMessage) {
		c.held = append(c.held, *m)
		m.Message = nil
	})
}

func (c *command) delay() {
	by := c.duration(c.option("by", ""))
	c.trouble(func(m *scriptMessage) {
		late := *m
		c.after(by, func() { c.pass(late) })
		m.Message = nil
	})
}

// release delivers what has been held so far, across any partition.
func (c *command) release() {
	if len(c.held) == 0 {
		c.fatalf("nothing was held")
	}
	held := c.held
	c.held = nil
	for _, m := range held {
		m.to.receive(m.from, m.Frame)
	}
	c.runFor(scriptStep)
}

func (c *command) split() {
	c.groups = nil
	for _, group := range c.remaining() {
		if group != "|" {
			c.groups = append(c.groups, c.set(group))
		}
	}
}

func (c *command) mend() { c.troubles, c.groups = nil, nil }
