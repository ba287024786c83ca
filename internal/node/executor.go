package node

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// reportEvery is how many slots the executor applies before it wakes the loop.
const reportEvery = 16

// executor is the goroutine that owns the application.
type executor struct {
	node  *Node
	tasks *mailbox[task]
	state *execution.Executor

	writing sync.WaitGroup // the snapshot that is being written
	hurry   atomic.Bool    // execution waits for it
	applied logGauge

	mu       sync.Mutex
	executed wire.Point
	traffic  execution.Traffic // since the last report
	wake     time.Time         // when the application waits to be woken, or zero

	readsTime bool // the application can tell the agreed time
}

// task is the core's, or else an inspection.
type task struct {
	protocol.Task
	inspect func(wire.Point)
}

// Inspect calls f when nothing else uses the application, with the last slot that it applied.
func (n *Node) Inspect(ctx context.Context, f func(at wire.Point)) error {
	done := make(chan struct{})
	n.executor.tasks.put(task{inspect: func(at wire.Point) {
		defer close(done)
		f(at)
	}})
	return n.awaitClosed(ctx, done)
}

func newExecutor(n *Node, app execution.Application) *executor {
	limits := execution.DefaultLimits(n.folder.Config.CheckpointBytes)
	var state *execution.Executor
	switch {
	case n.witness():
		state = execution.New(nil, limits) // it never calls the program's, which may be a nil pointer
	case n.keyring != nil:
		state = execution.NewSealed(app, limits, n.keyring)
	default:
		state = execution.New(app, limits)
	}
	return &executor{node: n, tasks: newMailbox[task](), state: state.Found(n.folder.Config.Founding)}
}

func (e *executor) run() {
	defer e.writing.Wait()
	e.tasks.drained = func() { e.commit() }
	e.tasks.serve(e.node.ctx.Done(), func(next task) {
		switch t := next.Task.(type) {
		case nil:
			if e.awaitSnapshot(); e.commit() {
				next.inspect(e.state.At())
			}
		case protocol.Apply:
			e.apply(t)
		case protocol.Restore:
			e.restore(t.Checkpoint)
		case protocol.Read:
			e.serveReads(t.Through)
		}
	})
}

func (e *executor) apply(t protocol.Apply) {
	n := e.node
	batch, err := n.journal.Batch(t.Slot, t.Digest)
	if err != nil {
		n.failDisk("reading the log", err)
		return
	}
	traffic, err := e.state.Apply(t.Point, batch, n.gate.Reply)
	if err != nil {
		n.stop(fmt.Errorf("%w; keep the data folder for study, and replace the replica", err))
		return
	}
	n.meter.batchOperations.observe(uint64(traffic.Operations), 1)
	e.applied.addSlot(batch)
	e.advance(traffic)
	n.captureIfPinned(batch)
	if e.state.CheckpointDue() {
		e.checkpoint()
	}
}

func (e *executor) restore(checkpoint wire.Claim) {
	e.awaitSnapshot()
	err := e.node.journal.ReadSnapshot(checkpoint, func(r io.Reader) error { return e.state.Restore(checkpoint, r) })
	if err != nil {
		e.node.stop(err)
		return
	}
	e.node.log.Info("restored a snapshot", "slot", checkpoint.Slot, "bytes", checkpoint.SizeBytes)
	e.advance(execution.Traffic{})
}

func (e *executor) serveReads(through uint64) {
	if e.commit() && e.node.gate.ServeReads(through) {
		signal(e.node.inbox.ready)
	}
}

func (e *executor) advance(traffic execution.Traffic) {
	wake := e.state.NextWake()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.executed, e.wake = e.state.At(), wake
	e.traffic.Bundles += traffic.Bundles
	e.traffic.NearPublic += traffic.NearPublic
	// The core holds back when execution lags, and would otherwise learn only at its next tick.
	if e.executed.Slot%reportEvery == 0 {
		signal(e.node.inbox.ready)
	}
}

func (e *executor) at() wire.Point {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.executed
}

// report tells the core how far execution has come. The loop asks in each turn, which spares
// it a wake-up for every slot.
func (e *executor) report(core *protocol.Core) {
	e.mu.Lock()
	defer e.mu.Unlock()
	core.Executed(e.executed.Slot)
	core.CountRequests(e.traffic.Bundles, e.traffic.NearPublic)
	e.traffic = execution.Traffic{}
	if e.readsTime {
		core.SetTime(time.Now(), e.wake)
	}
}

func (e *executor) awaitSnapshot() {
	e.hurry.Store(true)
	e.writing.Wait()
	e.hurry.Store(false)
}

// checkpoint captures the state, and writes it out while execution goes on.
func (e *executor) checkpoint() {
	n := e.node
	if e.awaitSnapshot(); n.ctx.Err() != nil {
		return
	}
	capture, err := e.state.Capture()
	if err != nil {
		n.stop(fmt.Errorf("%w; mend the application, and start the replica again", err))
		return
	}
	e.writing.Go(func() {
		began := time.Now()
		digest, size, err := n.journal.WriteSnapshot(capture.At.Slot, &pacedSnapshot{executor: e, state: capture})
		if err != nil {
			n.stop(fmt.Errorf("%w; check the application's snapshot and the disk of %s, and start the replica again", err, n.folder.DataDir()))
			return
		}
		n.log.Debug("wrote a snapshot", "slot", capture.At.Slot, "bytes", size, "took", time.Since(began))
		n.post(func() { n.core.Snapshotted(capture.At, digest, size) })
	})
}
