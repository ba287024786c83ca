package sim

import (
	"io"
	"time"

	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// process is one run of a replica, and the core's host. What the product does on goroutines,
// it does in events that take a random time.
type process struct {
	*replica
	core     *protocol.Core
	journal  *journal.Journal
	executor *execution.Executor
	app      *counter

	members  wire.Membership
	peers    [][]*replica // by position
	starting bool

	clock, lastRead time.Duration
	flushing        bool
	syncing, resync bool
	tasks           []protocol.Task
	executing       bool
	snapshotting    bool
	chores          []protocol.Chore

	front
}

func (p *process) meet(members wire.Membership) {
	p.members, p.peers = members, make([][]*replica, len(members.Replicas))
	for _, r := range p.world.replicas {
		if position, member := members.Position(r.member.Key); member {
			p.peers[position] = append(p.peers[position], r)
		}
	}
}

// later calls do as an input, unless the process has ended by then.
func (p *process) later(delay time.Duration, do func()) {
	p.world.after(delay, func() { p.input(do) })
}

func (p *process) input(do func()) {
	w := p.world
	if p.process != p {
		return
	}
	if p.pausedUntil > w.now {
		p.later(p.pausedUntil-w.now, do)
		return
	}
	p.clock += time.Duration(float64(w.now-p.lastRead) * p.clockRate)
	p.lastRead = w.now
	p.core.Tick(p.clock)
	do()
	switch {
	case p.process != p || p.flushing:
	case w.rng.IntN(8) > 0:
		p.flush()
	default: // further inputs may come before the flush
		p.flushing = true
		p.later(w.upTo(w.plan.Latency), func() { p.flushing = false })
	}
}

func (p *process) flush() {
	p.submitWaiting()
	p.core.Flush()
}

func (p *process) tick() {
	p.later(2*protocol.TickInterval(Timeout), p.tick)
	if p.world.rng.IntN(8) == 0 {
		p.world.check.bounded(p)
	}
}

// Send implements protocol.Host.
func (p *process) Send(to wire.Set, frame wire.Frame) {
	if p.starting {
		return // no link is up yet
	}
	encoded := frame.Encode()
	for position := range to.All() {
		for _, r := range p.peers[position] {
			p.world.net.send(p.replica, r, frame, encoded)
		}
	}
}

// Serve implements protocol.Host.
func (p *process) Serve(to wire.Replica, frame wire.Frame) {
	peers := p.peers[to]
	p.later(p.world.around(p.world.plan.SyncTime/4), func() {
		supply := *frame.Message.(*wire.Supply)
		if supply.Data == nil {
			var err error
			if supply.Data, err = p.journal.Load(supply.Item); err != nil {
				p.diskFailed(err)
				return
			}
		}
		frame.Message = &supply
		for _, r := range peers {
			p.world.net.send(p.replica, r, frame, frame.Encode())
		}
	})
}

// Append implements protocol.Host.
func (p *process) Append(record wire.Record) {
	p.world.check.recorded(p, record)
	p.journal.Append(record)
}

// Sync implements protocol.Host.
func (p *process) Sync() {
	if p.resync = p.syncing; p.syncing {
		return
	}
	w := p.world
	p.syncing = true
	p.later(w.around(w.plan.SyncTime), func() {
		synced, err := p.journal.Flush()
		if err != nil {
			p.diskFailed(err)
			return
		}
		p.later(w.upTo(w.plan.SyncTime/4), func() {
			if p.syncing = false; p.resync {
				p.Sync()
			}
			p.core.Synced(synced)
		})
	})
}

// Keep implements protocol.Host.
func (p *process) Keep(chore protocol.Chore) {
	if p.chores = append(p.chores, chore); len(p.chores) == 1 {
		p.later(p.world.around(p.world.plan.SyncTime), p.doChore)
	}
}

func (p *process) doChore() {
	chore := p.chores[0]
	if err := p.journal.Do(chore); err != nil {
		p.diskFailed(err)
		return
	}
	if p.chores = p.chores[1:]; len(p.chores) > 0 {
		p.later(p.world.around(p.world.plan.SyncTime), p.doChore)
	}
	switch chore := chore.(type) {
	case protocol.StoreChunk:
		p.core.ChunkStored(chore.Transfer)
	case protocol.Prune:
		p.world.Counts["prune"]++
	case protocol.DropSnapshot:
		p.world.Counts["snapshot transfer given up"]++
	}
}

// Execute implements protocol.Host.
func (p *process) Execute(task protocol.Task) {
	p.tasks = append(p.tasks, task)
	p.wakeExecutor()
}

func (p *process) wakeExecutor() {
	if !p.executing {
		p.executing = true
		p.later(p.world.around(p.world.plan.ExecuteTime), p.runTasks)
	}
}

func (p *process) runTasks() {
	p.executing = false
	for budget := 1 + p.world.rng.IntN(8); p.capture() && len(p.tasks) > 0; budget-- {
		if budget == 0 {
			p.wakeExecutor()
			return
		}
		task := p.tasks[0]
		p.tasks = p.tasks[1:]
		if err := p.run(task); err != nil {
			p.diskFailed(err)
			return
		}
		p.core.Executed(p.executor.At().Slot)
	}
}

func (p *process) run(task protocol.Task) error {
	switch task := task.(type) {
	case protocol.Apply:
		batch, err := p.journal.Batch(task.Slot, task.Digest)
		if err != nil {
			return err
		}
		traffic, err := p.executor.Apply(task.Point, batch, p.reply)
		p.core.CountRequests(traffic.Bundles, traffic.NearPublic)
		return err
	case protocol.Restore:
		p.world.Counts["restore"]++
		return p.journal.ReadSnapshot(task.Checkpoint, func(r io.Reader) error { return p.executor.Restore(task.Checkpoint, r) })
	case protocol.Read:
		p.answerReads(task.Through)
	}
	return nil
}

// capture starts the snapshot that is due, if any, and reports whether execution may go on.
func (p *process) capture() bool {
	if !p.executor.CheckpointDue() || p.snapshotting {
		return !p.executor.CheckpointDue()
	}
	state, err := p.executor.Capture()
	if err != nil {
		p.world.failf("%v: %w", p, err)
		return false
	}
	p.snapshotting = true
	p.later(p.world.around(4*p.world.plan.SyncTime), func() {
		digest, size, err := p.journal.WriteSnapshot(state.At.Slot, state)
		if err != nil {
			p.diskFailed(err)
			return
		}
		p.snapshotting = false
		p.world.check.snapshotted(p, state.At, digest)
		p.core.Snapshotted(state.At, digest, size)
		p.wakeExecutor()
	})
	return true
}

// Notify implements protocol.Host.
func (p *process) Notify(event protocol.Event) {
	w := p.world
	if w.foreseen != nil && w.foreseen(p, event) {
		return
	}
	switch e := event.(type) {
	case protocol.EnteredView:
		h := e.Header
		w.logf("%v enters view %d: %v, primary %d, %v, base %d, first free %d", p, h.View, h.Policy.Mode, h.Primary, h.Cause, h.Base.Slot, h.FirstFree)
		w.check.enteredView(p, h)
		p.noticeView(h)
	case protocol.EnteredEpoch:
		w.logf("%v enters epoch %d", p, e.Membership.Epoch)
		p.meet(e.Membership)
		p.noticeEpoch(e.Link)
	case protocol.Transferring:
		w.logf("%v fetches the snapshot of slot %d", p, e.Checkpoint.Slot)
		w.Counts["snapshot transfer"]++
	case protocol.Evidence:
		w.check.accused(p, e)
	case protocol.Alarm:
		w.failf("%v raises an alarm: %s", p, e.Reason)
	case protocol.Halted:
		w.failf("%v halts: %w", p, e.Err)
	}
}
