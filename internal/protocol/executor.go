package protocol

import (
	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// executor is what the core knows of the host's executor.
type executor struct {
	done  wire.Slot
	probe timing.Probe
}

// execute queues a task that brings the state up to a slot. A witness has no state.
func (c *Core) execute(task Task, through wire.Slot) {
	if c.witness() {
		c.executor.done = through
		return
	}
	c.host.Execute(task)
	c.executor.probe.Queued(c.now, uint64(through))
}

// replay queues the tasks that rebuild the application's state after a start.
func (c *Core) replay() {
	if c.witness() {
		c.executor.done = c.committed()
		return
	}
	c.executor.probe.Queued(c.now, uint64(c.committed()))
	stable := c.checkpoints.stable
	if stable.IsCheckpoint() {
		c.host.Execute(Restore{stable.Claim})
	}
	for n := stable.Slot + 1; n <= c.committed(); n++ {
		hash, _ := c.history.hash(n)
		c.host.Execute(Apply{wire.Point{Slot: n, Hash: hash}, c.history.digest(n)})
	}
}

// Executed says that the executor has finished its tasks up to a slot.
func (c *Core) Executed(slot wire.Slot) {
	e := &c.executor
	e.done = max(e.done, slot)
	e.probe.Done(c.now, uint64(e.done), c.sickDelay())
	if e.done < c.committed() {
		e.probe.Queued(c.now, uint64(c.committed()))
	}
}

// executionLags reports whether to wait for the executor before committing more, which bounds its queue.
func (c *Core) executionLags() bool { return c.committed() >= c.executor.done+c.reach() }
