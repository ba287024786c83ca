package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/flow"
	"github.com/seemore-smr/seemore/internal/protocol/offsite"
	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// proposer decides when a primary proposes, and how much.
type proposer struct {
	// active is set for a primary whose view began since this replica's start. One that has
	// restarted may have sent proposals that its disk never got.
	active bool
	next   wire.Slot // the slot that it proposes next

	lastRecord  uint64 // the last record of its last proposal
	proposedAt  instant
	commitTime  time.Duration // a moving average, from proposal to commit
	flow        flow.Limit
	flightBytes int // of the batches that it has proposed and not seen committed
}

func newProposer(limits Limits, members wire.Membership) proposer {
	queueing := members.Timeout / 8
	if members.LocalCommit { // writes wait for the link's queue when a private replica is lost
		queueing /= 2
	}
	return proposer{flow: flow.NewLimit(2*int(limits.Pipeline)*limits.BatchBytes, queueing)}
}

func (p *proposer) leaveView() { p.active, p.flightBytes = false, 0 }

func (c *Core) startProposing() {
	c.proposer.active, c.proposer.next = true, c.view.FirstFree
	c.repeats.startProposing()
}

// proposesTrusted reports whether this replica is a private primary at work.
func (c *Core) proposesTrusted() bool { return c.proposer.active && c.private(c.self) }

func (c *Core) mayPropose() bool {
	p := &c.proposer
	if !p.active || c.ended() || !c.joined() {
		return false
	}
	hasRoom := !c.diskBehind() && p.flightBytes < p.flow.Bytes()
	// Only a later view can have committed a slot that this one has yet to propose.
	inPipeline := c.committed() < p.next && p.next <= c.committed()+c.limits.Pipeline
	return hasRoom && inPipeline && p.next <= c.mark.Slot+c.limits.Window
}

// quickCommit is the time within which a slot is worth waiting for. Each slot costs every replica
// a sync, so among near replicas one fuller batch beats two in flight.
const quickCommit = 8 * time.Millisecond

// gathering reports whether to let a batch grow. An idle primary proposes at once. A busy one waits
// for the slot in flight or, if commits are slow, only for its own sync of it.
func (c *Core) gathering() bool {
	p := &c.proposer
	if p.next == c.committed()+1 || c.pool.QueuedBytes() >= c.fullBatchBytes() {
		return false
	}
	return c.disk.synced < p.lastRecord || max(p.commitTime, c.since(p.proposedAt)) < quickCommit
}

// fullBatchBytes leaves room for two batches in flight, so that the link does not idle between them.
func (c *Core) fullBatchBytes() int {
	if c.replication.pace != offsite.Free {
		return min(c.limits.BatchBytes, offsite.BatchBytes)
	}
	return min(c.limits.BatchBytes, c.proposer.flow.Bytes()/2)
}

// takeRequests makes a batch of the requests whose turn it is. There is at least one.
func (c *Core) takeRequests() (requests []wire.Request, data []byte) {
	requests, alone := c.leadingStamp(len(c.pool.Peek().Encoded))
	stamps := len(requests)
	size := stamps * wire.RequestOverhead
	for r := c.pool.Peek(); r != nil && !alone && len(requests) < wire.MaxBatchRequests; r = c.pool.Peek() {
		if len(requests) > stamps && size+len(r.Encoded) > c.fullBatchBytes() {
			break
		}
		c.pool.Take(c.now)
		requests = append(requests, r.Request)
		size += len(r.Encoded)
	}
	if len(requests) == 1 {
		return requests, requests[0].Encoded
	}
	data = make([]byte, 0, size)
	for i := range requests {
		data = append(data, requests[i].Encoded...)
	}
	return requests, data
}

// takeSlot returns the slot for a batch of so many bytes.
func (c *Core) takeSlot(bytes int) wire.Slot {
	if c.replication.pace == offsite.OnCredit {
		c.replication.tracker.Spend(bytes + slotWeight)
	}
	c.proposer.next++
	c.proposer.flightBytes += bytes
	return c.proposer.next - 1
}

// noteProposed starts the wait that lets the next batch grow.
func (c *Core) noteProposed() {
	p := &c.proposer
	p.lastRecord, p.proposedAt = 0, c.now
	// A Dog primary's copy is no vote. It syncs only to pace itself while commits are slow.
	if c.voters().Has(c.self) || p.commitTime >= quickCommit {
		p.lastRecord = c.disk.appended
		c.requestSync()
	}
}

// noteOwnCommit notes how long a primary's slot took, and that its batch is no longer in flight.
func (c *Core) noteOwnCommit(n wire.Slot, b *batch) {
	p, v := &c.proposer, c.offered(n)
	if !p.active || v == nil {
		return
	}
	p.commitTime = timing.Smooth(p.commitTime, c.since(v.offeredAt))
	if n >= c.view.FirstFree {
		if !c.members.LocalCommit { // where a commit shows nothing of the link
			p.flow.Delivered(b.bytes, p.flightBytes)
		}
		p.flightBytes -= b.bytes
	}
}
