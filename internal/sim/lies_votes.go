package sim

import (
	"encoding/binary"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// votingLies attack the normal case.
var votingLies = []tactic{
	{name: "votes for everything", steady: true, react: voteAtOnce},
	{name: "votes for rivals", blatant: true, rewrite: voteForRivals},
	{name: "votes in other views", act: voteInOtherViews},
	{name: "false informs", react: informAtOnce, act: informFalsely},
	{name: "equivocation", blatant: true, suits: inPeacock, rewrite: equivocate},
	{name: "another offer after a restart", blatant: true, suits: inPeacock, act: offerAcrossRestart},
	{name: "skipped and reused slots", suits: inPeacock, rewrite: moveOffer},
	{name: "forged requests", blatant: true, rewrite: proposeForgery, act: func(l liar, to *replica) {
		l.tell(to, &wire.Forward{Request: l.forgedRequest()})
	}},
	{name: "forged offers and endorsements", blatant: true, rewrite: forgeEndorsement, react: forgeOffer},
	{name: "false accusations", blatant: true, react: accuseFalsely},
	{name: "messages of another role", act: actOutOfRole},
	{name: "false replies", steady: true, rewrite: falsifyReply, react: replyAtOnce},
}

func single(n wire.Slot, digest wire.Digest) wire.DigestRange {
	return wire.DigestRange{First: n, Digests: []wire.Digest{digest}}
}

// voteAtOnce keeps no promise and stores nothing.
func voteAtOnce(l liar, from endpoint, message wire.Message) {
	switch m := message.(type) {
	case *wire.Prepare:
		l.back(m.Offer, func(*replica) bool { return true })
	case *wire.Confirm:
		l.tell(from, &wire.Confirmed{ReadRound: m.ReadRound})
	}
}

// back sends a liar's votes for an offer to those of its view's counters that it picks.
func (l liar) back(offer wire.Offer, picks func(*replica) bool) {
	header := l.header(offer.View)
	if header == nil {
		return
	}
	for r := range l.honest() {
		position, _ := l.members.Position(r.member.Key)
		if !picks(r) || position != header.Primary && !header.Proxies.Has(position) {
			continue
		}
		if header.Policy.Mode == cluster.Peacock {
			l.tell(r, &wire.Endorse{Offer: offer, Endorsement: l.sign(wire.Endorsement(offer.Proposal))})
		}
		l.tell(r, &wire.Accept{View: offer.View, DigestRange: single(offer.Slot, offer.Digest)})
	}
}

func voteForRivals(l liar, _ endpoint, message wire.Message) wire.Message {
	if m, ok := message.(*wire.Accept); ok {
		return &wire.Accept{View: m.View, DigestRange: single(m.First, l.rival(m.First))}
	}
	return message
}

// voteInOtherViews votes for what was proposed, in views where it was not.
func voteInOtherViews(l liar, to *replica) {
	s := to.process.core.Status()
	if known := l.certificates[s.Committed.Slot+1]; len(known) > 0 {
		cert := pick(l.world.rng, known...)
		l.tell(to, &wire.Accept{View: pick(l.world.rng, cert.View, s.Promised-1, s.Promised+1), DigestRange: single(cert.Slot, cert.Digest)})
	}
}

// informAtOnce calls a proposal committed, which cannot be told from the truth if it commits later.
func informAtOnce(l liar, _ endpoint, message wire.Message) {
	if m, ok := message.(*wire.Prepare); ok {
		for r := range l.honest() {
			if l.favors(r) {
				l.tell(r, &wire.Commit{DigestRange: single(m.Slot, m.Digest)})
			}
		}
	}
}

func informFalsely(l liar, to *replica) {
	n := to.process.core.Status().Committed.Slot + 3
	news := &wire.Commit{DigestRange: single(n, l.rival(n))}
	for accomplice := range l.coalition() {
		accomplice.tell(to, news)
	}
}

func (l liar) offer(p wire.Proposal) wire.Offer {
	return wire.Offer{Proposal: p, Signature: l.sign(wire.Endorsement(p))}
}

// equivocate tells each side its own offer, and all liars back each on its side.
func equivocate(l liar, to endpoint, message wire.Message) wire.Message {
	m, ok := message.(*wire.Prepare)
	if !ok || l.favors(to) {
		return message
	}
	at := place{view: m.View, slot: m.Slot}
	rival, told := l.rivalOffers[at]
	if !told {
		rival = l.offer(wire.Proposal{View: m.View, Slot: m.Slot, Digest: l.rival(m.Slot)})
		l.rivalOffers[at] = rival
	}
	for accomplice := range l.coalition() {
		accomplice.back(rival, func(r *replica) bool { return r == to })
	}
	return &wire.Prepare{Offer: rival, Batch: l.batches[rival.Digest]}
}

// offerAcrossRestart has one proxy endorse a batch that gets no certificate, and offers it another
// for the slot once it has restarted. The adversary picks the moment of that crash.
func offerAcrossRestart(l liar, to *replica) {
	w, before := l.world, to.process
	s := before.core.Status()
	if w.net.healed || !s.Active || s.View.Primary != l.self() || !s.View.Proxies.Has(s.Self) || w.chance(0.7) {
		return
	}
	tell := func(batch []byte) {
		proposal := wire.Proposal{View: s.View.View, Slot: s.Mark + w.plan.Core.Window, Digest: l.keep(batch)}
		l.tell(to, &wire.Prepare{Offer: l.offer(proposal), Batch: batch})
	}
	batch := l.replayed()
	tell(batch)
	w.after(4*(w.plan.Latency+w.plan.SyncTime), func() {
		if to.process == before && !w.net.healed {
			to.stop(true)
			to.start()
			tell(slices.Concat(batch, batch))
		}
	})
}

// moveOffer leaves a gap in the log, or proposes in a slot that the view has inherited.
func moveOffer(l liar, _ endpoint, message wire.Message) wire.Message {
	m, ok := message.(*wire.Prepare)
	if !ok || l.header(m.View) == nil {
		return message
	}
	moved := m.Proposal
	switch m.Digest[0] % 8 { // so that all are told the same
	case 0:
		moved.Slot += l.world.plan.Core.Window - 1
	case 1:
		moved.Slot = l.header(m.View).FirstFree - 1
	default:
		return message
	}
	return &wire.Prepare{Offer: l.offer(moved), Batch: m.Batch}
}

func proposeForgery(l liar, to endpoint, message wire.Message) wire.Message {
	m, ok := message.(*wire.Prepare)
	if !ok {
		return message
	}
	at := place{view: m.View, slot: m.Slot}
	rival, told := l.rivalOffers[at]
	if !told {
		batch := slices.Concat(m.Batch, l.forgedRequest())
		if l.world.chance(0.1) {
			batch = batch[:len(batch)-1]
		}
		rival = l.offer(wire.Proposal{View: m.View, Slot: m.Slot, Digest: l.keep(batch)})
		l.rivalOffers[at] = rival
	}
	for accomplice := range l.coalition() {
		accomplice.back(rival, func(r *replica) bool { return r == to })
	}
	return &wire.Prepare{Offer: rival, Batch: l.batches[rival.Digest]}
}

// forgeEndorsement signs the right proposal as another kind of statement.
func forgeEndorsement(l liar, _ endpoint, message wire.Message) wire.Message {
	if m, ok := message.(*wire.Endorse); ok {
		return &wire.Endorse{Offer: m.Offer, Endorsement: l.sign(wire.TrustedPrepare(m.Proposal))}
	}
	return message
}

// forgeOffer puts words in an honest primary's mouth.
func forgeOffer(l liar, _ endpoint, message wire.Message) {
	if m, ok := message.(*wire.Prepare); ok && l.world.chance(0.3) {
		l.back(l.offer(wire.Proposal{View: m.View, Slot: m.Slot + 1, Digest: l.rival(m.Slot)}), func(r *replica) bool { return !r.private() })
	}
}

// accuseFalsely pairs a true offer with a forged one, with itself, or with one for another slot.
func accuseFalsely(l liar, from endpoint, message wire.Message) {
	m, ok := message.(*wire.Prepare)
	if !ok {
		return
	}
	pair := []wire.Offer{m.Offer, pick(l.world.rng, m.Offer, l.offer(wire.Proposal{View: m.View, Slot: m.Slot, Digest: bogusDigest(m.Slot)}))}
	if before := l.offers[m.Slot-1]; len(before) > 0 && l.world.chance(0.3) {
		pair[1] = wire.Offer{Proposal: before[0].Proposal, Signature: before[0].signatures[0].Signature}
	}
	if l.world.chance(0.5) {
		slices.Reverse(pair)
	}
	if to := l.world.anyReplica(); to != from && !to.lying {
		l.tell(to, &wire.Accuse{First: pair[0], Second: pair[1]})
	}
}

// actOutOfRole says what only a primary or a private replica may say.
func actOutOfRole(l liar, to *replica) {
	w, s := l.world, to.process.core.Status()
	view, n, batch := max(s.Promised, 0), s.Committed.Slot+1+wire.Slot(w.rng.IntN(3)), l.replayed()
	ticket := wire.Ticket{Boot: to.process.run, Number: to.process.reads}
	l.tell(to, pick[wire.Message](w.rng,
		&wire.Prepare{Offer: l.offer(wire.Proposal{View: view, Slot: n, Digest: l.keep(batch)}), Batch: batch},
		&wire.ReadIndex{Ticket: ticket, View: view},
		&wire.ReadAsk{Ticket: ticket},
		&wire.Confirm{ReadRound: wire.ReadRound{View: view, Number: 1}},
		&wire.Refuse{Incarnation: to.incarnation},
	))
}

// falseReply is the same from every liar.
func falseReply(sequence uint64) *wire.Reply {
	if sequence%4 == 0 {
		return &wire.Reply{Sequence: sequence, Outcome: wire.OutcomeMalformed}
	}
	return &wire.Reply{Sequence: sequence, Outcome: wire.OutcomeDone, Results: wire.AppendResult(nil, binary.BigEndian.AppendUint64(nil, 0))}
}

func falsifyReply(l liar, _ endpoint, message wire.Message) wire.Message {
	switch m := message.(type) {
	case *wire.Reply:
		return falseReply(m.Sequence)
	case *wire.Notice:
		return &wire.Notice{View: m.View + 1000, Mode: cluster.Peacock, Primary: l.signAll(wire.Endorsement{})[0].Signer}
	}
	return message
}

func replyAtOnce(l liar, from endpoint, message wire.Message) {
	switch m := message.(type) {
	case *wire.Submit:
		if r, err := wire.ParseRequest(m.Request); err == nil {
			l.tell(from, falseReply(r.Sequence))
		}
	case *wire.Query:
		l.tell(from, &wire.Answer{Reply: *falseReply(m.Sequence)})
	}
}
