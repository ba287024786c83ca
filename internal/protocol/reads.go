package protocol

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/pool"
	"github.com/seemore-smr/seemore/internal/wire"
)

// reads serves linearizable reads on a private replica. Reads take tickets in order of arrival,
// and an ask or barrier names the last ticket at its start. So however late an answer comes,
// it serves only reads that arrived before it was asked for.
type reads struct {
	arrived, asked, indexed, served uint64 // tickets
	askedAt                         instant
	waiting                         []indexedReads
	barrier                         wire.RequestID // the last one ordered

	unconfirmed *wire.ReadRound // the primary's latest question, until the view is on disk

	// The primary's side.
	asks   []*wire.Ticket // by private replica: the latest that waits for the next round
	rounds uint64
	round  *readRound
	// needsVoters says that the local quorum did not confirm the last round, or was not the first to.
	needsVoters bool
}

type indexedReads struct {
	through uint64
	index   wire.Slot
}

// readRound confirms that the primary was still the primary after the asks had arrived.
type readRound struct {
	wire.ReadRound
	index           wire.Slot
	asks            []readAsk
	asked           wire.Set
	confirmed       wire.Set
	begunAt, sentAt instant
}

type readAsk struct {
	from   wire.Replica
	ticket wire.Ticket
}

// Read returns a ticket for a read that has just arrived. A Read task says when it may be
// answered. Only a private replica may be asked.
func (c *Core) Read() (ticket uint64) {
	c.reads.arrived++
	return c.reads.arrived
}

// restartReads begins all waiting reads again: an index of the old view may never be filled.
func (c *Core) restartReads() {
	r := &c.reads
	r.asked, r.indexed, r.waiting, r.round, r.unconfirmed = r.served, r.served, nil, nil, nil
	r.asks = make([]*wire.Ticket, c.shape.Private)
}

// serveReads moves the waiting reads on, and releases those whose index the log has reached.
func (c *Core) serveReads() {
	r := &c.reads
	if !c.private(c.self) || !c.active() {
		return
	}
	if r.asked == r.indexed && r.arrived > r.asked {
		c.askForReads()
	}
	c.beginRound()
	// Past the end of the epoch, the next one may have written already.
	for len(r.waiting) > 0 && r.waiting[0].index <= c.committed() && !c.ended() {
		c.release(r.waiting[0].through)
		r.waiting = r.waiting[1:]
	}
}

func (c *Core) release(through uint64) {
	if r := &c.reads; through > r.served {
		r.served, r.indexed, r.asked = through, max(r.indexed, through), max(r.asked, through)
		c.host.Execute(Read{through})
	}
}

func (c *Core) askForReads() {
	r := &c.reads
	r.asked, r.askedAt = r.arrived, c.now
	ticket := wire.Ticket{Boot: c.boot, Number: r.asked}
	switch primary := c.view.Primary; {
	case c.inMode(cluster.Peacock) || primary != c.self && !c.reachable().Has(primary):
		c.orderBarrier()
	case primary == c.self:
		c.onReadAsk(c.self, ticket)
	default:
		c.sendTo(primary, &wire.ReadAsk{Ticket: ticket})
	}
}

// orderBarrier serves reads through the log, where there is no trusted primary to ask.
func (c *Core) orderBarrier() {
	// One at a time: the pool repeats it, and more would only add to an overload.
	if r := &c.reads; c.pool.Find(r.barrier) != nil && r.barrier.Sequence > r.served {
		r.asked = max(r.barrier.Sequence, r.indexed)
		return
	}
	id := wire.RequestID{Caller: wire.Caller{Author: c.incarnations.own.Key, Client: c.boot}, Sequence: c.reads.asked}
	if c.pool.Find(id) != nil || !c.pool.Used(c.self).Within(c.limits.Clients.Doubled()) {
		return
	}
	barrier, err := wire.ParseRequest(wire.Request{Kind: wire.RequestBarrier, RequestID: id}.Sign(c.signer))
	if err == nil {
		c.pool.Add(&pool.Request{Request: barrier, Source: c.self, Verified: true}, pool.FromPeers, c.now)
		c.reads.barrier = id
	}
}

// passBarrier serves reads if a request that has just been committed is a barrier of this replica's since its start.
func (c *Core) passBarrier(id wire.RequestID) {
	if id.Client == c.boot && id.Author == c.incarnations.own.Key && id.Sequence <= c.reads.arrived {
		c.release(id.Sequence)
	}
}

func (c *Core) retryReads() {
	r := &c.reads
	if !c.active() {
		return
	}
	if r.asked > r.indexed && c.since(r.askedAt) >= c.viewTimeout()/4 {
		c.askForReads()
	}
	if r.round == nil {
		return
	}
	if c.since(r.round.sentAt) >= c.heartbeatInterval() {
		r.round.asked = r.round.confirmed
	}
	if c.since(r.round.begunAt) >= TickInterval(c.timeout())/4 {
		r.needsVoters = true
		c.sendConfirms()
	}
}

// onReadAsk queues a private replica's question for the next round. The round under way began
// before the question, and proves nothing about it.
func (c *Core) onReadAsk(from wire.Replica, ticket wire.Ticket) {
	if c.private(from) && c.proposesTrusted() {
		c.reads.asks[from] = &ticket
	}
}

// beginRound takes the index for the waiting questions, and asks the others whether the view still stands.
func (c *Core) beginRound() {
	if !c.proposer.active {
		return
	}
	if c.reads.round != nil {
		c.sendConfirms() // in case a private replica has been lost
		return
	}
	var asks []readAsk
	for r, ticket := range c.reads.asks {
		if ticket != nil {
			asks, c.reads.asks[r] = append(asks, readAsk{wire.Replica(r), *ticket}), nil
		}
	}
	if asks == nil {
		return
	}
	// What the view has inherited may have been acknowledged in an earlier one.
	index := max(c.view.FirstFree-1, c.lastAnswerable())
	c.reads.rounds++
	round := wire.ReadRound{View: c.view.View, Number: c.reads.rounds}
	c.reads.round = &readRound{ReadRound: round, index: index, asks: asks, begunAt: c.now}
	if c.onConfirmed(c.self, round); c.reads.round != nil {
		c.sendConfirms()
	}
}

// sendConfirms asks those that have not been asked. While the local quorum is prompt, that is all:
// rounds then follow each other at the pace of a LAN, and would fill a thin link for nothing.
func (c *Core) sendConfirms() {
	round, to := c.reads.round, c.privates
	if c.reads.needsVoters || !c.isLocalQuorum(c.reachable().With(c.self)) {
		to = to.Or(c.voters())
	}
	if to = to.Minus(round.asked).Minus(round.confirmed); !to.Empty() {
		round.asked, round.sentAt = round.asked.Or(to), c.now
		c.send(to, &wire.Confirm{ReadRound: round.ReadRound})
	}
}

// roundStalled reports whether the primary has waited too long for its view to be confirmed. Its
// question may be queued behind its batches, so the time runs from the last commit.
func (c *Core) roundStalled() bool {
	if c.reads.round == nil {
		return false
	}
	_, transfer := c.stall()
	return c.since(max(c.reads.round.begunAt, c.suspicion.progressAt)) > c.viewTimeout()+transfer
}

// onConfirm takes the primary's question whether its view still stands.
// It keeps only the latest question, so that none choice up behind a disk that hangs.
func (c *Core) onConfirm(from wire.Replica, round wire.ReadRound) {
	if c.private(from) && round.View == c.promise.View && from == c.leader(round.View) {
		c.reads.unconfirmed = &round
		c.confirmView()
	}
}

// confirmView is a vote, so it waits for the view to be on disk.
func (c *Core) confirmView() {
	if round := c.reads.unconfirmed; round != nil && c.active() && c.promiseSynced && round.View == c.view.View {
		c.reads.unconfirmed = nil
		c.sendTo(c.view.Primary, &wire.Confirmed{ReadRound: *round})
	}
}

// onConfirmed answers the round's questions once the local quorum or a commit quorum has confirmed
// the view. No later view can then have committed anything before the round began: the first has
// that view's leader, and the second an honest replica of its view change.
func (c *Core) onConfirmed(from wire.Replica, number wire.ReadRound) {
	round := c.reads.round
	if round == nil || round.ReadRound != number {
		return
	}
	round.confirmed = round.confirmed.With(from)
	local := c.isLocalQuorum(round.confirmed)
	if !local && !c.isCommitQuorum(round.confirmed) {
		return
	}
	c.reads.round, c.reads.needsVoters = nil, !local
	for _, ask := range round.asks {
		answer := &wire.ReadIndex{Ticket: ask.ticket, View: round.View, Index: round.index}
		if ask.from == c.self {
			c.onReadIndex(c.self, answer)
		} else {
			c.sendTo(ask.from, answer)
		}
	}
}

// maxIndexed bounds the groups of reads that wait for the log. Later ones join the last.
const maxIndexed = 64

// onReadIndex takes a trusted primary's word on how far to execute before answering some reads. One
// that was meant for this replica before a restart names other reads by the same numbers.
func (c *Core) onReadIndex(from wire.Replica, m *wire.ReadIndex) {
	r := &c.reads
	ofThisView := c.private(from) && c.active() && m.View == c.view.View
	awaited := m.Ticket.Boot == c.boot && r.indexed < m.Ticket.Number && m.Ticket.Number <= r.arrived
	if !ofThisView || !awaited {
		return
	}
	r.indexed, r.asked = m.Ticket.Number, max(r.asked, m.Ticket.Number)
	group := indexedReads{r.indexed, m.Index}
	if n := len(r.waiting); n == maxIndexed {
		group.index = max(group.index, r.waiting[n-1].index)
		r.waiting = r.waiting[:n-1]
	}
	r.waiting = append(r.waiting, group)
}
