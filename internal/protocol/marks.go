package protocol

import (
	"cmp"
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// marks move the window. Below its mark a replica neither votes nor reports.
type marks struct {
	mark     wire.Mark      // adopted: it and the log up to it are on disk
	adopting *wire.Mark     // on its way to disk
	ahead    []wire.Mark    // believed and within reach, by slot
	attested *wire.MarkVote // this replica's latest plain mark
}

// The two lists of a peer's attests.
const (
	plainAttests = iota
	checkpointAttests
)

// keptAttests bounds each list. Replicas that drift further apart than this are shown whole marks.
const keptAttests = 4

func attestList(claim *wire.Claim) int {
	if claim.IsCheckpoint() {
		return checkpointAttests
	}
	return plainAttests
}

func (c *Core) latestMark() wire.Mark {
	if c.adopting != nil {
		return *c.adopting
	}
	return c.mark
}

// raisesMark reports whether adopting a mark at this slot would be a step forward.
func (c *Core) raisesMark(n wire.Slot) bool {
	latest := c.latestMark()
	return n > latest.Slot || latest.Epoch != c.members.Epoch
}

// mayAttest keeps this epoch's signatures off earlier slots, where a view could start from them.
func (c *Core) mayAttest(n wire.Slot) bool { return c.knowsStart && n >= c.start }

// attestCommitted signs the last multiple of the interval that is committed.
func (c *Core) attestCommitted() {
	// Only private replicas move a sealed cluster's window. A lying primary could otherwise fill
	// the log faster than they can follow, and then nobody answers clients or takes checkpoints.
	if c.witness() {
		return
	}
	n := c.committed() - c.committed()%c.limits.MarkInterval
	if c.attested != nil && c.attested.Slot == n {
		return
	}
	hash, known := c.history.hash(n)
	if !known || n == 0 || !c.mayAttest(n) || !c.raisesMark(n) || c.behind() {
		return
	}
	c.announce(c.everyone) // so that nobody takes the mark for a sign of being behind
	c.attested = c.attest(wire.Claim{Epoch: c.members.Epoch, Start: c.start, Point: wire.Point{Slot: n, Hash: hash}})
}

func (c *Core) attest(claim wire.Claim) *wire.MarkVote {
	own := &wire.MarkVote{Claim: claim}
	own.Signature = c.signer.Sign(&own.Claim)
	c.send(c.everyone, own)
	c.noteAttest(c.self, own)
	return own
}

func (c *Core) onMarkVote(from wire.Replica, m *wire.MarkVote) {
	if m.Epoch != c.members.Epoch || !c.wantsAttest(from, &m.Claim) {
		return
	}
	switch {
	case !c.private(from) && !c.signedBy(from, &m.Claim, m.Signature):
		c.blame(from, BadSignature, m.Slot)
	case !c.private(from) && c.history.contradicts(m.Point):
		c.blame(from, WrongHash, m.Slot)
	default:
		c.noteAttest(from, m)
	}
}

func (c *Core) wantsAttest(signer wire.Replica, claim *wire.Claim) bool {
	if !claim.IsCheckpoint() && !c.raisesMark(claim.Slot) {
		return false
	}
	kept := c.peers[signer].attests[attestList(claim)]
	if len(kept) == keptAttests && claim.Slot < kept[0].Slot {
		return false
	}
	return !slices.ContainsFunc(kept, func(a *wire.MarkVote) bool { return a.Slot == claim.Slot })
}

// noteAttest keeps a verified signature, and believes its claim once enough replicas share it.
func (c *Core) noteAttest(signer wire.Replica, m *wire.MarkVote) {
	kept := &c.peers[signer].attests[attestList(&m.Claim)]
	*kept = append(slices.DeleteFunc(*kept, func(a *wire.MarkVote) bool { return a.Slot == m.Slot }), m)
	slices.SortFunc(*kept, func(a, b *wire.MarkVote) int { return cmp.Compare(a.Slot, b.Slot) })
	if len(*kept) > keptAttests {
		*kept = slices.Delete(*kept, 0, 1)
	}
	c.states.judge = c.states.judge || m.IsCheckpoint()

	mark, signers := c.gather(&m.Claim)
	if !c.vouch(&m.Claim, signers) {
		return
	}
	for r := range signers.All() {
		c.believeFrom(r, mark)
		// A witness has no snapshot of its own to wait for.
		if p := &c.peers[r]; c.witness() && m.IsCheckpoint() && m.Slot >= p.checkpoint.Slot {
			p.checkpoint = mark
		}
	}
}

// gather returns a claim with all the signatures on it that this replica has.
func (c *Core) gather(claim *wire.Claim) (wire.Mark, wire.Set) {
	mark := wire.Mark{Claim: *claim}
	var signers wire.Set
	for r := range c.everyone.All() {
		for _, a := range c.peers[r].attests[attestList(claim)] {
			if a.Same(claim) {
				mark.Signatures = append(mark.Signatures, wire.Signed{Signer: r, Signature: a.Signature})
				signers = signers.With(r)
			}
		}
	}
	return mark, signers
}

func (c *Core) onMarkProof(from wire.Replica, mark *wire.Mark) {
	p := &c.peers[from]
	news := c.raisesMark(mark.Slot) || mark.IsCheckpoint() && mark.Slot > c.stableInEpoch()
	if mark.Epoch != c.members.Epoch || !news {
		return
	}
	if !c.private(from) && !c.validMark(mark) {
		c.blame(from, BadSignature, mark.Slot)
		return
	}
	c.believeFrom(from, *mark)
	if !mark.IsCheckpoint() {
		return
	}
	// A replica also shows a checkpoint that it has only adopted as a mark, so its stable one comes first.
	aim := mark.Slot <= p.beat.Stable || p.checkpoint.Slot <= c.committed()
	if c.witness() {
		aim = mark.Slot >= p.checkpoint.Slot // a later one may become stable only once this replica stores it
	}
	if aim {
		p.checkpoint = *mark
	}
	for _, s := range mark.Signatures {
		if s.Signer != c.self && c.wantsAttest(s.Signer, &mark.Claim) {
			c.noteAttest(s.Signer, &wire.MarkVote{Claim: mark.Claim, Signature: s.Signature})
		}
	}
}

// believeFrom takes a verified mark whose log a peer should hold.
func (c *Core) believeFrom(r wire.Replica, mark wire.Mark) {
	if p := &c.peers[r]; mark.Slot > p.mark.Slot {
		p.mark = mark
	}
	if mark.Slot > c.committed() {
		c.refetch()
	}
	c.believe(mark)
}

// believe takes a verified mark of this epoch.
func (c *Core) believe(mark wire.Mark) {
	if !c.knowsStart {
		c.start, c.knowsStart = mark.Start, true
		c.attestAgain()
	}
	if !c.raisesMark(mark.Slot) || mark.Slot > c.committed()+c.reach() {
		return
	}
	at, found := slices.BinarySearchFunc(c.ahead, mark.Slot, func(m wire.Mark, n wire.Slot) int { return cmp.Compare(m.Slot, n) })
	if !found {
		c.ahead = slices.Insert(c.ahead, at, mark)
	}
}

// adoptMark takes the highest believed mark that the committed log has reached.
func (c *Core) adoptMark() {
	if c.adopting != nil || c.halted != nil {
		return
	}
	var best *wire.Mark
	consider := func(m *wire.Mark) {
		if m.Epoch == c.members.Epoch && m.Slot <= c.committed() && m.Slot >= c.history.start.Slot &&
			c.raisesMark(m.Slot) && (best == nil || m.Slot > best.Slot) {
			best = m
		}
	}
	for i := range c.ahead {
		consider(&c.ahead[i])
	}
	for i := range c.peers {
		consider(&c.peers[i].mark)
	}
	if best == nil {
		return
	}
	mark := *best
	if c.history.contradicts(mark.Point) {
		c.forked(mark.Slot)
		return
	}
	c.ahead = slices.DeleteFunc(c.ahead, func(m wire.Mark) bool { return m.Slot <= mark.Slot })
	c.adopting = &mark
	c.record(&mark)
	c.afterSync(func() {
		wasJoined := c.joined()
		c.mark, c.adopting = mark, nil
		c.forgetSlots()
		c.offerEntries()
		c.stepAll()
		if !wasJoined {
			c.review = true
			c.report()
			c.beat()
		}
	})
}
