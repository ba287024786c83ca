// Package protocol is one replica's part in SeeMoRe, as a deterministic state machine.
//
// It starts no goroutine and touches no clock, socket or file. Frames, ticks and completions go
// in through the methods of [Core]; what to store, send and execute comes out through a [Host].
// After each group of inputs the host calls [Core.Flush]. docs/protocol.md gives the rules.
//
// The core keeps digests, not batches: the log holds those, and the host reads them back to
// execute or serve them. No message is sent twice on a timer of its own. Heartbeats say where
// each replica stands, and its peers repeat what it lacks.
package protocol

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Core is a replica's protocol state. One goroutine uses it at a time.
type Core struct {
	host     Host
	limits   Limits
	boot     wire.ClientID
	jitter   *rand.Rand
	identity wire.Identity
	known    []wire.PeerIncarnation
	chain    []*wire.EpochCertificate

	now, nextTick instant
	paused        time.Duration // what the host's clock is ahead by
	halted        error
	leaving       bool
	loadPercent   uint8

	disk      disk
	history   history
	executed  wire.Slot
	executor  timing.Probe
	states    checkpoints
	transfers uint64
	reads     reads
	evidence  []Evidence
	alarm     string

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
		host:   host,
		limits: config.Limits,
		boot:   config.Boot,
		jitter: rand.New(rand.NewPCG(seed(config.Boot[:8]), seed(config.Boot[8:]))),
	}
	c.epoch = newEpoch(members, self, config.Keys, config.Limits, 0)
	if err := c.recover(past); err != nil {
		return nil, err
	}
	return c, nil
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
	c.review = true
	c.refetch()
	c.measureRoundTrips()
	c.announce(c.everyone)
	c.attestCommitted() // in case it was put off while the replica seemed to be behind
	c.retryForwards()   // before new requests use up the allowance
	c.retryReads()
	c.slackenLeash()
	c.weighMode()
	if c.since(c.beatAt) >= c.heartbeatInterval() {
		c.beat()
		c.requestSync() // bounds what a crash makes this replica learn again
	}
}

// Receive takes a frame from the replica that the link names.
func (c *Core) Receive(from wire.Replica, frame wire.Frame) {
	if c.halted != nil || !c.others.Has(from) || !c.recognize(from, frame) {
		return
	}
	if link, ok := frame.Message.(*wire.EpochCertificate); ok {
		c.onEpochCertificate(from, link)
		return
	}
	if frame.Epoch != c.members.Epoch {
		c.helpAcrossEpochs(from, frame.Epoch)
		return
	}
	c.peers[from].heardAt = c.now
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

// Flush acts on the inputs so far. Doing so once for many inputs is what forms batches.
func (c *Core) Flush() {
	if c.halted != nil {
		return
	}
	c.advance()
	c.adoptMark()
	c.judgeCheckpoints()
	if c.halted != nil {
		return
	}
	if c.review {
		c.review = false
		c.reviewSuspicion()
		c.reviewLeadership()
	}
	c.formView()
	c.serveReads()
	c.propose()
	c.forward()
	c.sendAccepts()
	c.announce(c.eagerAudience())
	c.fetchMissing()
	c.prune()
	c.flushDisk()
}

// Executed says that the executor has finished its tasks up to a slot.
func (c *Core) Executed(slot wire.Slot) {
	c.executed = max(c.executed, slot)
	c.executor.Done(c.now, uint64(c.executed), c.sickDelay())
	if c.executed < c.committed() {
		c.executor.Queued(c.now, uint64(c.committed()))
	}
}

func (c *Core) frame(m wire.Message) wire.Frame {
	return wire.Frame{Epoch: c.members.Epoch, Incarnation: c.identity.Incarnation, Message: m}
}

func (c *Core) send(to wire.Set, m wire.Message) {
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
