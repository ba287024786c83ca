package sim

import (
	"io"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admission"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/journal"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/seal"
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
	entries  *entryApp     // around app; nil unless the plan has entries
	keyring  *seal.Keyring // nil but on a sealed cluster's private replica

	members  wire.Membership
	peers    [][]*replica // by position
	starting bool
	run      wire.ClientID
	unsynced []wire.Record                      // for the auditor
	unserved map[cluster.PublicKey][]wire.Frame // each peer's fetches

	clock, lastRead time.Duration
	flushing        bool
	syncing, resync bool
	tasks           []protocol.Task
	executing       bool
	snapshotting    bool
	hangs           [workerKinds]hang
	storageTasks    []protocol.StorageTask

	gate        *admission.Gate // nil while it is starting
	connections []*connection
	// endedEpoch is the last whose final slot it has committed. The executor is serving reads that
	// the core released in epoch releasedIn, and readEpochs has the same for the queued ones.
	endedEpoch, releasedIn uint64
	readEpochs             []uint64
	reads                  uint64 // that have arrived, so that a liar can guess a ticket
}

func (p *process) meet(members wire.Membership) {
	p.members, p.peers = members, make([][]*replica, len(members.Replicas))
	p.loadKeyring()
	for _, r := range p.world.replicas {
		if position, member := members.Position(r.member.Key); member {
			p.peers[position] = append(p.peers[position], r)
		}
	}
}

func (p *process) position(r *replica) (position wire.Replica, member bool) {
	for i, machines := range p.peers {
		if slices.Contains(machines, r) {
			return wire.Replica(i), true
		}
	}
	return p.members.Position(r.member.Key)
}

// later calls do as an input, unless the process has ended by then.
func (p *process) later(delay time.Duration, do func()) {
	p.world.schedule(delay, action{process: p, do: do})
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
	p.wake()
	do()
	p.rest()
}

func (p *process) wake() {
	p.clock += time.Duration(float64(p.world.now-p.lastRead) * p.clockRate)
	p.lastRead = p.world.now
	p.core.Tick(p.clock)
	p.readWallClock()
}

func (p *process) rest() {
	switch w := p.world; {
	case p.process != p || p.flushing:
	case w.rng.IntN(8) > 0:
		p.flush()
	default: // further inputs may come before the flush
		p.flushing = true
		p.later(w.upTo(w.plan.Latency), func() { p.flushing = false })
	}
}

func (p *process) flush() { p.gate.Flush() }

func (p *process) tick() {
	p.later(2*protocol.TickInterval(Timeout), p.tick)
	if p.world.rng.IntN(8) == 0 && !p.lying {
		p.world.check.bounded(p)
	}
	if p.private() {
		p.world.audit.checkOffSite(p)
	}
}

// Send implements protocol.Host.
func (p *process) Send(to wire.Set, frame wire.Frame) {
	if p.world.audit.said(p, frame); p.starting {
		return // no link is up yet
	}
	encoded := p.world.encode(frame)
	for position := range to.All() {
		for _, r := range p.peers[position] {
			p.transmit(r, frame, encoded)
		}
	}
}

// transmit is where the adversary hears what is sent to liars, and changes what they send.
func (p *process) transmit(to endpoint, frame wire.Frame, encoded []byte) {
	if a := p.world.adversary; a != nil {
		r, _ := to.(*replica)
		switch toLiar := r != nil && r.lying; {
		case p.lying && !toLiar:
			a.relay(p, to, frame)
			return
		case toLiar && !p.lying:
			a.overhear(r, p.replica, frame)
		}
	}
	p.world.net.send(p.replica, to, frame, encoded)
}

// Serve implements protocol.Host.
func (p *process) Serve(to wire.Replica, frame wire.Frame) {
	peers, key := p.peers[to], p.members.Replicas[to].Key
	// A node answers each peer in order, so whichever read ends first takes the oldest request.
	if p.unserved == nil {
		p.unserved = map[cluster.PublicKey][]wire.Frame{}
	}
	p.unserved[key] = append(p.unserved[key], frame)
	p.work(diskWorker, p.world.around(p.world.plan.SyncTime/4), func() {
		queue := p.unserved[key]
		frame := queue[0]
		p.unserved[key] = queue[1:]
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
			p.transmit(r, frame, p.world.encode(frame))
		}
	})
}

// Append implements protocol.Host.
func (p *process) Append(record wire.Record) {
	w := p.world
	if w.audit.appended(p, record); !p.lying {
		w.check.recorded(p, record)
	} else if w.adversary != nil {
		w.adversary.knowledge(record.Epoch).recorded(record.Fact)
	}
	p.journal.Append(record)
}

func (p *process) flushLog() (synced uint64, err error) {
	synced, err = p.journal.Flush()
	p.world.audit.flushed(p, err == nil)
	return synced, err
}

// Sync implements protocol.Host.
func (p *process) Sync() {
	if p.resync = p.syncing; p.syncing {
		return
	}
	w := p.world
	p.syncing = true
	p.work(diskWorker, w.around(w.plan.SyncTime), func() {
		synced, err := p.flushLog()
		if err != nil {
			p.diskFailed(err)
			return
		}
		// What is appended during a slow sync waits for the next one.
		p.later(w.upTo(w.plan.SyncTime/4)+p.slowness[diskWorker], func() {
			if p.syncing = false; p.resync {
				p.Sync()
			}
			p.core.Synced(synced)
		})
	})
}

// Store implements protocol.Host.
func (p *process) Store(storageTask protocol.StorageTask) {
	p.world.audit.pruning(p, storageTask)
	if p.storageTasks = append(p.storageTasks, storageTask); len(p.storageTasks) == 1 {
		p.beginStorageTask()
	}
}

func (p *process) beginStorageTask() {
	delay := p.world.around(p.world.plan.SyncTime)
	// A snapshot that is received is synced once, at its end.
	if chunk, ok := p.storageTasks[0].(protocol.StoreChunk); !ok || chunk.Last {
		delay += p.slowness[diskWorker]
	}
	p.work(diskWorker, delay, p.runStorageTask)
}

func (p *process) runStorageTask() {
	storageTask := p.storageTasks[0]
	if err := p.journal.Do(storageTask); err != nil {
		p.diskFailed(err)
		return
	}
	if p.storageTasks = p.storageTasks[1:]; len(p.storageTasks) > 0 {
		p.beginStorageTask()
	}
	switch storageTask := storageTask.(type) {
	case protocol.StoreChunk:
		p.core.ChunkStored(storageTask.Transfer)
	case protocol.Prune:
		p.world.Counts["prune"]++
	case protocol.DropSnapshot:
		p.world.Counts["snapshot transfer given up"]++
	}
}

// Execute implements protocol.Host.
func (p *process) Execute(task protocol.Task) {
	if _, read := task.(protocol.Read); read {
		p.readEpochs = append(p.readEpochs, p.members.Epoch)
	}
	p.tasks = append(p.tasks, task)
	p.wakeExecutor()
}

func (p *process) wakeExecutor() {
	if !p.executing {
		p.executing = true
		p.work(executorWorker, p.world.around(p.world.plan.ExecuteTime)+p.nextTaskSlowness(), p.runTasks)
	}
}

func (p *process) nextTaskSlowness() time.Duration {
	if len(p.tasks) > 0 {
		if _, slot := p.tasks[0].(protocol.Apply); slot {
			return p.slowness[executorWorker]
		}
	}
	return 0
}

func (p *process) runTasks() {
	p.executing = false
	budget := 1 + p.world.rng.IntN(8)
	if p.slowness[executorWorker] > 0 {
		budget = 1
	}
	for ; p.capture() && len(p.tasks) > 0; budget-- {
		if budget == 0 {
			p.wakeExecutor()
			return
		}
		task := p.tasks[0]
		p.tasks = p.tasks[1:]
		if err := p.perform(task); err != nil {
			p.diskFailed(err)
			return
		}
		p.core.Executed(p.executor.At().Slot)
	}
	if p.process == p && !p.executor.CheckpointDue() {
		if err := p.executor.Commit(); err != nil {
			p.diskFailed(err)
		}
	}
}

func (p *process) perform(task protocol.Task) error {
	switch task := task.(type) {
	case protocol.Apply:
		batch, err := p.journal.Batch(task.Slot, task.Digest)
		if err != nil {
			return err
		}
		traffic, err := p.executor.Apply(task.Point, batch, p.gate.Reply)
		p.core.CountRequests(traffic.Bundles, traffic.NearPublic)
		return err
	case protocol.Restore:
		p.world.Counts["restore"]++
		return p.journal.ReadSnapshot(task.Checkpoint, func(r io.Reader) error { return p.executor.Restore(task.Checkpoint, r) })
	case protocol.Read:
		p.releasedIn, p.readEpochs = p.readEpochs[0], p.readEpochs[1:]
		p.gate.ServeReads(task.Through)
	}
	return nil
}

// capture starts the snapshot that is due, if any, and reports whether execution may go on.
func (p *process) capture() bool {
	if !p.executor.CheckpointDue() || p.snapshotting {
		return !p.executor.CheckpointDue()
	}
	state, err := p.executor.Capture()
	if err != nil && p.sickDisk {
		p.diskFailed(err) // an application on disk waits for the log first
		return false
	} else if err != nil {
		p.world.failf("snapshot: %v: %w", p, err)
		return false
	}
	p.snapshotting = true
	delay := p.world.around(4*p.world.plan.SyncTime) + p.slowness[snapshotWorker] + p.slowness[diskWorker]
	p.work(snapshotWorker, delay, func() { p.unlessHung(diskWorker, func() { p.writeSnapshot(state) }) })
	return true
}

func (p *process) writeSnapshot(state *execution.Capture) {
	digest, size, err := p.journal.WriteSnapshot(state.At.Slot, state)
	if err != nil {
		p.diskFailed(err)
		return
	}
	p.snapshotting = false
	p.world.check.snapshotted(p, state.At, digest, size)
	p.core.Snapshotted(state.At, digest, size)
	p.wakeExecutor()
}

// Notify implements protocol.Host.
func (p *process) Notify(event protocol.Event) {
	w := p.world
	if w.expected != nil && w.expected(p, event) {
		return
	}
	switch e := event.(type) {
	case protocol.EnteredView:
		h := e.Header
		w.logf("%v enters view %d: %v, primary %d, %v, base %d, first free %d", p, h.View, h.Policy.Mode, h.Primary, h.Cause, h.Base.Slot, h.FirstFree)
		w.check.enteredView(p, h)
		if !p.starting {
			p.gate.EnteredView(&h)
		}
	case protocol.EnteredEpoch:
		w.logf("%v enters epoch %d", p, e.Membership.Epoch)
		w.enteredEpoch(p, e)
		p.meet(e.Membership)
		p.gate.EnteredEpoch(e.Certificate, e.Membership)
	case protocol.Transferring:
		w.logf("%v fetches the snapshot of slot %d", p, e.Checkpoint.Slot)
		w.Counts["snapshot transfer"]++
	case protocol.Evidence:
		w.check.accused(p, e)
	case protocol.Alarm:
		if !p.lying {
			w.failf("alarm: %v raises one: %s", p, e.Reason)
		}
	case protocol.Halted:
		switch {
		case w.retire(p.replica, e.Err):
		case p.lying:
			w.after(0, p.forget)
		default:
			w.failf("halt: %v stops: %w", p, e.Err)
		}
	}
}
