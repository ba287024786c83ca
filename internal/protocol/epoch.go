package protocol

import (
	"errors"
	"fmt"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/fetch"
	"github.com/seemore-smr/seemore/internal/protocol/flow"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrRetired stops a replica that is no longer a member.
var ErrRetired = errors.New("this replica is retired: its key is not in the membership")

// epoch is the state that lasts as long as one membership. Only the committed log and the
// snapshots carry over to the next.
type epoch struct {
	members wire.Membership
	shape   cluster.Shape
	signer  wire.Signer
	self    wire.Replica

	everyone, others, privates, publics wire.Set
	peers                               []peer
	begunAt, beatAt                     instant
	roundTrip                           time.Duration // the median one to the public replicas
	refusers                            wire.Set

	// start is the last slot of the epoch before. A new member learns it from the first mark.
	start      wire.Slot
	knowsStart bool
	// final is the next membership, once the slot that ends this epoch is committed.
	final    []byte
	retiring *retirement

	slots map[wire.Slot]*slot
	pool  pool
	marks
	views
	agreement
	suspicion
	catchUp catchUp
	policy  policy
	leash   leash

	review bool // something has happened that may change whom to suspect
}

func newEpoch(members wire.Membership, self wire.Replica, keys wire.Keys, limits Limits, now instant) epoch {
	shape := members.Shape()
	e := epoch{
		members:  members,
		shape:    shape,
		signer:   wire.NewSigner(keys, members.Config),
		self:     self,
		everyone: wire.Range(0, shape.Size()),
		privates: wire.Range(0, shape.Private),
		publics:  wire.Range(shape.Private, shape.Size()),
		peers:    make([]peer, shape.Size()),
		begunAt:  now,
		beatAt:   never,
		slots:    map[wire.Slot]*slot{},
		pool:     newPool(shape.Size()),
		views:    newViews(now),
		review:   true,
		catchUp:  catchUp{scheduler: fetch.NewScheduler(shape, members.Timeout)},
	}
	e.flow = flow.NewLimit(2*int(limits.Pipeline)*limits.BatchBytes, members.Timeout/8)
	e.others = e.everyone.Without(self)
	for i := range e.peers {
		e.peers[i] = newPeer(now)
	}
	if members.Epoch == firstEpoch {
		e.mark, e.knowsStart = genesis(), true
	}
	return e
}

const firstEpoch = 1

// genesis is the mark of the empty log. It needs no signature.
func genesis() wire.Mark { return wire.Mark{Claim: wire.Claim{Epoch: firstEpoch}} }

// joined reports whether the replica holds the log up to a mark of this epoch. Until then it
// neither votes nor reports, and counts as a fault.
func (c *Core) joined() bool { return c.mark.Epoch == c.members.Epoch }

func (c *Core) private(r wire.Replica) bool { return c.privates.Has(r) }

// witness reports whether this replica only orders and stores: a public one of a sealed cluster.
func (c *Core) witness() bool { return c.members.Sealed && !c.private(c.self) }

func (c *Core) onEpochCertificate(from wire.Replica, link *wire.EpochCertificate) {
	if link.Epoch != c.members.Epoch {
		return
	}
	if c.retiring != nil {
		c.sawMoveOn(from)
		return
	}
	next, err := c.members.Follow(c.signer.Keys, link)
	if err != nil {
		c.blame(from, BadSignature, link.Slot)
		return
	}
	if c.succeed(link, next); c.retiring != nil {
		c.sawMoveOn(from)
	}
}

// Learn takes a link that came from no member. It proves itself, or is ignored.
func (c *Core) Learn(link *wire.EpochCertificate) {
	if c.halted != nil || c.retiring != nil {
		return
	}
	if next, err := c.members.Follow(c.signer.Keys, link); err == nil {
		c.succeed(link, next)
	}
}

// succeed moves to the next epoch. Votes above the last slot are void, so they are dropped.
func (c *Core) succeed(link *wire.EpochCertificate, next wire.Membership) {
	c.send(c.everyone, link)
	self, member := next.Position(c.identity.Key)
	if !member {
		stays := func(r wire.Replica, _ *peer) bool {
			_, found := next.Position(c.members.Replicas[r].Key)
			return found
		}
		c.retiring = &retirement{link: link, staying: c.othersWhere(stays)}
		return
	}
	c.chain = append(c.chain, link)
	c.abandonTransfer()
	c.disk.waiting = nil
	c.epoch = newEpoch(next, self, c.signer.Keys, c.limits, c.now)
	c.record(link)
	c.requestSync()
	c.host.Notify(EnteredEpoch{link, next})
	c.recallEvidence()
	c.begin(link)
	c.restartReads()
	c.beat()
}

// retirement is a replica's wait for those that stay. It may hold the only copy of the link.
type retirement struct {
	link           *wire.EpochCertificate
	staying, moved wire.Set
}

// sawMoveOn stops a retired replica once the link is with more replicas than may fail.
func (c *Core) sawMoveOn(r wire.Replica) {
	state, shape := c.retiring, c.shape
	if !state.staying.Minus(state.moved).Has(r) {
		return
	}
	state.moved = state.moved.With(r)
	if state.moved.Len() == min(state.staying.Len(), shape.Crash+shape.Byzantine+shape.PublicCrash+1) {
		c.record(state.link)
		c.afterSync(func() { c.halt(fmt.Errorf("%w since epoch %d", ErrRetired, state.link.Epoch+1)) })
	}
}

// begin starts an epoch from the link that ended the one before.
func (c *Core) begin(link *wire.EpochCertificate) {
	c.start, c.knowsStart = link.Slot, true
	for r := range c.others.All() {
		c.peers[r].mark, c.peers[r].checkpoint = link.Mark, link.Mark
	}
	c.attestAgain()
}

// helpAcrossEpochs shows a replica of an earlier epoch the next link of the chain.
func (c *Core) helpAcrossEpochs(to wire.Replica, theirs uint64) {
	if theirs > c.members.Epoch && c.retiring != nil {
		c.sawMoveOn(to)
	}
	p := &c.peers[to]
	if c.since(p.repairedAt) < c.heartbeatInterval()/2 {
		return
	}
	for _, link := range c.chain {
		if link.Epoch == theirs {
			p.repairedAt = c.now
			c.sendTo(to, link)
		}
	}
}

// Membership returns the current one.
func (c *Core) Membership() wire.Membership { return c.members }

// Chain returns the links that this replica has followed, oldest first.
func (c *Core) Chain() []*wire.EpochCertificate { return c.chain[:len(c.chain):len(c.chain)] }
