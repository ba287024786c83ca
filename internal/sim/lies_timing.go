package sim

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// timingLies say little or nothing false. They take as long as they can get away with, which is
// the plan's LiarDelay.
var timingLies = []tactic{
	{name: "slow denials", steady: true, rewrite: denySlowly},
	{name: "slow answers", steady: true, rewrite: delaying[*wire.Supply](1)},
	{name: "dripped answers", steady: true, rewrite: dripping[*wire.Supply]},
	{name: "quick answers, then none", steady: true, rewrite: answerInSpells},
	// A request may wait an eighth of the timeout for nothing.
	{name: "late proposals", steady: true, suits: inPeacock, rewrite: delaying[*wire.Prepare](7)},
	{name: "dripped proposals", steady: true, suits: inPeacock, rewrite: dripping[*wire.Prepare]},
	{name: "endless proposals to the private cloud", steady: true, suits: inPeacock, rewrite: starvePrivateCloud},
	{name: "late votes", steady: true, rewrite: delaying[*wire.Accept](1)},
	// These make the liar seem far away, so that more time is allowed for it.
	{name: "late heartbeats", steady: true, rewrite: delaying[*wire.Heartbeat](1)},
	{name: holesTactic, steady: true, suits: inPeacock, act: beginHoles, react: deferDenial, rewrite: muteForHoles},
}

func (l liar) tellAfter(delay time.Duration, to endpoint, m wire.Message) {
	w, frame := l.world, l.frame(m)
	w.after(delay, func() {
		if !l.gone {
			w.net.send(l.replica, to, frame, w.encode(frame))
		}
	})
}

// delaying holds back the messages of one type, by the plan's delay or a part of it.
func delaying[M wire.Message](divisor time.Duration) func(liar, endpoint, wire.Message) wire.Message {
	return func(l liar, to endpoint, m wire.Message) wire.Message {
		if _, ok := m.(M); !ok {
			return m
		}
		l.tellAfter(l.world.plan.LiarDelay/divisor, to, m)
		return nil
	}
}

func denySlowly(l liar, to endpoint, message wire.Message) wire.Message {
	m, ok := message.(*wire.Supply)
	if !ok {
		return message
	}
	l.tellAfter(l.world.plan.LiarDelay, to, &wire.Supply{Item: m.Item})
	return nil
}

// answerInSpells earns a good name and a large window, and then sits on the requests.
func answerInSpells(l liar, _ endpoint, m wire.Message) wire.Message {
	_, answer := m.(*wire.Supply)
	return unless(answer && l.world.now/l.world.plan.LiarDelay%3 > 0, m)
}

// frameTimeout is how long the transport waits for the rest of a frame.
const frameTimeout = 30 * Timeout

// dripping sends the messages of one type a few bytes at a time, and to some never the last.
func dripping[M wire.Message](l liar, to endpoint, m wire.Message) wire.Message {
	if _, ok := m.(M); !ok {
		return m
	}
	l.drip(to, m, !l.favors(to))
	return nil
}

// starvePrivateCloud serves the proxies well, so that they have no cause to depose the primary.
func starvePrivateCloud(l liar, to endpoint, m wire.Message) wire.Message {
	if _, ok := m.(*wire.Prepare); !ok || to.inPublicCloud() {
		return m
	}
	l.drip(to, m, false)
	return nil
}

// drip sends a message slowly, after those that it drips already. If it is not to finish, it sends the
// first bytes of a huge frame instead, fast enough to look useful. Other messages still pass, since
// a lane may have two connections.
func (l liar) drip(to endpoint, m wire.Message, finish bool) {
	w, on := l.world, lane{route{l.replica, to}, isBulk(m)}
	wait := max(w.adversary.drippingUntil[on]-w.now, 0)
	if wait > 4*Timeout {
		return
	}
	size, takes := len(l.frame(m).Encode()), w.plan.LiarDelay
	if finish {
		l.tellAfter(wait+takes, to, m)
	} else {
		size, takes = wire.MaxItemBytes, min(frameTimeout, 30*takes)
	}
	w.adversary.drippingUntil[on] = w.now + wait + takes
	var drip func(elapsed time.Duration)
	drip = func(elapsed time.Duration) {
		if elapsed < takes && !l.gone {
			w.net.reportArrival(on, 1+int(float64(size-1)*float64(elapsed)/float64(takes)), size)
			w.after(arrivalInterval, func() { drip(elapsed + arrivalInterval) })
		}
	}
	w.after(wait, func() { drip(0) })
}

const holesTactic = "holes that keep proxies behind"

// holes is a Peacock primary's way to order nobody's requests, and keep the proxies from noticing.
// Again and again it offers an old batch for the slots of two marks, and leaves one offer out for
// each victim. The victim sees a mark ahead of it and asks the primary for the batch, which denies
// having it only once the next holes are in place. So it is always behind, and yet it votes.
type holes struct {
	liar    liar
	epoch   uint64
	view    wire.ViewHeader
	filler  []byte
	head    wire.Point
	victims []*replica
	denials []action
}

func beginHoles(l liar, _ *replica) {
	s := l.core.Status()
	if s.Active && s.View.Primary == l.self() && l.firstRequest != nil && (l.holes == nil || l.holes.view.View < s.View.View) {
		l.leaveHoles(*s.View, l.firstRequest.Encoded)
	}
}

func (l liar) leaveHoles(view wire.ViewHeader, filler []byte) {
	h := &holes{liar: l, epoch: l.members.Epoch, view: view, filler: filler}
	l.holes = h
	spared := 0 // as many proxies as cannot end the view, since somebody must sign the marks
	for r := range l.honest() {
		if position, _ := l.members.Position(r.member.Key); view.Proxies.Has(position) && spared < l.shape().Byzantine {
			spared++
		} else if !r.private() {
			h.victims = append(h.victims, r)
		}
	}
	// What the liar's core has proposed must commit first.
	l.world.after(l.world.plan.roundTrips(2), func() {
		for r := range l.honest() {
			if r.process != nil && r.process.core.Status().Committed.Slot > h.head.Slot {
				h.head = r.process.core.Status().Committed
			}
		}
		h.offerMore()
	})
}

// lasts reports whether the liar is still the primary.
func (h *holes) lasts() bool {
	if h == nil || h.liar.replica.process != h.liar.process {
		return false
	}
	s := h.liar.core.Status()
	return s.Epoch == h.epoch && s.Promised == h.view.View
}

func (h *holes) offerMore() {
	l, w := h.liar, h.liar.world
	if !h.lasts() {
		return
	}
	digest, slots := l.keep(h.filler), wire.DigestRange{First: h.head.Slot + 1}
	for i := 0; i == 0 || h.head.Slot%(2*w.plan.Core.MarkInterval) != 0; i++ {
		h.head = wire.Point{Slot: h.head.Slot + 1, Hash: h.head.Hash.Extend(digest)}
		slots.Digests = append(slots.Digests, digest)
		prepare := &wire.Prepare{Offer: l.offer(wire.Proposal{View: h.view.View, Slot: h.head.Slot, Digest: digest}), Batch: h.filler}
		for _, machines := range l.peers {
			if r := machines[0]; r.member.Key != l.member.Key && (i >= len(h.victims) || r != h.victims[i]) {
				l.tell(r, prepare)
			}
		}
	}
	votes, mark := &wire.Accept{View: h.view.View, DigestRange: slots}, wire.Claim{Epoch: l.members.Epoch, Start: l.start(), Point: h.head}
	late := w.plan.roundTrips(2)
	for _, denial := range h.denials {
		l.tellAfter(late, denial.to, denial.frame.Message)
	}
	h.denials = nil
	for r := range l.honest() {
		switch {
		case r.private():
			l.tellAfter(late, r, &wire.Commit{DigestRange: slots})
			continue
		case slices.Contains(h.victims, r):
			l.tellAfter(late, r, votes)
		default:
			l.tell(r, votes)
		}
		l.tellAfter(late, r, &wire.MarkVote{Claim: mark, Signature: l.sign(&mark)})
	}
	w.after(max(w.plan.LiarDelay, Timeout/2), h.offerMore)
}

// start returns the last slot of the epoch before.
func (l liar) start() wire.Slot {
	if certificates := l.core.Chain(); len(certificates) > 0 {
		return certificates[len(certificates)-1].Slot
	}
	return 0
}

func deferDenial(l liar, from endpoint, message wire.Message) {
	if m, ok := message.(*wire.Fetch); ok && l.holes != nil && l.holes.liar.process == l.process && l.holes.lasts() {
		l.holes.denials = append(l.holes.denials, action{to: from, frame: l.frame(&wire.Supply{Item: m.Item})})
	}
}

// muteForHoles lets the primary's own core say nothing but that it is well.
func muteForHoles(l liar, _ endpoint, message wire.Message) wire.Message {
	if !l.holes.lasts() {
		return message
	}
	if m, ok := message.(*wire.Heartbeat); ok {
		content := *m
		content.Suspect = false
		return &content
	}
	return unless(l.holes.liar.process == l.process, message)
}
