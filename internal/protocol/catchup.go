package protocol

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/fetch"
	"github.com/seemore-smr/seemore/internal/wire"
)

// catchUp is the state of getting what this replica lacks. The core says what that is, and works
// it out afresh whenever it may have changed. Package fetch decides whom to ask, and when.
type catchUp struct {
	scheduler *fetch.Scheduler
	wants     []fetch.Want
	stale     bool // wants may be out of date
	route     fetch.Route
	goals     []goal // by peer
}

// goal is how far one replica should hold the log.
type goal struct {
	mark wire.Mark // believed
	// When nobody could supply the log up to that mark, and up to the one in its VIEW-CHANGE.
	markFailedAt, viewChangeFailedAt instant
}

func newCatchUp(shape cluster.Shape, timeout time.Duration) catchUp {
	untried := goal{markFailedAt: never, viewChangeFailedAt: never}
	return catchUp{scheduler: fetch.NewScheduler(shape, timeout), goals: slices.Repeat([]goal{untried}, shape.Size())}
}

func (u *catchUp) noteMark(r wire.Replica, mark wire.Mark) {
	if mark.Slot > u.goals[r].mark.Slot {
		u.goals[r].mark = mark
	}
}

// restart forgets the route and its failures, when a snapshot has taken the log's place.
func (u *catchUp) restart() {
	u.route = fetch.Route{}
	u.forgetFailures()
}

func (u *catchUp) forgetFailures() {
	for i := range u.goals {
		u.goals[i].markFailedAt, u.goals[i].viewChangeFailedAt = never, never
	}
}

// fetchWindows is how far ahead of its log a replica fetches batches, in windows. That many slots
// can arrive in each round trip.
const fetchWindows = 8

// refetch has the next Flush work out again what is missing.
func (c *Core) refetch() { c.catchUp.stale = true }

// fetchMissing lists what is missing, the most urgent first, and sends the requests that are due.
func (c *Core) fetchMissing() {
	u := &c.catchUp
	if !u.stale {
		return
	}
	u.stale, u.wants = false, u.wants[:0]
	if !c.diskBehind() {
		c.wantOffered()
		c.wantLog()
		c.wantInheritable()
	}
	u.wants = c.wantSnapshot(u.wants)
	if len(u.wants) == 0 && u.scheduler.Len() == 0 {
		return
	}
	near := c.publics
	if c.private(c.self) {
		near = c.privates
	}
	peers := fetch.Peers{InReach: c.hears(), Near: near, RoundTrip: c.credibleRoundTrip, Holders: c.likelyHolders}
	asks, unavailable := u.scheduler.Plan(c.now, peers, u.wants)
	for _, ask := range asks {
		c.sendTo(ask.From, &wire.Fetch{Item: ask.Item})
	}
	for _, item := range unavailable {
		c.onUnavailable(item)
	}
}

// wantBatch reports whether to go on to later batches, which is of no use if this one is pruned.
func (c *Core) wantBatch(n wire.Slot, digest wire.Digest) bool {
	item := wire.Item{Kind: wire.ItemBatch, Slot: n, Digest: digest}
	c.catchUp.wants = append(c.catchUp.wants, fetch.Want{Item: item})
	return !c.catchUp.scheduler.Pruned(item)
}

// wantInheritable asks for the batches that VIEW-CHANGE messages name, a pipeline's worth for each
// sender. The shares keep a liar's names from crowding out the rest.
func (c *Core) wantInheritable() {
	if c.leading == nil {
		return
	}
	for r := range c.others.All() {
		m := c.viewChangeOf(r)
		if m == nil || m.Mark.Slot > c.committed() {
			continue
		}
		room := max(c.limits.Pipeline, 4)
		for _, cert := range m.Certificates {
			if room > 0 && c.lacksCertified(cert) {
				c.wantBatch(cert.Slot, cert.Digest)
				room--
			}
		}
	}
}

// wantOffered asks for the batches that votes are waiting for.
func (c *Core) wantOffered() {
	if !c.voters().Has(c.self) {
		return
	}
	for n := c.mark.Slot + 1; n <= min(c.normal.highestOffer, c.mark.Slot+c.limits.Window); n++ {
		v := c.offered(n)
		if v == nil || v.refused || !c.lacksOffered(n, v) {
			continue
		}
		if n < c.view.FirstFree || c.graceOver(v.offeredAt) && !c.stillInStream(n, v.offeredAt) {
			c.wantBatch(n, v.offer.Digest)
		}
	}
}

// wantLog asks for the batches of decided slots, and then for the digests that decide the next.
func (c *Core) wantLog() {
	if c.ended() {
		return
	}
	urgent := !c.active() || c.behind()
	for n := c.committed() + 1; n <= c.committed()+fetchWindows*c.limits.Window; n++ {
		if digest, found := c.catchUp.route.Digest(n); found {
			c.setDecided(n, digest)
		}
		s := c.slots[n]
		if s == nil || s.decided == nil {
			if urgent || n == c.committed()+1 {
				c.wantDigests(n-1, urgent)
			}
			return
		}
		if s.batch(*s.decided) != nil {
			continue
		}
		overdue := urgent || n < c.normal.highestOffer || c.graceOver(s.decidedAt)
		if overdue && !c.stillInStream(n, s.decidedAt) && !c.wantBatch(n, *s.decided) {
			return
		}
	}
}

// decidedThrough returns the slot up to which the digests are known.
func (c *Core) decidedThrough() wire.Slot {
	n := c.committed()
	for s := c.slots[n+1]; s != nil && s.decided != nil; s = c.slots[n+1] {
		n++
	}
	return n
}

// wantDigests asks for the next page on the route from the known digests to a believed mark.
func (c *Core) wantDigests(known wire.Slot, urgent bool) {
	route := &c.catchUp.route
	if _, aimed := route.Goal(known); !aimed {
		target := c.target()
		if target.Slot <= known || !urgent && !c.graceOver(c.suspicion.progressAt) {
			return
		}
		route.Aim(target)
	}
	c.catchUp.wants = append(c.catchUp.wants, route.Next(known, c.limits.DigestPage))
}

// graceOver reports whether something that is probably on its way has had time to arrive.
func (c *Core) graceOver(since instant) bool { return c.since(since) >= c.heartbeatInterval()/2 }

// stillInStream reports whether a slot's batch is probably queued behind those that the primary is
// sending now. News of a commit is small, and overtakes it on a thin link. Fetching the batch would
// send it over that link twice. An untrusted primary could send anything to be waited for, so it
// is held to the pace of the other sources, like any that is asked for an item.
func (c *Core) stillInStream(n wire.Slot, since instant) bool {
	awaited := c.active() && n > c.normal.lastPrepare && n >= c.view.FirstFree && c.votable(n)
	if !awaited {
		return false
	}
	p := &c.peers[c.view.Primary]
	// A trusted primary's frames arrive in order. So the proposal is coming, however long the queue,
	// until a heartbeat arrives that was sent after it. Fetching would double the traffic, and so keep
	// the queue from draining.
	if c.trustedPrimary() {
		overtaken := p.beat.Committed >= n || p.beat.Echo > since || p.beat.Echo == 0
		return !overtaken && !c.givenUp(c.view.Primary)
	}
	ahead := int(n - max(c.normal.lastPrepare, c.committed()))
	wait := c.broadcastTime(ahead * c.catchUp.scheduler.BatchBytes())
	wait = min(wait, c.catchUp.scheduler.LateAfter(c.view.Primary, ahead))
	return c.since(p.dataAt) <= c.timeout()/2 && c.since(since) < min(wait, 4*c.timeout())
}

// worthTrying reports whether it is time to aim again at something that nobody could supply.
func (c *Core) worthTrying(failedAt instant) bool { return c.since(failedAt) > 2*c.timeout() }

// target returns the mark to aim at: the highest that has not just failed. Each peer's is kept,
// because a liar can show a true mark whose log only a dead replica holds.
func (c *Core) target() (best wire.Point) {
	for r := range c.others.All() {
		g := &c.catchUp.goals[r]
		if c.worthTrying(g.markFailedAt) && g.mark.Slot > best.Slot {
			best = g.mark.Point
		}
		if m := c.received[r].message; m != nil && c.worthTrying(g.viewChangeFailedAt) && m.Mark.Slot > best.Slot {
			best = m.Mark.Point
		}
	}
	return best
}

// behind reports whether the cluster has gone on without this replica.
func (c *Core) behind() bool {
	for r := range c.others.All() {
		if g := &c.catchUp.goals[r]; g.mark.Slot > c.committed()+c.limits.MarkInterval && c.worthTrying(g.markFailedAt) {
			return true
		}
	}
	return c.transfer.snapshot != nil && c.transfer.snapshot.Checkpoint.Slot > c.committed()
}

// likelyHolders returns the replicas that by their own word should have an item.
func (c *Core) likelyHolders(item wire.Item) wire.Set {
	return c.othersWhere(func(r wire.Replica, p *peer) bool {
		switch m := c.received[r].message; {
		case c.caught(r):
			return false
		case item.Kind == wire.ItemManifest, item.Kind == wire.ItemChunk:
			return max(p.beat.Stable, c.transfer.offers[r].Slot) >= item.Slot
		case max(p.beat.Committed, c.catchUp.goals[r].mark.Slot) >= item.Slot:
			return true
		case m != nil:
			return slices.ContainsFunc(m.Certificates, func(x wire.Certificate) bool { return x.Digest == item.Digest })
		}
		return c.active() && item.Kind == wire.ItemBatch && c.hasProposal(r, item.Slot, item.Digest)
	})
}

// hasProposal reports whether a replica has made or voted for a proposal of the current view.
func (c *Core) hasProposal(r wire.Replica, n wire.Slot, digest wire.Digest) bool {
	if r == c.view.Primary || n < c.view.FirstFree && r == c.leader(c.view.View) {
		return true
	}
	if s := c.slots[n]; s != nil && s.claims.of(digest).Has(r) {
		return true
	}
	v := c.voting(n)
	return v != nil && (v.accepts.of(digest).Has(r) || v.endorsing.has(r))
}

// onSupply takes an answer to a Fetch. Only data that matches the digest asked for is used.
func (c *Core) onSupply(from wire.Replica, m *wire.Supply) {
	verdict := c.catchUp.scheduler.Answer(c.now, from, m)
	if verdict == fetch.Unasked {
		return
	}
	c.refetch()
	if verdict == fetch.False {
		c.blame(from, WrongHash, m.Slot)
	}
	switch {
	case verdict != fetch.Supplied:
		if c.catchUp.scheduler.Pruned(m.Item) {
			c.onPruned(m.Item)
		}
	case m.Kind == wire.ItemBatch:
		c.gotBatch(m.Item, m.Data)
	case m.Kind == wire.ItemDigests:
		if first := c.catchUp.route.Add(m.Item, m.Data, c.decidedThrough()); c.history.contradicts(first) {
			c.forked(first.Slot)
		}
	default:
		c.gotSnapshotPart(m.Item, m.Data)
	}
}

func (c *Core) gotBatch(item wire.Item, data []byte) {
	// Answers that were asked for before the disk fell behind get as much room again.
	if (item.Slot > c.committed() || c.votable(item.Slot)) && c.disk.backlogBytes < 2*c.limits.UnsyncedBytes {
		c.takeBatch(item.Slot, item.Digest, data)
		c.step(item.Slot)
	}
}

// onPruned takes note that an honest replica no longer has an item, and looks for a later checkpoint.
func (c *Core) onPruned(item wire.Item) {
	switch item.Kind {
	case wire.ItemBatch:
		if item.Slot > c.committed() && c.slots[item.Slot].isDecidedAs(item.Digest) {
			c.transfer.noteLogGone()
		}
	case wire.ItemDigests:
		if wire.Slot(item.Index) < c.committed() {
			c.catchUp.route.Rebase() // what the page lacks may be only slots that this replica has by now
		} else {
			c.transfer.noteLogGone()
		}
	case wire.ItemManifest, wire.ItemChunk:
		movedOn := c.othersWhere(func(r wire.Replica, p *peer) bool { return c.fresh(r) && p.beat.Stable > item.Slot })
		if movedOn.Believed(c.shape) {
			c.transferFailed(item.Slot)
		}
	}
	c.refetch()
}

// onUnavailable takes note that no replica in reach supplies an item.
func (c *Core) onUnavailable(item wire.Item) {
	c.onPruned(item)
	switch item.Kind {
	case wire.ItemBatch:
	case wire.ItemDigests:
		c.abandonRoute()
	case wire.ItemManifest, wire.ItemChunk:
		c.transferFailed(item.Slot)
	}
}

// abandonRoute gives the marks that it led to a rest, so that a lower one is tried.
func (c *Core) abandonRoute() {
	mark, aimed := c.catchUp.route.Goal(c.committed())
	if !aimed {
		return
	}
	for i := range c.catchUp.goals {
		g := &c.catchUp.goals[i]
		if g.mark.Slot >= mark.Slot {
			g.markFailedAt = c.now
		}
		if m := c.received[i].message; m != nil && m.Mark.Slot >= mark.Slot {
			g.viewChangeFailedAt = c.now
		}
	}
	c.catchUp.route.Abandon()
}

// onFetch answers a peer. The host reads all but a page of digests from disk.
func (c *Core) onFetch(from wire.Replica, item wire.Item) {
	c.retention.noteFetch(from, item)
	answer := &wire.Supply{Item: item}
	if item.Kind == wire.ItemDigests {
		answer.Data = c.history.page(item, c.limits.DigestPage)
	}
	c.host.Serve(from, c.frame(answer))
}
