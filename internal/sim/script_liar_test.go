package sim

import (
	"bytes"
	"slices"
	"strings"

	"github.com/seemore-smr/seemore/internal/wire"
)

// scriptLies are what the liar can do. It signs with its own key only, and never stops lying.
var scriptLies = map[string]func(*command){
	"forgets": (*command).forgets, "suspects": (*command).suspects, "shows": (*command).shows,
	"withholds": func(c *command) { forge(c.scenario, func(*wire.Supply, endpoint) bool { return false }) },
	"boasts":    (*command).boasts, "refuses": (*command).refuses, "replays-views": (*command).replaysViews,
	"reuses-reports": (*command).reusesReports, "votes-for": (*command).votesFor,
	"equivocates": (*command).equivocates, "invents": (*command).invents, "censors": (*command).censors, "hoards": (*command).hoards,
	"forwards-old-requests": (*command).forwardsOldRequests, "orders-old-requests": (*command).ordersOldRequests,
	"uses": (*command).uses,
}

// uses gives the liar one of the tactics of the random runs, by its name.
func (c *command) uses() {
	c.plan.LiarDelay, c.plan.LieChance = c.duration(c.option("delay", "900ms")), 1
	name := strings.Join(c.remaining(), " ")
	i := slices.IndexFunc(tactics, func(t tactic) bool { return t.name == name })
	if i < 0 || c.liar == nil {
		c.fatalf("there is no tactic %q, or no liar", name)
	}
	if c.plan.Tactics, c.liar.lying = append(c.plan.Tactics, tactics[i]), true; c.adversary == nil {
		c.startAdversary()
	}
}

// forge has the liar edit a copy of each message of a type. Returning false drops it.
func forge[M any, P interface {
	*M
	wire.Message
}](s *scenario, edit func(message P, to endpoint) bool) {
	if s.liar == nil {
		s.fatalf("the cluster has no liar")
	}
	s.lies = append(s.lies, func(m *scriptMessage) {
		if original, ok := m.Message.(P); ok && m.from == s.liar {
			forged := *original
			if m.Message = P(&forged); !edit(&forged, m.to) {
				m.Message = nil
			}
		}
	})
}

func (s *scenario) signer(r *replica) wire.Signer { return wire.NewSigner(r.keys, s.members.Config) }

// forgets hides what the liar has voted for and seen committed.
func (c *command) forgets() {
	forge(c.scenario, func(*wire.Commit, endpoint) bool { return false })
	forge(c.scenario, func(m *wire.ViewChange, _ endpoint) bool {
		m.Certificates = nil
		return true
	})
}

func (c *command) suspects() {
	forge(c.scenario, func(m *wire.Heartbeat, _ endpoint) bool {
		m.Suspect = true
		return true
	})
}

// shows reports the first PREPARE of a write, whatever has replaced it since.
func (c *command) shows() {
	batch := c.request(c.next())
	for _, m := range c.sent {
		if prepare, ok := m.Message.(*wire.Prepare); ok && m.to == c.liar && bytes.Equal(prepare.Batch, batch) {
			signed := wire.Signed{Signer: wire.Replica(m.from.(*replica).member.ID), Signature: prepare.Signature}
			c.report(wire.Certificate{Proposal: prepare.Proposal, Signatures: []wire.Signed{signed}}, batch)
			return
		}
	}
	c.fatalf("the liar was never sent that write")
}

// report has the liar report one certificate, and supply its batch.
func (s *scenario) report(certificate wire.Certificate, batch []byte) {
	forge(s, func(m *wire.ViewChange, _ endpoint) bool {
		m.Certificates = []wire.Certificate{certificate}
		return true
	})
	forge(s, func(m *wire.Supply, _ endpoint) bool {
		if m.Digest == certificate.Digest {
			m.Data = batch
		}
		return true
	})
}

// hoards supplies the log that the others have pruned.
func (c *command) hoards() {
	forge(c.scenario, func(m *wire.Supply, _ endpoint) bool {
		if m.Kind == wire.ItemDigests && m.Index < uint64(m.Slot) {
			var hash wire.Digest
			for _, digest := range c.check.log[:m.Index] {
				hash = hash.Extend(digest)
			}
			m.Data = hash[:]
			for _, digest := range c.check.log[m.Index:m.Slot] {
				m.Data = append(m.Data, digest[:]...)
			}
		}
		for _, sent := range c.sent {
			if prepare, ok := sent.Message.(*wire.Prepare); ok && prepare.Digest == m.Digest && len(prepare.Batch) > 0 {
				m.Data = prepare.Batch
			}
		}
		return true
	})
}

// oldRequests returns all that the liar has been forwarded so far, or has seen a private primary propose.
func (s *scenario) oldRequests() (old []*wire.Forward) {
	for _, m := range s.sent {
		if forward, ok := m.Message.(*wire.Forward); ok && m.to == s.liar {
			old = append(old, forward)
		}
		if prepare, ok := m.Message.(*wire.Prepare); ok && m.to == s.liar && !m.from.inPublicCloud() && len(prepare.Batch) > 0 {
			requests, _ := wire.ParseBatch(prepare.Batch)
			for _, r := range requests {
				if r.Kind == wire.RequestApply {
					old = append(old, &wire.Forward{Request: s.signedCopy(r)})
				}
			}
		}
	}
	if old == nil {
		s.fatalf("the liar has no old request")
	}
	return old
}

// signedCopy is the request as a retry would show it to the liar. An unsigned one would only get the liar caught.
func (s *scenario) signedCopy(r wire.Request) []byte {
	i := slices.IndexFunc(s.clients, func(c *client) bool { return c.keys.Public() == r.Author })
	if !r.Unsigned() || i < 0 {
		return r.Encoded
	}
	return r.Sign(wire.NewSigner(s.clients[i].keys, s.members.Config))
}

// forwardsOldRequests follows each heartbeat with all of them.
func (c *command) forwardsOldRequests() {
	old := c.oldRequests()
	forge(c.scenario, func(_ *wire.Heartbeat, to endpoint) bool {
		for _, forward := range old {
			c.say(c.liar, to.(*replica), forward)
		}
		return true
	})
}

// ordersOldRequests has the liar fill slots as fast as it can, for as long as it is the primary.
func (c *command) ordersOldRequests() {
	request, err := wire.ParseRequest(c.oldRequests()[0].Request)
	c.must(err)
	p := c.liar.process
	var again func()
	again = func() {
		if status := p.core.Status(); status.View.Primary == status.Self {
			c.must(p.core.Submit(request))
			p.later(c.plan.Latency, again)
		}
	}
	p.input(again)
}

// scriptHeight is a view and a slot that no honest replica reaches.
const scriptHeight = 1 << 40

// boasts claims a huge view and log, and signs a checkpoint at its end.
func (c *command) boasts() {
	claim := wire.Claim{Epoch: c.members.Epoch, Point: wire.Point{Slot: scriptHeight}, State: wire.Digest{1}, SizeBytes: 1}
	signed := wire.Signed{Signer: wire.Replica(c.liar.member.ID), Signature: c.signer(c.liar).Sign(&claim)}
	call := &wire.StartViewChange{View: scriptHeight, Mode: c.plan.Mode}
	call.Signature = c.signer(c.liar).Sign(call)
	forge(c.scenario, func(m *wire.Heartbeat, to endpoint) bool {
		m.Promised, m.View, m.Committed, m.Mark, m.Stable = scriptHeight, scriptHeight, scriptHeight, scriptHeight, scriptHeight
		for _, boast := range []wire.Message{
			&wire.MarkVote{Claim: claim, Signature: signed.Signature}, call,
			&wire.MarkProof{Mark: wire.Mark{Claim: claim, Signatures: []wire.Signed{signed, signed}}},
			&wire.Commit{DigestRange: wire.DigestRange{First: scriptHeight, Digests: []wire.Digest{{1}}}},
		} {
			c.say(c.liar, to.(*replica), boast)
		}
		return true
	})
}

// refuses tells every replica, again and again, that it is known with another folder.
func (c *command) refuses() {
	forge(c.scenario, func(_ *wire.Heartbeat, to endpoint) bool {
		victim := to.(*replica)
		c.say(c.liar, victim, &wire.Refuse{Incarnation: c.frameOf(victim, nil).Incarnation})
		return true
	})
}

// replaysViews follows each heartbeat with all the views so far, the oldest last.
func (c *command) replaysViews() {
	var views []*wire.NewView
	for _, m := range slices.Backward(c.sent) {
		if view, ok := m.Message.(*wire.NewView); ok && m.to == c.liar {
			views = append(views, view)
		}
	}
	if len(views) < 2 {
		c.fatalf("the liar has no old view to replay")
	}
	forge(c.scenario, func(_ *wire.Heartbeat, to endpoint) bool {
		for _, view := range views {
			c.say(c.liar, to.(*replica), view)
		}
		return true
	})
}

// reusesReports justifies the liar's views by the reports for view 0, which name no slot.
func (c *command) reusesReports() {
	i := slices.IndexFunc(c.sent, func(m scriptMessage) bool { return kindOf(m.Message) == "NewView" })
	first := c.sent[i].Message.(*wire.NewView)
	forge(c.scenario, func(m *wire.NewView, _ endpoint) bool {
		if int(m.Primary) == c.liar.member.ID {
			m.ViewChanges, m.Mark, m.Base, m.FirstFree, m.Entries = first.ViewChanges, first.Mark, first.Base, first.FirstFree, nil
			m.Signature = c.signer(c.liar).Sign(&m.ViewHeader)
		}
		return true
	})
}

// votesFor names a write in every vote, whatever was proposed.
func (c *command) votesFor() {
	digest := wire.Hash(c.request(c.next()))
	forge(c.scenario, func(m *wire.Accept, _ endpoint) bool {
		m.Digests = slices.Repeat([]wire.Digest{digest}, len(m.Digests))
		return true
	})
}

// offerInstead has a Peacock primary give some replicas another batch.
func (s *scenario) offerInstead(batch []byte, victims wire.Set) {
	forge(s, func(m *wire.Prepare, to endpoint) bool {
		if among(victims, to) {
			m.Batch, m.Digest = batch, wire.Hash(batch)
			m.Signature = s.signer(s.liar).Sign(wire.Endorsement(m.Proposal))
		}
		return true
	})
}

func (c *command) equivocates() { c.offerInstead(c.request(c.next()), c.set(c.option("to", ""))) }

// invents offers a write in the client's name that the client did not sign.
func (c *command) invents() {
	forged := slices.Clone(c.request(c.next()))
	end := len(forged) - len(wire.Signature{})
	signature := c.liar.keys.Sign(forged[:end])
	copy(forged[end:], signature[:])
	c.offerInstead(forged, c.everyone())
}

// censors ignores one client's requests, whoever brings them.
func (c *command) censors() {
	victim, s := c.clients[c.number(c.option("client", ""))], c.scenario
	var id wire.ClientID
	c.lies = append(c.lies, func(m *scriptMessage) {
		var encoded []byte
		switch message := m.Message.(type) {
		case *wire.Submit:
			encoded = message.Request
		case *wire.Forward:
			encoded = message.Request
		default:
			return
		}
		request, err := wire.ParseRequest(encoded)
		if s.must(err); m.from == victim {
			id = request.Client
		}
		if m.to == s.liar && request.Client == id {
			m.Message = nil
		}
	})
}
