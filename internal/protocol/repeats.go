package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/pool"
	"github.com/seemore-smr/seemore/internal/wire"
)

// repeats keeps a liar from filling a thin link with old requests. A request that was executed must
// be ordered again if its client asks, since that is how a lost reply is repeated. A liar can forward
// such requests too, and the primary sends each to every replica of the other cloud. So a private
// replica gives each public one's repeats a small share of the link. A public primary has no measure
// of the link, and takes them only as fast as they reach the private cloud. A request is signed for
// one epoch, and this state lasts as long.
type repeats struct {
	committed pool.Committed
	paidUntil []instant  // by replica
	crossing  []crossing // by replica
}

// crossing is the repeats that a public primary has taken from one replica, and that the private
// cloud may still lack.
type crossing struct {
	bytes int
	slot  wire.Slot // the first that the last of them could get
}

// crossingBytes bounds those. The repeat that reaches it may pass it.
const crossingBytes = 32 << 10

// repeatShare is the inverse of that share.
const repeatShare = 32

func newRepeats(replicas int) repeats {
	return repeats{paidUntil: make([]instant, replicas), crossing: make([]crossing, replicas)}
}

// startProposing forgets the slots of an earlier view, which may never have been filled.
func (r *repeats) startProposing() { clear(r.crossing) }

func (c *Core) noteCommittedRequest(id wire.RequestID) {
	if !c.isPaxos() && !c.isPBFT() && (c.private(c.self) || c.mode().publicPrimary) {
		c.repeats.committed.Add(id)
	}
}

// admitsRepeat reports whether to take a request that a public replica has forwarded.
func (c *Core) admitsRepeat(from wire.Replica, request *wire.Request) bool {
	r := &c.repeats
	if !r.committed.Has(request.RequestID) {
		return true
	}
	if !c.private(c.self) {
		return c.admitsCrossing(&r.crossing[from], len(request.Encoded))
	}
	// An honest replica waits for a late copy like any request, and would suspect a resting primary.
	resting := c.proposer.active && c.pool.Len() == 0 && c.since(c.suspicion.progressAt) > c.timeout()/2
	if r.paidUntil[from] > c.now && !resting {
		return false
	}
	r.paidUntil[from] = c.now + repeatShare*c.repeatTime(len(request.Encoded)+slotWeight)
	return true
}

// admitsCrossing reports whether a public primary has room for a repeat of so many bytes, and then
// counts it. The foremost private replica sets the pace, since the others can fetch from that one.
func (c *Core) admitsCrossing(taken *crossing, bytes int) bool {
	heard := c.hears().And(c.privates)
	lacking := c.othersWhere(func(_ wire.Replica, p *peer) bool { return p.beat.Committed < taken.slot })
	if heard.Empty() || !heard.Minus(lacking).Empty() {
		taken.bytes = 0
	}
	if taken.bytes >= crossingBytes {
		return false
	}
	*taken = crossing{taken.bytes + bytes, c.proposer.next}
	return true
}

// repeatTime estimates how long so many bytes keep the link busy. The primary's limit on bytes in
// flight takes about an eighth of the timeout to cross. A backup has no such measure, so it assumes
// the thinnest link, and that the liar uses every backup.
func (c *Core) repeatTime(bytes int) time.Duration {
	if c.proposer.active {
		return c.timeout() / 8 * time.Duration(bytes) / time.Duration(c.proposer.flow.Bytes())
	}
	return c.broadcastTime(c.shape.Private * bytes)
}
