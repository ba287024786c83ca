package protocol

import (
	"github.com/seemore-smr/seemore/internal/wire"
)

// repeats keeps a liar from filling a thin link with old requests. A request that was executed must
// be ordered again if its client asks, since that is how a lost reply is repeated. A liar can forward
// such requests too, and a private primary sends each to every public replica. So what looks like a
// repeat is taken from a public replica only while the link is idle, or within a small share of it.
type repeats struct {
	// The highest committed sequence of each recent client. When latest is full, it replaces earlier.
	latest, earlier map[wire.Caller]uint64
	paidUntil       map[wire.Replica]instant
}

const (
	rememberedClients = 4096
	// repeatShare is the part of the thinnest link that one public replica's repeats may take,
	// through all the private replicas together.
	repeatShare = 16
)

func (c *Core) noteCommittedRequest(id wire.RequestID) {
	r := &c.repeats
	if !c.private(c.self) || c.members.Sealed || c.isPaxos() {
		return
	}
	if r.latest == nil || len(r.latest) >= rememberedClients {
		r.latest, r.earlier = map[wire.Caller]uint64{}, r.latest
	}
	r.latest[id.Caller] = max(r.latest[id.Caller], id.Sequence)
}

// admitsRepeat reports whether to take a request that a public replica has forwarded. In a sealed
// cluster it can only have come from a private replica, and so is never news.
func (c *Core) admitsRepeat(from wire.Replica, request *wire.Request) bool {
	r := &c.repeats
	isNews := !c.members.Sealed && request.Sequence > max(r.latest[request.Caller], r.earlier[request.Caller])
	if !c.private(c.self) || isNews || c.proposer.active && c.pool.Len() == 0 && c.bytesOnLink() == 0 {
		return true
	}
	if r.paidUntil[from] > c.now {
		return false
	}
	if r.paidUntil == nil {
		r.paidUntil = map[wire.Replica]instant{}
	}
	r.paidUntil[from] = c.now + repeatShare*c.broadcastTime(c.shape.Private*(len(request.Encoded)+slotWeight))
	return true
}
