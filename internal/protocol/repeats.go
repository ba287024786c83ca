package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/pool"
	"github.com/seemore-smr/seemore/internal/wire"
)

// repeats keeps a liar from filling a thin link with old requests. A request that was executed must
// be ordered again if its client asks, since that is how a lost reply is repeated. A liar can forward
// such requests too, and a private primary sends each to every public replica. So each public
// replica's repeats get a small share of the link. A request is signed for one epoch, and this state
// lasts as long.
type repeats struct {
	committed pool.Committed
	paidUntil []instant // by replica
}

// repeatShare is the inverse of that share.
const repeatShare = 32

func newRepeats(replicas int) repeats { return repeats{paidUntil: make([]instant, replicas)} }

func (c *Core) noteCommittedRequest(id wire.RequestID) {
	if c.private(c.self) && !c.isPaxos() {
		c.repeats.committed.Add(id)
	}
}

// admitsRepeat reports whether to take a request that a public replica has forwarded.
func (c *Core) admitsRepeat(from wire.Replica, request *wire.Request) bool {
	r := &c.repeats
	if !r.committed.Has(request.RequestID) {
		return true
	}
	// An honest replica waits for a late copy like any request, and would suspect a resting primary.
	resting := c.proposer.active && c.pool.Len() == 0 && c.since(c.suspicion.progressAt) > c.timeout()/2
	if r.paidUntil[from] > c.now && !resting {
		return false
	}
	r.paidUntil[from] = c.now + repeatShare*c.repeatTime(len(request.Encoded)+slotWeight)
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
