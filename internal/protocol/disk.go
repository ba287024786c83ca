package protocol

import (
	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// disk tracks which records are durable. The log keeps their order, so whatever waits for one
// record also waits for all before it.
type disk struct {
	appended, requested, synced uint64
	wanted                      uint64 // the last record that something waits for
	waiting                     []waiter
	backlog                     []backlogEntry
	backlogBytes                int
	// durable is the last slot whose commit is on disk, and syncing the two next that will be.
	durable wire.Slot
	syncing [2]syncPoint
	// intakeBytes counts what the replica has taken in of the log, or of a snapshot in its place.
	intakeBytes uint64

	probe timing.Probe
}

// syncPoint says that the log is committed up to a slot by the records up to one.
type syncPoint struct {
	record uint64
	slot   wire.Slot
}

type waiter struct {
	record uint64
	then   func()
}

type backlogEntry struct {
	record uint64
	bytes  int
}

// lazyBytes is how much may be queued, with nothing waiting for it, before it is written anyway.
const lazyBytes = 1 << 20

func (c *Core) record(fact wire.Fact) {
	c.disk.appended++
	if batch, ok := fact.(*wire.Batch); ok {
		c.disk.takeIn(len(batch.Data))
		c.disk.backlog = append(c.disk.backlog, backlogEntry{c.disk.appended, len(batch.Data)})
		if c.disk.backlogBytes += len(batch.Data); c.disk.backlogBytes > min(lazyBytes, c.limits.UnsyncedBytes/2) {
			c.requestSync()
		}
	}
	c.host.Append(wire.Record{Epoch: c.members.Epoch, Fact: fact})
}

// afterSync calls then once all records so far are durable, unless the epoch ends first.
func (c *Core) afterSync(then func()) {
	if c.disk.synced == c.disk.appended {
		then()
		return
	}
	c.disk.waiting = append(c.disk.waiting, waiter{c.disk.appended, then})
	c.requestSync()
}

// cancelWaiters drops the steps that wait, when the epoch that they belong to has ended.
func (d *disk) cancelWaiters() { d.waiting = nil }

func (d *disk) takeIn(bytes int) { d.intakeBytes += uint64(bytes) + slotWeight }

// restore takes the log that was read at the start as durable.
func (d *disk) restore(committed wire.Slot) { d.durable = committed }

func (c *Core) requestSync() { c.disk.wanted = c.disk.appended }

func (c *Core) flushDisk() {
	if c.disk.wanted > c.disk.requested {
		c.disk.requested = c.disk.appended
		// The earlier point stays until it is reached, or a busy disk would never reach any.
		if c.disk.syncing[1] = (syncPoint{c.disk.appended, c.committed()}); c.disk.syncing[0].record <= c.disk.synced {
			c.disk.syncing[0] = c.disk.syncing[1]
		}
		c.host.Sync()
	}
	if c.disk.requested > c.disk.synced {
		c.disk.probe.Queued(c.now, c.disk.requested)
	}
}

// diskBehind reports whether to drop further batches. They are fetched again later.
func (c *Core) diskBehind() bool { return c.disk.backlogBytes >= c.limits.UnsyncedBytes }

// stuckWindows bounds the records that wait for the disk, in windows. It is several times what a
// catch-up at full speed adds.
const stuckWindows = 16 * fetchWindows

// diskStuck reports whether so many records wait that the replica takes in nothing but heartbeats.
// Views and marks would otherwise choice up behind a disk that hangs, with a step waiting for each.
func (c *Core) diskStuck() bool {
	return c.disk.appended-c.disk.synced >= uint64(stuckWindows*max(c.limits.Window, 32))
}

// Synced says that the first records since the start are durable. The steps that waited for them,
// such as votes, are taken now.
func (c *Core) Synced(records uint64) {
	d, wasBehind := &c.disk, c.diskBehind()
	d.synced = max(d.synced, records)
	for _, point := range d.syncing {
		if point.record <= d.synced {
			d.durable = max(d.durable, point.slot)
		}
	}
	d.probe.Done(c.now, d.synced, c.sickDelay())
	for len(d.backlog) > 0 && d.backlog[0].record <= d.synced {
		d.backlogBytes -= d.backlog[0].bytes
		d.backlog = d.backlog[1:]
	}
	for c.halted == nil && len(d.waiting) > 0 && d.waiting[0].record <= d.synced {
		then := d.waiting[0].then
		d.waiting[0] = waiter{}
		d.waiting = d.waiting[1:]
		then()
	}
	if wasBehind {
		c.refetch()
	}
}
