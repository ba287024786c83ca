package sim

import (
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// deniesSlowly answers each fetch with "I lack it", after= a time.
func (c *command) deniesSlowly() {
	s, wait := c.scenario, c.duration(c.option("after", "900ms"))
	forge(s, func(m *wire.Supply, to endpoint) bool {
		s.after(wait, func() { s.say(s.liar, to.(*replica), &wire.Supply{Item: m.Item}) })
		return false
	})
}

// leavesHoles has a Peacock primary order nobody's requests, and keep two proxies from noticing.
// Again and again it offers two intervals between marks of an old batch, and leaves one offer out
// for each of the two. They see a mark ahead of them and ask the liar for the batch, and it denies
// having it only once the next holes are in place. So they are always behind, and yet they vote.
func (c *command) leavesHoles() {
	s, liar, view := c.scenario, c.liar, c.view().View
	filler, every := c.request(c.next()), c.duration(c.option("every", "800ms"))
	var proxies []*replica // the last is told everything
	for r := range c.view().Proxies.All() {
		if c.replicas[r] != liar {
			proxies = append(proxies, c.replicas[r])
		}
	}
	var denials []scriptMessage
	c.lies = append(c.lies, func(m *scriptMessage) {
		if fetch, ok := m.Message.(*wire.Fetch); ok && m.to == liar {
			denials = append(denials, scriptMessage{liar, m.from, s.frameOf(liar, &wire.Supply{Item: fetch.Item})})
		}
		if _, beat := m.Message.(*wire.Heartbeat); m.from == liar && !beat {
			m.Message = nil
		}
	})
	forge(s, func(m *wire.Heartbeat, _ endpoint) bool {
		m.Suspect = false
		return true
	})

	head, span := liar.process.core.Status().Committed, 2*c.plan.Core.MarkInterval
	var burst func()
	burst = func() {
		slots := wire.DigestRange{First: head.Slot + 1}
		for i := 0; i == 0 || head.Slot%span != 0; i++ {
			head = wire.Point{Slot: head.Slot + 1, Hash: head.Hash.Extend(wire.Hash(filler))}
			offer := wire.Offer{Proposal: wire.Proposal{View: view, Slot: head.Slot, Digest: wire.Hash(filler)}}
			offer.Signature = s.signer(liar).Sign(wire.Endorsement(offer.Proposal))
			slots.Digests = append(slots.Digests, offer.Digest)
			for _, r := range s.replicas {
				if r != liar && (i >= 2 || r != proxies[i]) {
					s.say(liar, r, &wire.Prepare{Offer: offer, Batch: filler})
				}
			}
		}
		votes, mark := &wire.Accept{View: view, DigestRange: slots}, wire.Claim{Epoch: s.members.Epoch, Point: head}
		s.say(liar, proxies[len(proxies)-1], votes)
		s.after(5*time.Millisecond, func() {
			for _, denial := range denials {
				s.pass(denial)
			}
			denials = nil
			for _, r := range s.replicas {
				if r.private() {
					s.say(liar, r, &wire.Commit{DigestRange: slots})
				} else if r != liar {
					s.say(liar, r, &wire.MarkVote{Claim: mark, Signature: s.signer(liar).Sign(&mark)})
					s.say(liar, r, votes)
				}
			}
		})
		if s.view().View == view {
			s.after(every, burst)
		}
	}
	burst()
}
