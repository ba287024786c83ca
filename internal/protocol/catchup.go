package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// route leads from the committed log to a believed mark. A running hash can only be verified
// backwards, so pages of digests are fetched from the mark down until one meets the log.
type route struct {
	anchors []wire.Point     // verified points, the mark first
	page    wire.DigestRange // verified digests that continue the log
}

func batchItem(n wire.Slot, digest wire.Digest) wire.Item {
	return wire.Item{Kind: wire.ItemBatch, Slot: n, Digest: digest}
}

// graceOver reports whether something that is probably on its way has had time to arrive.
func (c *Core) graceOver(since instant) bool { return c.since(since) >= c.heartbeatInterval()/2 }

// worthTrying reports whether it is time to aim again at something that nobody could supply.
func (c *Core) worthTrying(failedAt instant) bool { return c.since(failedAt) > 2*c.timeout() }

// wantReported asks for the batches that reports name, a share for each reporter.
func (c *Core) wantReported() {
	if c.forming == nil {
		return
	}
	for r := range c.others.All() {
		report := c.peers[r].report
		if report == nil || report.View != c.promise.View || report.Mark.Slot > c.committed() {
			continue
		}
		needs := c.needs(maxWantsPerSource / 2)
		for _, cert := range report.Certificates {
			if cert.Slot > c.mark.Slot && !c.holds(cert.Slot, cert.Digest) && !needs.add(batchItem(cert.Slot, cert.Digest)) {
				break
			}
		}
	}
}

// wantOffered asks for the batches that votes are waiting for.
func (c *Core) wantOffered() {
	if !c.voters().Has(c.self) {
		return
	}
	needs := c.needs(maxWantsPerSource)
	for n := c.mark.Slot + 1; n <= min(c.highestOffer, c.mark.Slot+c.limits.Window); n++ {
		r := c.round(n)
		if r == nil || r.offer == nil || r.refused || !c.lacksOffered(n, r) {
			continue
		}
		if (n < c.view.FirstFree || c.graceOver(r.offeredAt)) && !needs.add(batchItem(n, r.offer.Digest)) {
			return
		}
	}
}

// wantLog asks for the batches of decided slots, or else for the digests that decide the next.
func (c *Core) wantLog() {
	if c.final != nil {
		return
	}
	page := c.route.page
	for n := max(page.First, c.committed()+1); n < page.First+wire.Slot(len(page.Digests)) && c.learnable(n); n++ {
		c.decide(n, page.Digests[n-page.First])
	}
	needs, urgent := c.needs(maxWants), !c.active() || c.behind()
	for n := c.committed() + 1; c.learnable(n); n++ {
		s := c.slots[n]
		if s == nil || s.decided == nil {
			if n == c.committed()+1 {
				c.wantChain(urgent)
			}
			return
		}
		if s.batch(*s.decided) == nil && (urgent || n < c.highestOffer || c.graceOver(s.decidedAt)) &&
			!needs.add(batchItem(n, *s.decided)) {
			return
		}
	}
}

func (c *Core) wantChain(urgent bool) {
	committed := c.committed()
	c.route.page = wire.DigestRange{}
	c.route.anchors = slices.DeleteFunc(c.route.anchors, func(p wire.Point) bool { return p.Slot <= committed })
	if len(c.route.anchors) == 0 {
		target := c.target()
		if target.Slot <= committed || !urgent && !c.graceOver(c.progressAt) {
			return
		}
		c.route.anchors = []wire.Point{target}
	}
	to := c.route.anchors[len(c.route.anchors)-1]
	from := max(committed, to.Slot-min(to.Slot, c.limits.ChainPage))
	c.needs(1).add(wire.Item{Kind: wire.ItemDigests, Slot: to.Slot, Index: uint64(from), Digest: to.Hash})
}

// target returns the mark to aim at: the highest that has not just failed. Each peer's is kept,
// because a liar can show a true mark whose log only a dead replica holds.
func (c *Core) target() (best wire.Point) {
	for r := range c.others.All() {
		p := &c.peers[r]
		if c.worthTrying(p.markFailedAt) && p.mark.Slot > best.Slot {
			best = p.mark.Point
		}
		if p.report != nil && c.worthTrying(p.reportFailedAt) && p.report.Mark.Slot > best.Slot {
			best = p.report.Mark.Point
		}
	}
	return best
}

// pruned takes note that an honest replica lacks an item, and looks for a later checkpoint.
func (c *Core) pruned(item wire.Item) {
	switch item.Kind {
	case wire.ItemBatch:
		if s := c.slots[item.Slot]; item.Slot > c.committed() && s != nil && s.decided != nil && *s.decided == item.Digest {
			c.logGone = true
		}
	case wire.ItemDigests:
		c.logGone = true
	case wire.ItemManifest, wire.ItemChunk:
		movedOn := c.othersWhere(func(r wire.Replica, p *peer) bool { return c.fresh(r) && p.beat.Stable > item.Slot })
		if movedOn.Believed(c.shape) {
			c.transferFailed(item.Slot)
		}
	}
	c.hungry = true
}

// exhausted takes note that no replica in reach has supplied an item.
func (c *Core) exhausted(item wire.Item) {
	c.pruned(item)
	switch item.Kind {
	case wire.ItemBatch:
	case wire.ItemDigests:
		c.abandonRoute()
	case wire.ItemManifest, wire.ItemChunk:
		c.transferFailed(item.Slot)
	}
}

func (c *Core) abandonRoute() {
	if len(c.route.anchors) == 0 {
		return
	}
	for i := range c.peers {
		p := &c.peers[i]
		if p.mark.Slot >= c.route.anchors[0].Slot {
			p.markFailedAt = c.now
		}
		if p.report != nil && p.report.Mark.Slot >= c.route.anchors[0].Slot {
			p.reportFailedAt = c.now
		}
	}
	c.route.anchors = nil
}

func (c *Core) gotBatch(item wire.Item, data []byte) {
	if item.Slot > c.committed() || c.votable(item.Slot) {
		c.takeBatch(item.Slot, item.Digest, data)
		c.step(item.Slot)
	}
}

func (c *Core) gotChain(item wire.Item, data []byte) {
	digests := splitDigests(data)
	from := wire.Point{Slot: wire.Slot(item.Index), Hash: digests[0]}
	switch {
	case c.history.contradicts(from):
		c.forked(from.Slot)
	case from.Slot > c.committed():
		c.route.anchors = append(c.route.anchors, from)
	default:
		c.route.page = wire.DigestRange{First: from.Slot + 1, Digests: digests[1:]}
	}
}

// chainPage returns the digests that an item names, or nothing if the history lacks them.
func (c *Core) chainPage(item wire.Item) []byte {
	from := wire.Slot(item.Index)
	first, hasFirst := c.history.hash(from)
	last, hasLast := c.history.hash(item.Slot)
	if !hasFirst || !hasLast || last != item.Digest || from >= item.Slot || item.Slot-from > c.limits.ChainPage {
		return nil
	}
	page := append(make([]byte, 0, uint64(item.Slot-from+1)*digestBytes), first[:]...)
	for n := from + 1; n <= item.Slot; n++ {
		digest := c.history.digest(n)
		page = append(page, digest[:]...)
	}
	return page
}
