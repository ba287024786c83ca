package protocol

import (
	"github.com/seemore-smr/seemore/cluster"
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
	rounds uint64
	round  *readRound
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
	for i := range c.peers {
		c.peers[i].readAsk = nil
	}
}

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
	for len(r.waiting) > 0 && r.waiting[0].index <= c.committed() && c.final == nil {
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
	if r := &c.reads; c.pool.byID[r.barrier] != nil && r.barrier.Sequence > r.served {
		r.asked = max(r.barrier.Sequence, r.indexed)
		return
	}
	id := wire.RequestID{Caller: wire.Caller{Author: c.identity.Key, Client: c.boot}, Sequence: c.reads.asked}
	if c.pool.byID[id] != nil || !c.pool.used[c.self].within(c.limits.Clients.doubled()) {
		return
	}
	barrier, err := wire.ParseRequest(wire.Request{Kind: wire.RequestBarrier, RequestID: id}.Sign(c.signer))
	if err == nil {
		c.pool.add(&pending{Request: barrier, source: c.self, verified: true}, false, c.now)
		c.reads.barrier = id
	}
}

// passBarrier serves reads if a request that has just been committed is this run's barrier.
func (c *Core) passBarrier(id wire.RequestID) {
	if id.Client == c.boot && id.Author == c.identity.Key && id.Sequence <= c.reads.arrived {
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
	if r.round != nil && c.since(r.round.sentAt) >= c.heartbeatInterval() {
		c.sendConfirms()
	}
}

func (c *Core) onReadAsk(from wire.Replica, ticket wire.Ticket) {
	if c.private(from) && c.private(c.self) && c.proposing {
		c.peers[from].readAsk = &ticket
	}
}

func (c *Core) beginRound() {
	if c.reads.round != nil || !c.proposing {
		return
	}
	var asks []readAsk
	for r := range c.privates.All() {
		if p := &c.peers[r]; p.readAsk != nil {
			asks, p.readAsk = append(asks, readAsk{r, *p.readAsk}), nil
		}
	}
	if asks == nil {
		return
	}
	// In Dog the proxies answer clients before the primary hears of the commit.
	index := max(c.view.FirstFree-1, c.committed())
	if c.inMode(cluster.Dog) {
		index = max(index, c.next-1)
	}
	c.reads.rounds++
	round := wire.ReadRound{View: c.view.View, Number: c.reads.rounds}
	c.reads.round = &readRound{ReadRound: round, index: index, asks: asks, begunAt: c.now}
	c.sendConfirms()
	c.onConfirmed(c.self, round)
}

func (c *Core) sendConfirms() {
	round := c.reads.round
	round.sentAt = c.now
	c.send(c.voters().Minus(round.confirmed), &wire.Confirm{ReadRound: round.ReadRound})
}

// roundStalled reports whether the primary has waited too long for its view to be confirmed. Its
// question may be queued behind its batches, so the time runs from the last commit.
func (c *Core) roundStalled() bool {
	if c.reads.round == nil {
		return false
	}
	_, transfer := c.stall()
	return c.since(max(c.reads.round.begunAt, c.progressAt)) > c.viewTimeout()+transfer
}

// onConfirm keeps only the latest question, so that none pile up behind a disk that hangs.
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

func (c *Core) onConfirmed(from wire.Replica, number wire.ReadRound) {
	round := c.reads.round
	if round == nil || round.ReadRound != number {
		return
	}
	if round.confirmed = round.confirmed.With(from); !c.isCommitQuorum(round.confirmed) {
		return
	}
	c.reads.round = nil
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

func (c *Core) onReadIndex(from wire.Replica, m *wire.ReadIndex) {
	r := &c.reads
	if !c.private(from) || !c.active() || m.View != c.view.View || m.Ticket.Boot != c.boot ||
		m.Ticket.Number <= r.indexed || m.Ticket.Number > r.arrived {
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
