package protocol

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// fetcher gets missing items from peers. What is missing is worked out afresh each time, so
// nothing has to be cancelled.
type fetcher struct {
	hungry bool // what is missing may have changed
	wants  []*want
	// logGone says that the others seem to have pruned the next piece of the log.
	logGone bool
	// slowFailures counts, for each kind, the items given up for want of an answer since one was supplied.
	slowFailures [wire.ItemChunk + 1]int
	route        route
	transfer     *transfer
}

type want struct {
	item     wire.Item
	needed   bool
	asked    bool
	source   wire.Replica
	at       instant  // when it was asked for, or when all sources had failed
	tried    wire.Set // in this pass over the sources
	everSent wire.Set // who may still answer
	deniers  wire.Set
	timedOut bool // in this pass
	passes   int
}

// Bounds on the items that are being fetched.
const (
	maxWants          = 32
	maxWantsPerSource = 8
)

func (c *Core) fetch() {
	if !c.hungry {
		return
	}
	c.hungry = false
	for _, w := range c.wants {
		w.needed = false
	}
	c.wantReported()
	c.wantLog()
	c.wantOffered()
	c.wantSnapshot()
	c.wants = slices.DeleteFunc(c.wants, func(w *want) bool { return !w.needed })
	for _, w := range slices.Clone(c.wants) {
		c.pursue(w)
	}
}

// needs collects the items for one purpose, up to a share of the wants. The shares keep a liar's
// names from crowding out the rest.
type needs struct {
	core *Core
	room int
}

func (c *Core) needs(room int) *needs { return &needs{c, room} }

// add reports whether there is room for more.
func (n *needs) add(item wire.Item) bool {
	c := n.core
	if i := slices.IndexFunc(c.wants, func(w *want) bool { return w.item == item }); i >= 0 {
		c.wants[i].needed = true
	} else {
		c.wants = append(c.wants, &want{item: item, needed: true, at: never})
	}
	n.room--
	return n.room > 0
}

func (c *Core) pursue(w *want) {
	if w.asked {
		// This does not double, or one lost answer would cost a long wait. A late one still counts.
		if c.since(w.at) < c.timeout() && !c.silent(w.source) {
			return
		}
		w.timedOut = true
		c.sourceFailed(w, c.since(w.at))
	}
	if c.since(w.at) < c.heartbeatInterval() && w.tried.Empty() || c.diskBehind() {
		return
	}
	candidates := c.hears().Minus(w.tried)
	if candidates.Empty() {
		if !w.tried.Empty() {
			c.endPass(w)
		}
		return
	}
	if source, found := c.bestSource(w.item, candidates); found {
		w.asked, w.source, w.at = true, source, c.now
		w.everSent = w.everSent.With(source)
		c.sendTo(source, &wire.Fetch{Item: w.item})
	}
}

// endPass gives up on an item once all sources have failed. If they were only slow, it first
// goes round again, twice as often as the last time.
func (c *Core) endPass(w *want) {
	slow, doublings := w.timedOut && w.deniers.Empty(), &c.slowFailures[w.item.Kind]
	w.tried, w.at, w.timedOut = wire.Set{}, c.now, false
	if w.passes++; slow {
		if w.passes < 1<<*doublings {
			return
		}
		*doublings = min(*doublings+1, maxDoublings)
	}
	w.passes = 0
	c.exhausted(w.item)
}

func (c *Core) sourceFailed(w *want, cost time.Duration) {
	p := &c.peers[w.source]
	p.fetchTime = max(p.fetchTime, cost)
	w.asked, w.tried = false, w.tried.With(w.source)
}

// denied notes that a source lacks an item. Waiting for all to say so would leave this replica
// with a liar that kept what the others have pruned, and hands it out drop by drop.
func (c *Core) denied(w *want, by wire.Replica) {
	if w.deniers = w.deniers.With(by); w.deniers.Believed(c.shape) {
		c.pruned(w.item)
	}
}

// forgiveSources lets a source that was slow once be tried again.
func (c *Core) forgiveSources() {
	for i := range c.peers {
		c.peers[i].fetchTime -= c.peers[i].fetchTime / 8
	}
}

// bestSource returns the candidate that should answer soonest, unless it is better to wait for
// a busy one. A liar that crawls makes itself the last choice.
func (c *Core) bestSource(item wire.Item, candidates wire.Set) (best wire.Replica, found bool) {
	var least time.Duration
	busy := false
	for r := range candidates.All() {
		p, load := &c.peers[r], 0
		for _, w := range c.wants {
			if w.asked && w.source == r {
				load++
			}
		}
		cost := (p.fetchTime + c.timeout()/1000 + 1) * time.Duration(load+1)
		if p.caught || !c.likelyHolds(r, item) {
			cost += c.timeout()
		}
		if !found || cost < least {
			best, least, found, busy = r, cost, true, load >= maxWantsPerSource
		}
	}
	return best, found && !busy
}

func (c *Core) likelyHolds(r wire.Replica, item wire.Item) bool {
	p := &c.peers[r]
	if item.Kind == wire.ItemManifest || item.Kind == wire.ItemChunk {
		return max(p.beat.Stable, p.checkpoint.Slot) >= item.Slot
	}
	if p.report != nil && slices.ContainsFunc(p.report.Certificates, func(x wire.Certificate) bool { return x.Digest == item.Digest }) {
		return true
	}
	return max(p.beat.Committed, p.mark.Slot) >= item.Slot || c.active() && (r == c.view.Primary || r == c.leader(c.view.View))
}

func (c *Core) onSupply(from wire.Replica, m *wire.Supply) {
	i := slices.IndexFunc(c.wants, func(w *want) bool { return w.item == m.Item })
	if i < 0 || !c.wants[i].everSent.Has(from) {
		return
	}
	w := c.wants[i]
	w.everSent, c.hungry = w.everSent.Without(from), true
	awaited := w.asked && w.source == from
	if len(m.Data) == 0 || !matches(m.Item, m.Data) {
		if len(m.Data) > 0 {
			c.blame(from, WrongHash, m.Slot)
		}
		if awaited {
			c.sourceFailed(w, 0)
		}
		c.denied(w, from)
		return
	}
	if awaited {
		c.peers[from].fetchTime = smooth(c.peers[from].fetchTime, c.since(w.at))
	}
	c.wants, c.slowFailures[m.Kind] = slices.Delete(c.wants, i, i+1), 0
	switch m.Kind {
	case wire.ItemBatch:
		c.gotBatch(m.Item, m.Data)
	case wire.ItemDigests:
		c.gotChain(m.Item, m.Data)
	case wire.ItemManifest:
		c.gotManifest(m.Item, m.Data)
	case wire.ItemChunk:
		c.gotChunk(m.Item, m.Data)
	}
}

func matches(item wire.Item, data []byte) bool {
	if item.Kind != wire.ItemDigests {
		return wire.Hash(data) == item.Digest
	}
	if uint64(len(data)) != (uint64(item.Slot)-item.Index+1)*digestBytes {
		return false
	}
	digests := splitDigests(data)
	hash := digests[0]
	for _, digest := range digests[1:] {
		hash = hash.Extend(digest)
	}
	return hash == item.Digest
}

const digestBytes = uint64(len(wire.Digest{}))

func splitDigests(data []byte) []wire.Digest {
	digests := make([]wire.Digest, uint64(len(data))/digestBytes)
	for i := range digests {
		digests[i] = wire.Digest(data[uint64(i)*digestBytes:])
	}
	return digests
}

func (c *Core) onFetch(from wire.Replica, item wire.Item) {
	answer := &wire.Supply{Item: item}
	if item.Kind == wire.ItemDigests {
		answer.Data = c.chainPage(item)
	}
	c.host.Serve(from, c.frame(answer))
}
