package protocol

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Core is a replica's protocol state. One goroutine uses it at a time.
type Core struct {
	host    Host
	limits  Limits
	boot    wire.ClientID
	jitter  *rand.Rand
	asserts bool

	now, nextTick instant
	paused        time.Duration // how far the host's clock is ahead of the core's
	halted        error
	// review says that something has happened that may change whom to suspect, or who should lead.
	review bool

	// These last across epochs.
	disk         disk
	history      history
	executor     executor
	checkpoints  checkpoints
	reads        reads
	incarnations incarnations
	evidence     evidence
	chain        epochChain
	transfers    transferCount
	offSite      offSite
	machine      machine
	stamps       stamps

	epoch
}

// New returns a replica that carries on from what its log holds. It queues the tasks that
// bring an empty application up to date. Time starts at zero.
func New(config Config, past *Recovery, host Host) (*Core, error) {
	members, err := past.membership(config)
	if err != nil {
		return nil, err
	}
	self, member := members.Position(config.Keys.Public())
	if !member {
		return nil, fmt.Errorf("%w since epoch %d", ErrRetired, members.Epoch)
	}
	seed := binary.BigEndian.Uint64
	c := &Core{
		host:    host,
		limits:  config.Limits,
		boot:    config.Boot,
		jitter:  rand.New(rand.NewPCG(seed(config.Boot[:8]), seed(config.Boot[8:]))),
		asserts: config.Asserts,
	}
	c.resetEpoch(members, self, config.Keys)
	if err := c.recover(past, config.Began); err != nil {
		return nil, err
	}
	return c, nil
}

// resetEpoch drops all that belongs to a membership, and starts afresh with another.
func (c *Core) resetEpoch(members wire.Membership, self wire.Replica, keys wire.Keys) {
	c.epoch = newEpoch(members, self, keys, c.limits, c.now)
	c.restartReads()
	c.reviewSoon()
}

// Tick tells the core the time, which never goes back. The host calls it before each group of
// inputs, and at least once per TickInterval. Safety does not depend on it.
func (c *Core) Tick(now time.Duration) {
	// A pause of this replica's own is not held against others. A part of it counts, or a starved
	// replica would never suspect.
	if gap := now - c.paused - c.now; gap > c.timeout()/2 {
		c.paused += gap - c.timeout()/4
	}
	c.now = max(c.now, now-c.paused)
	if c.halted != nil || c.now < c.nextTick {
		return
	}
	c.nextTick = c.now + TickInterval(c.timeout())/2
	c.reviewSoon()
	c.refetch()
	c.measureRoundTrips()
	c.sendDeferred()
	c.announce(c.everyone)
	c.voteForMark()   // in case it was put off while the replica seemed to be behind
	c.retryForwards() // before new requests use up the allowance
	c.retryReads()
	c.releaseThrottle()
	c.applyModePolicy()
	c.excuseSharedSlowness()
	if c.heartbeatIsDue() {
		c.beat()
		c.requestSync() // bounds what a crash makes this replica learn again
	}
	c.reportStored()
}

// Receive takes a frame from the replica that the connection names. Nothing in it is trusted,
// unless that replica is private. Only an epoch's certificate counts from another epoch.
func (c *Core) Receive(from wire.Replica, frame wire.Frame) {
	if c.halted != nil || !c.others.Has(from) || !c.recognize(from, frame) {
		return
	}
	if certificate, ok := frame.Message.(*wire.EpochCertificate); ok {
		c.onEpochCertificate(from, certificate)
		return
	}
	if frame.Epoch != c.members.Epoch {
		c.helpAcrossEpochs(from, frame.Epoch)
		return
	}
	c.noteHeard(from)
	if _, beat := frame.Message.(*wire.Heartbeat); beat || !c.diskStuck() {
		c.dispatch(from, frame.Message)
	}
}

func (c *Core) dispatch(from wire.Replica, message wire.Message) {
	switch m := message.(type) {
	case *wire.Heartbeat:
		c.onHeartbeat(from, m)
	case *wire.Forward:
		c.onForward(from, m)
	case *wire.Prepare:
		c.onPrepare(from, m)
	case *wire.Endorse:
		c.onEndorse(from, m)
	case *wire.Accept:
		c.onAccept(from, m)
	case *wire.Commit:
		c.onCommit(from, m.DigestRange)
	case *wire.StartViewChange:
		c.onStartViewChange(from, m)
	case *wire.ViewChange:
		c.onViewChange(from, m)
	case *wire.NewView:
		c.onNewView(from, m)
	case *wire.MarkVote:
		c.onMarkVote(from, m)
	case *wire.MarkProof:
		c.onMarkProof(from, &m.Mark)
	case *wire.Fetch:
		c.onFetch(from, m.Item)
	case *wire.Supply:
		c.onSupply(from, m)
	case *wire.ReadAsk:
		c.onReadAsk(from, m.Ticket)
	case *wire.ReadIndex:
		c.onReadIndex(from, m)
	case *wire.Confirm:
		c.onConfirm(from, m.ReadRound)
	case *wire.Confirmed:
		c.onConfirmed(from, m.ReadRound)
	case *wire.Accuse:
		c.onAccuse(from, m)
	}
}

// Flush acts on the inputs so far. Doing so once for many inputs is what forms batches. Each step
// comes before those that it can enable, so that one call takes everything as far as it can go.
func (c *Core) Flush() {
	if c.halted != nil {
		return
	}
	// Commits come first: they move the window, end the timers' waits and complete VIEW-CHANGEs.
	c.advance()
	c.adoptMark()
	c.compareCheckpoints() // may end the epoch, or stop the replica
	if c.halted != nil {
		return
	}
	// The view is settled before anything is said in it.
	if c.review {
		c.review = false
		c.reviewSuspicion()
		c.reviewLeadership()
	}
	c.formView()
	// A read may add a barrier to the pool, which is then proposed or forwarded with the rest.
	c.serveReads()
	c.orderStamp()
	c.propose()
	c.forward()
	c.sendAccepts()
	// News that a PREPARE has just carried is not sent again.
	c.announce(c.eagerAudience())
	// Only now is it known what is still missing, what may go, and what must be synced.
	c.fetchMissing()
	c.prune()
	c.flushDisk()
	c.checkInvariants()
}

// reviewSoon has the next Flush read the timers, and see whether to start a view change.
func (c *Core) reviewSoon() { c.review = true }

func (c *Core) frame(m wire.Message) wire.Frame {
	return wire.Frame{Epoch: c.members.Epoch, Incarnation: c.incarnations.own.Incarnation, Message: m}
}

func (c *Core) send(to wire.Set, m wire.Message) {
	if len(c.replication.deferred) > 0 && !to.And(c.publics).Empty() {
		c.sendDeferred()
	}
	c.transmit(to, m)
}

func (c *Core) transmit(to wire.Set, m wire.Message) {
	if to = to.And(c.others); !to.Empty() && c.halted == nil {
		c.host.Send(to, c.frame(m))
	}
}

func (c *Core) sendTo(to wire.Replica, m wire.Message) { c.send(wire.SetOf(to), m) }

func (c *Core) halt(err error) {
	if c.halted == nil {
		c.halted = err
		c.host.Notify(Halted{err})
	}
}
