package protocol

import (
	"cmp"
	"slices"

	"github.com/seemore-smr/seemore/internal/protocol/proof"
	"github.com/seemore-smr/seemore/internal/wire"
)

// marks move the window. Below its mark a replica neither votes nor lists certificates in a view
// change. The paper's stable checkpoint does that job too, but a snapshot is too costly to take
// every few slots. A mark names only the log's running hash, and a checkpoint is a mark with more.
type marks struct {
	mark     wire.Mark   // adopted: it and the log up to it are on disk
	adopting *wire.Mark  // on its way to disk
	ahead    []wire.Mark // believed and within reach, by slot

	ownMarkVote *wire.MarkVote                // this replica's latest for a plain mark
	markVotes   [][voteLists][]*wire.MarkVote // each replica's latest, by subject
}

// The lists of a replica's votes.
const (
	plainVotes = iota
	checkpointVotes
	endVotes
	voteLists
)

// keptMarkVotes bounds each list. Replicas that drift further apart than this are sent whole proofs.
const keptMarkVotes = 4

func newMarks(replicas int, epoch uint64) marks {
	m := marks{markVotes: make([][voteLists][]*wire.MarkVote, replicas)}
	if epoch == proof.FirstEpoch {
		m.mark = proof.Genesis()
	}
	return m
}

func (c *Core) restoreMark(mark wire.Mark) {
	c.mark = mark
	c.span.startAt(mark.Start)
}

func voteList(claim *wire.Claim) int {
	switch {
	case claim.IsCheckpoint():
		return checkpointVotes
	case claim.IsEndMark():
		return endVotes
	}
	return plainVotes
}

// subject returns the slot by which the votes of one list differ. An honest replica has one vote on each.
func subject(claim *wire.Claim) wire.Slot {
	if claim.IsEndMark() {
		return claim.Base.Slot
	}
	return claim.Slot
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

// maySignAt keeps this epoch's marks off earlier slots, where a view could start from them.
func (c *Core) maySignAt(n wire.Slot) bool { return c.span.knowsStart && n >= c.span.start }

// voteForMark signs the last multiple of the interval that is committed. An epoch that does not
// begin with a checkpoint gets its first mark here, at its start.
func (c *Core) voteForMark() {
	// Only private replicas move a sealed cluster's window. A lying primary could otherwise fill
	// the log faster than they can follow, and then nobody answers clients or takes checkpoints.
	if c.witness() {
		return
	}
	n := c.committed() - c.committed()%c.limits.MarkInterval
	if c.endsOnMark() && c.committed() >= c.span.start {
		n = max(n, c.span.start)
	}
	if c.ownMarkVote != nil && c.ownMarkVote.Slot == n {
		return
	}
	hash, known := c.history.hash(n)
	if useful := n > 0 && c.raisesMark(n) && !c.behind(); !known || !useful || !c.maySignAt(n) {
		return
	}
	c.announce(c.everyone) // so that nobody takes the mark for a sign of being behind
	c.ownMarkVote = c.voteForClaim(wire.Claim{Epoch: c.members.Epoch, Start: c.span.start, Point: wire.Point{Slot: n, Hash: hash}})
}

// voteForClaim signs a claim for all to see. For a checkpoint, that is the paper's CHECKPOINT.
func (c *Core) voteForClaim(claim wire.Claim) *wire.MarkVote {
	own := &wire.MarkVote{Claim: claim}
	own.Signature = c.signer.Sign(&own.Claim)
	c.send(c.everyone, own)
	c.noteMarkVote(c.self, own)
	return own
}

// onMarkVote keeps a replica's signature on a claim of this epoch, once it is verified.
func (c *Core) onMarkVote(from wire.Replica, m *wire.MarkVote) {
	if m.Epoch != c.members.Epoch || !c.wantsMarkVote(from, &m.Claim) {
		return
	}
	switch {
	case !c.private(from) && !c.verifier.SignedBy(from, &m.Claim, m.Signature):
		c.blame(from, BadSignature, m.Slot)
	case !c.private(from) && c.history.contradicts(m.Point):
		c.blame(from, WrongHash, m.Slot)
	default:
		c.noteMarkVote(from, m)
	}
}

func (c *Core) wantsMarkVote(signer wire.Replica, claim *wire.Claim) bool {
	if voteList(claim) == plainVotes && !c.raisesMark(claim.Slot) {
		return false
	}
	kept := c.markVotes[signer][voteList(claim)]
	if len(kept) == keptMarkVotes && subject(claim) < subject(&kept[0].Claim) {
		return false
	}
	return !slices.ContainsFunc(kept, func(a *wire.MarkVote) bool { return subject(&a.Claim) == subject(claim) })
}

// noteMarkVote keeps a verified signature, and believes its claim once enough replicas share it.
func (c *Core) noteMarkVote(signer wire.Replica, m *wire.MarkVote) {
	kept := slices.DeleteFunc(c.markVotes[signer][voteList(&m.Claim)], func(a *wire.MarkVote) bool { return subject(&a.Claim) == subject(&m.Claim) })
	kept = append(kept, m)
	slices.SortFunc(kept, func(a, b *wire.MarkVote) int { return cmp.Compare(subject(&a.Claim), subject(&b.Claim)) })
	if len(kept) > keptMarkVotes {
		kept = slices.Delete(kept, 0, 1)
	}
	c.markVotes[signer][voteList(&m.Claim)] = kept
	if voteList(&m.Claim) != plainVotes {
		c.checkpoints.compareSoon()
	}

	mark, signers := c.gather(&m.Claim)
	if !c.verifier.Believed(&m.Claim, signers) {
		return
	}
	for r := range signers.All() {
		c.believeFrom(r, mark)
		// A witness has no snapshot of its own to wait for. And one from before this epoch's first
		// slot may become stable only once the new members have it.
		if m.IsCheckpoint() && (c.witness() || c.endsOnMark() && m.Slot <= m.Start) {
			c.noteHeldCheckpoint(r, mark)
		}
	}
}

// gather returns a claim with all the signatures on it that this replica has.
func (c *Core) gather(claim *wire.Claim) (wire.Mark, wire.Set) {
	mark := wire.Mark{Claim: *claim}
	var signers wire.Set
	for r := range c.everyone.All() {
		for _, a := range c.markVotes[r][voteList(claim)] {
			if a.Same(claim) {
				mark.Signatures = append(mark.Signatures, wire.Signed{Signer: r, Signature: a.Signature})
				signers = signers.With(r)
			}
		}
	}
	return mark, signers
}

// onMarkProof takes a believed mark from a replica that holds its log, or its snapshot. That is how
// one that has missed the votes learns where the cluster stands.
func (c *Core) onMarkProof(from wire.Replica, mark *wire.Mark) {
	news := c.raisesMark(mark.Slot) || mark.IsCheckpoint() && mark.Slot > c.stableInEpoch()
	if mark.Epoch != c.members.Epoch || !news {
		return
	}
	if !c.private(from) && !c.verifier.Mark(mark) {
		c.blame(from, BadSignature, mark.Slot)
		return
	}
	c.believeFrom(from, *mark)
	if !mark.IsCheckpoint() {
		return
	}
	c.noteHeldCheckpoint(from, *mark)
	for _, s := range mark.Signatures {
		if s.Signer != c.self && c.wantsMarkVote(s.Signer, &mark.Claim) {
			c.noteMarkVote(s.Signer, &wire.MarkVote{Claim: mark.Claim, Signature: s.Signature})
		}
	}
}

// believeFrom takes a verified mark whose log a peer should hold.
func (c *Core) believeFrom(r wire.Replica, mark wire.Mark) {
	c.catchUp.noteMark(r, mark)
	if mark.Slot > c.committed() {
		c.refetch()
	}
	c.believe(mark)
}

// believe takes a verified mark of this epoch.
func (c *Core) believe(mark wire.Mark) {
	if !c.span.knowsStart {
		c.span.startAt(mark.Start)
		c.voteForHoldings()
	}
	if !c.raisesMark(mark.Slot) || mark.Slot > c.committed()+c.reach() {
		return
	}
	at, found := slices.BinarySearchFunc(c.ahead, mark.Slot, func(m wire.Mark, n wire.Slot) int { return cmp.Compare(m.Slot, n) })
	if !found {
		c.ahead = slices.Insert(c.ahead, at, mark)
	}
	// Of those that the log has passed only the highest will be adopted. The rest would pile up
	// while the disk is slow with an earlier one.
	for len(c.ahead) > 1 && c.adoptable(&c.ahead[1]) {
		c.ahead = slices.Delete(c.ahead, 0, 1)
	}
}

// adoptable reports whether the committed log has reached a believed mark that is a step forward.
func (c *Core) adoptable(m *wire.Mark) bool {
	inLog := c.history.start.Slot <= m.Slot && m.Slot <= c.committed()
	return m.Epoch == c.members.Epoch && !m.IsInherited() && inLog && c.raisesMark(m.Slot)
}

// adoptMark takes the highest believed mark that the committed log has reached. The certificates
// below it are dropped only once it is on disk, with the log up to it.
func (c *Core) adoptMark() {
	if c.adopting != nil || c.halted != nil {
		return
	}
	var best *wire.Mark
	consider := func(m *wire.Mark) {
		if c.adoptable(m) && (best == nil || m.Slot > best.Slot) {
			best = m
		}
	}
	for i := range c.ahead {
		consider(&c.ahead[i])
	}
	for i := range c.catchUp.goals {
		consider(&c.catchUp.goals[i].mark)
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
			c.reviewSoon()
			c.sendViewChange()
			c.beat()
		}
	})
}
