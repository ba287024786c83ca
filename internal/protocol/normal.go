package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// The normal case, for all modes, in the order in which a write passes through it: propose,
// prepare, accept, commit, announce. lion.go, dog.go and peacock.go say who takes each step.

// normal is the state of the normal case, beside what is kept for each slot.
type normal struct {
	highestOffer wire.Slot
	lastPrepare  wire.Slot    // the highest slot that the primary itself has told of
	unsent       []wire.Slot  // accepted since the last flush
	announced    [2]wire.Slot // what the private and the public replicas have been told
}

func (n *normal) leaveView() { n.highestOffer, n.lastPrepare, n.unsent = 0, 0, n.unsent[:0] }

// voting is the vote on a slot in the promised view.
type voting struct {
	view      wire.View
	offer     *wire.Offer
	offeredAt instant
	refused   bool      // the offered batch is invalid
	endorsing endorsing // only in Peacock
	certified bool      // the certificate is in the log
	accepted  bool      // and synced
	accepts   tally
}

// propose fills slots from the pool, as fast as proposer.go allows.
func (c *Core) propose() {
	for c.mayPropose() && c.pool.Peek() != nil && !c.gathering() && c.offSiteAllows() && c.throttleAllows() {
		c.proposeBatch()
	}
}

// proposeBatch gives the next slot to a batch, and sends the PREPARE. A primary signs one batch
// for each slot of its view.
func (c *Core) proposeBatch() {
	requests, data := c.takeRequests()
	proposal := wire.Proposal{View: c.view.View, Slot: c.takeSlot(len(data)), Digest: wire.Hash(data)}
	c.assert(c.voting(proposal.Slot) == nil || c.voting(proposal.Slot).offer == nil, "a slot is proposed once in a view")
	offer := wire.Offer{Proposal: proposal, Signature: c.signer.Sign(c.offerStatement(proposal))}
	// Sending while syncing is safe: after a restart this replica never proposes in this view.
	c.sendPrepare(&wire.Prepare{Offer: offer, Committed: c.newsToCarry(), Batch: data})
	c.hold(offer.Slot, offer.Digest, data, requests, true)
	c.takeOffer(offer)
	c.noteProposed()
}

// sendPrepare leaves the batch out for those that are too far behind to keep it. It would only
// take the link from their catching up.
func (c *Core) sendPrepare(m *wire.Prepare) {
	behind := c.farBehind()
	c.send(c.sendOffSite(c.everyone.Minus(behind), m), m)
	if !behind.Empty() {
		bare := &wire.Prepare{Offer: m.Offer}
		c.send(c.sendOffSite(behind, bare), bare)
	}
}

// onPrepare takes the primary's proposal for a slot. The first offer for a slot is the only one
// that this replica will vote for in the view. A public primary's offer and batch are verified.
func (c *Core) onPrepare(from wire.Replica, m *wire.Prepare) {
	c.onCommit(from, m.Committed)
	ofThisView := c.active() && m.View == c.view.View && from == c.view.Primary
	if !ofThisView || m.Slot < c.view.FirstFree {
		return
	}
	c.normal.lastPrepare = max(c.normal.lastPrepare, m.Slot)
	c.noteData(from, len(m.Batch))
	if !c.votable(m.Slot) {
		c.normal.highestOffer = max(c.normal.highestOffer, min(m.Slot, c.committed()+c.reach()))
		return
	}
	if !c.private(from) && !c.checkOffer(from, m.Offer) {
		return
	}
	v := c.openVoting(m.Slot)
	if v.offer == nil {
		c.setOffer(v, m.Offer)
	}
	needed := len(m.Batch) > 0 && v.offer.Digest == m.Digest && c.lacksOffered(m.Slot, v)
	if needed && !c.diskBehind() {
		if !c.private(from) && wire.Hash(m.Batch) != m.Digest {
			c.blame(from, WrongHash, m.Slot)
			return
		}
		c.takeBatch(m.Slot, m.Digest, m.Batch)
	}
	c.step(m.Slot)
}

// takeOffer starts the vote on a verified offer of the current view.
func (c *Core) takeOffer(offer wire.Offer) {
	if v := c.openVoting(offer.Slot); v.offer == nil {
		c.setOffer(v, offer)
		c.step(offer.Slot)
	}
}

func (c *Core) setOffer(v *voting, offer wire.Offer) {
	v.offer, v.offeredAt = &offer, c.now
	c.normal.highestOffer = max(c.normal.highestOffer, offer.Slot)
}

// lacksOffered reports whether the vote waits for the batch, or for another look at it.
func (c *Core) lacksOffered(n wire.Slot, v *voting) bool {
	if v.certified || v.endorsing.recorded {
		return false
	}
	if c.mustVerifyRequests(n) && !c.history.is(n, v.offer.Digest) {
		b := c.slots[n].batch(v.offer.Digest)
		return b == nil || !b.verified
	}
	return !c.holds(n, v.offer.Digest)
}

// takeBatch stores data whose digest is right, unless an untrusted primary made it up.
func (c *Core) takeBatch(n wire.Slot, digest wire.Digest, data []byte) {
	v := c.offered(n)
	offered := c.active() && v != nil && v.offer.Digest == digest
	verify := offered && c.mustVerifyRequests(n)
	requests, err := wire.ParseBatch(data)
	// Also one that does not vote must keep off its disk what the first release could not read.
	untrusted := offered && !c.trustedPrimary() && n >= c.view.FirstFree
	verify = verify || untrusted && c.members.Format == cluster.Format1 && slices.ContainsFunc(requests, wire.Request.NeedsFormat2)
	if err != nil || verify && !c.verifyRequests(requests) {
		if offered {
			v.refused = true
			c.blame(c.view.Primary, BadRequest, n)
		}
		return
	}
	c.hold(n, digest, data, requests, verify)
}

// step takes the vote on a slot as far as it can go. Calling it again does no harm.
func (c *Core) step(n wire.Slot) {
	v := c.voting(n)
	if !c.active() || v == nil || !c.votable(n) {
		return
	}
	switch {
	case v.offer == nil || v.refused || v.certified:
	case c.lacksOffered(n, v):
		c.refetch()
	case n > c.mark.Slot+c.limits.Window:
		// A view change looks no further than a window above the highest mark.
	case c.trustedOffer(n):
		signed := wire.Signed{Signer: c.leader(v.view), Signature: v.offer.Signature}
		c.certify(v, &wire.Certificate{Proposal: v.offer.Proposal, Signatures: []wire.Signed{signed}})
	case c.voters().Has(c.self):
		c.endorse(v)
	}
	c.count(n, v)
}

func (c *Core) stepAll() {
	for n := c.mark.Slot + 1; n <= c.mark.Slot+c.reach(); n++ {
		c.step(n)
	}
}

// certify keeps a certificate whose batch is held, and accepts the slot once both are on disk. That
// is what a commit rests on: each voter can show the pair to any later view change.
func (c *Core) certify(v *voting, certificate *wire.Certificate) {
	n := certificate.Slot
	c.assert(c.active() && certificate.View == c.promise.View, "a replica votes only in the view that it has promised")
	c.assert(c.holds(n, certificate.Digest), "a certificate is kept with its batch")
	v.certified = true
	c.slots.open(n).keep(certificate)
	c.record(certificate)
	if !c.voters().Has(c.self) {
		return
	}
	c.afterSync(func() {
		if c.voting(n) == v {
			v.accepted = true
			v.accepts.add(c.self, certificate.Digest)
			c.normal.unsent = append(c.normal.unsent, n)
			c.count(n, v)
		}
	})
}

// restoreVoting binds a restarted replica to what it endorsed and accepted in the view that it is still in.
func (c *Core) restoreVoting(n wire.Slot, was *recoveredSlot) {
	if offer := was.endorsed; offer != nil && offer.View == c.promise.View {
		v := c.openVoting(n)
		v.offer = offer
		c.restoreEndorsement(v, *offer)
	}
	if cert := was.certificate; cert != nil && cert.View == c.promise.View {
		v := c.openVoting(n)
		if v.offer == nil {
			v.offer = &wire.Offer{Proposal: cert.Proposal, Signature: cert.Signatures[0].Signature}
		}
		v.certified, v.accepted = true, c.voters().Has(c.self)
		if v.accepted {
			v.accepts.add(c.self, cert.Digest)
		}
	}
	if c.voting(n) != nil {
		c.normal.highestOffer = max(c.normal.highestOffer, n)
	}
}

// sendAccepts sends the new votes, one message for each range of slots.
func (c *Core) sendAccepts() {
	slices.Sort(c.normal.unsent)
	c.sendVotes(c.counters(), c.normal.unsent)
	c.normal.unsent = c.normal.unsent[:0]
}

func (c *Core) sendVotes(to wire.Set, slots []wire.Slot) {
	var m *wire.Accept
	for _, n := range slots {
		v := c.voting(n)
		if v == nil || !v.accepted {
			continue
		}
		if m != nil && m.First+wire.Slot(len(m.Digests)) != n {
			c.send(to, m)
			m = nil
		}
		if m == nil {
			m = &wire.Accept{View: v.view, DigestRange: wire.DigestRange{First: n}}
		}
		m.Digests = append(m.Digests, v.offer.Digest)
	}
	if m != nil {
		c.send(to, m)
	}
}

// onAccept counts a replica's votes, of the promised view only. It also keeps those that outrun
// their NEW-VIEW, so who may vote is checked at the count.
func (c *Core) onAccept(from wire.Replica, m *wire.Accept) {
	if m.View != c.promise.View {
		return
	}
	for i, digest := range m.Digests {
		n := m.First + wire.Slot(i)
		if !c.votable(n) {
			continue
		}
		v := c.openVoting(n)
		// A trusted primary knows all that was proposed in its view.
		knowsAll := c.proposesTrusted() && n >= c.view.FirstFree
		if knowsAll && (v.offer == nil || v.offer.Digest != digest) {
			c.blame(from, FalseVote, n)
		}
		v.accepts.add(from, digest)
		c.count(n, v)
	}
}

// count decides a slot that a commit quorum has accepted.
func (c *Core) count(n wire.Slot, v *voting) {
	if !c.active() {
		return
	}
	for _, p := range v.accepts.choices {
		if c.isCommitQuorum(p.voters) {
			if c.learnable(n) && c.slots[n].decided == nil {
				c.noteQuorum(p.voters)
			}
			c.decide(n, p.digest)
		}
	}
}

// onCommit takes COMMIT or INFORM, whatever the view: what is committed stays so. It is believed
// from one private replica, or from m+1 public ones.
func (c *Core) onCommit(from wire.Replica, news wire.DigestRange) {
	for i, digest := range news.Digests {
		switch n := news.First + wire.Slot(i); {
		case c.learnable(n):
			if c.slots.open(n).claims.add(from, digest).Believed(c.shape) {
				c.decide(n, digest)
			}
		case c.history.has(n) && c.history.digest(n) != digest:
			if c.private(from) {
				c.forked(n)
			}
			c.blame(from, WrongHash, n)
			return
		}
	}
}

// decide notes that a slot is committed with a digest.
func (c *Core) decide(n wire.Slot, digest wire.Digest) {
	if c.learnable(n) {
		c.setDecided(n, digest)
	}
}

func (c *Core) setDecided(n wire.Slot, digest wire.Digest) {
	switch s := c.slots.open(n); {
	case s.decided == nil:
		s.decide(digest, c.now)
		if s.batch(digest) == nil || n == c.committed()+1 && c.behind() {
			c.refetch()
		}
	case *s.decided != digest:
		c.forked(n)
	}
}

// advance commits the decided slots whose batches are held, in order.
func (c *Core) advance() {
	for !c.ended() && !c.executionLags() && c.halted == nil {
		n := c.committed() + 1
		s := c.slots[n]
		if s == nil || s.decided == nil {
			return
		}
		b := s.batch(*s.decided)
		if b == nil {
			return
		}
		c.commit(n, b)
	}
}

// commit adds the next slot to the log, and has it executed. The record need not be synced first:
// a quorum has the slot on disk.
func (c *Core) commit(n wire.Slot, b *batch) {
	c.assert(n == c.committed()+1 && !c.ended(), "slots commit in order, and none after an epoch's last")
	c.noteCommitWait()
	c.record(&wire.Committed{After: c.history.head(), Digest: b.digest, Next: b.next})
	c.history.extend(b.digest, b.bytes)
	c.span.endWith(b.next)
	c.noteOwnCommit(n, b)
	c.execute(Apply{c.history.head(), b.digest}, n)
	c.requestsCommitted(n, b.requests, b.bytes)
	c.forgetSlot(n)
	c.progressed()
	if len(c.catchUp.wants) > 0 || c.behind() {
		c.refetch()
	}
	if n%c.limits.MarkInterval == 0 || n == c.span.start {
		c.voteForMark()
	}
	c.voteToEnd()
}

// announce tells each cloud that is among to of the commits that it has not heard of. A replica
// that is far behind could not keep the news, and follows the marks instead.
func (c *Core) announce(to wire.Set) {
	clouds := [...]wire.Set{c.privates, c.publics}
	if c.normal.announced[0] == c.normal.announced[1] && to == c.everyone {
		clouds = [...]wire.Set{c.everyone, {}}
		defer func() { c.normal.announced[1] = c.normal.announced[0] }()
	}
	for i, cloud := range clouds {
		if cloud = cloud.And(to); cloud.Empty() || c.normal.announced[i] == c.committed() {
			continue
		}
		if cloud = cloud.And(c.audience()).Minus(c.farBehind()); !cloud.Empty() {
			c.send(cloud, &wire.Commit{DigestRange: c.newsAfter(c.normal.announced[i])})
		}
		c.normal.announced[i] = c.committed()
	}
}

// skipNews notes that the commits so far need no announcing.
func (c *Core) skipNews() { c.normal.announced = [2]wire.Slot{c.committed(), c.committed()} }

// newsAfter returns the commits after a slot, or the last window of them.
func (c *Core) newsAfter(told wire.Slot) wire.DigestRange {
	window := c.limits.Window
	return c.history.after(max(told, max(c.committed(), window)-window), window)
}
