package execution

import (
	"fmt"
	"io"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// An application with its state on disk is not run again over the slots that it holds after a
// restart. The exactly-once table still has to be rebuilt over them, byte for byte, and that takes
// their results. So results go to the replica's own log, and the application ends a transaction
// only once that log is synced. Three things follow:
//
//   - the log has the results of every slot that the application holds;
//   - the application is never ahead of what the log knows to be committed;
//   - a snapshot is on record as the one to recover from before Restore touches the application,
//     so a crash in the middle of that leads to the same Restore again.
//
// The application syncs at each checkpoint, before the snapshot is written. No log goes but behind
// a checkpoint, so none goes that the application could need.

// Disk is an application that keeps its state on disk.
type Disk interface {
	// DurableIndex returns the index of the last Commit that the disk holds, or 0.
	DurableIndex() (uint64, error)
	// Commit stores the index and all changes since the last Commit in one atomic step.
	Commit(index uint64) error
	// Sync makes all Commits so far durable.
	Sync() error
}

// ResultLog keeps results in the replica's log.
type ResultLog interface {
	// AppendResults queues a record.
	AppendResults(*wire.Results)
	// Results reads one that the log had at start.
	Results(slot wire.Slot, part int) (*wire.Results, error)
	// Sync returns once all records so far, the core's too, are durable.
	Sync() error
}

const (
	// resultPartBytes is the size at which a slot's results go on in another record.
	resultPartBytes = 1 << 20
	// transactionBytes is the log after which a transaction ends, and the results that may wait
	// for a sync.
	transactionBytes = 4 << 20
	// checkpointsPerState is how many checkpoints at least are taken while the log grows by the
	// size of the state. A restart reads the log back to the second last, so this trades the cost
	// of writing snapshots for the time of a restart.
	checkpointsPerState = 4
)

// disk is the executor's state for such an application. It is nil for any other.
type disk struct {
	app  Disk
	log  ResultLog
	held wire.Slot // the last slot that the application has committed
	err  error

	changed             bool // the application was called since then
	openBytes, unsynced int  // of log since then, and of results since the last sync

	part      wire.Results // being filled, or being used up
	partBytes int
	// resultBytes is what the slot's results add to the log, which a small query can make large.
	resultBytes uint64

	logBytes uint64 // since the first slot
	stride   uint64 // a checkpoint is due at each multiple of this in logBytes
}

func (e *Executor) openDisk(log ResultLog) error {
	index, err := e.extensions.Disk.DurableIndex()
	if err != nil {
		return fmt.Errorf("the application's DurableIndex: %w", err)
	}
	e.disk = &disk{app: e.extensions.Disk, log: log, held: wire.Slot(index / indexesPerSlot), stride: e.limits.CheckpointBytes}
	return nil
}

// Held returns the last slot that an application on disk has committed, or 0.
func (e *Executor) Held() wire.Slot {
	if e.disk == nil {
		return 0
	}
	return e.disk.held
}

func (d *disk) holds(slot wire.Slot) bool { return d != nil && slot <= d.held }

func (d *disk) touch() {
	if d != nil {
		d.changed = true
	}
}

// keep notes the reply to a bundle that has just run.
func (d *disk) keep(reply *wire.Reply) {
	d.changed = true
	d.resultBytes += uint64(len(reply.Results))
	d.part.Replies = append(d.part.Replies, *reply)
	if d.partBytes += len(reply.Results); d.partBytes >= resultPartBytes {
		d.endPart()
	}
	if d.unsynced >= transactionBytes && d.err == nil {
		d.unsynced, d.err = 0, d.log.Sync()
	}
}

func (d *disk) endPart() {
	part := d.part
	d.log.AppendResults(&part)
	d.unsynced += d.partBytes
	d.part, d.partBytes = wire.Results{Slot: part.Slot, Part: part.Part + 1}, 0
}

// recall returns the reply that the slot's next bundle got when it ran. It is nil after an error.
func (d *disk) recall(sequence uint64) *wire.Reply {
	if len(d.part.Replies) == 0 && d.err == nil {
		var next *wire.Results
		if next, d.err = d.log.Results(d.part.Slot, d.part.Part); d.err == nil {
			d.part.Part, d.part.Replies = d.part.Part+1, next.Replies
		}
	}
	if d.err == nil && (len(d.part.Replies) == 0 || d.part.Replies[0].Sequence != sequence) {
		d.err = fmt.Errorf("the log has no result for bundle %d, which the application says it has applied", sequence)
	}
	if d.err != nil {
		return nil
	}
	reply := d.part.Replies[0]
	d.part.Replies = d.part.Replies[1:]
	d.resultBytes += uint64(len(reply.Results))
	return &reply
}

// endSlot runs after each slot's requests, with the slot's size in the log.
func (e *Executor) endSlot(bytes uint64) error {
	d := e.disk
	bytes, d.resultBytes = bytes+d.resultBytes, 0
	if len(d.part.Replies) > 0 && !d.holds(e.at.Slot) {
		d.endPart()
	}
	if e.countsLog() {
		e.forced = e.forced || (d.logBytes+bytes)/d.stride != d.logBytes/d.stride
		d.logBytes += bytes
	}
	if e.at.Slot < d.held {
		e.forced = false // the state at this slot is gone
	}
	if d.changed {
		d.openBytes += int(bytes)
	}
	if d.err == nil && d.openBytes >= transactionBytes {
		return e.Commit()
	}
	return d.err
}

// countsLog is false only in the part of a recovered log that is older than applications on disk.
func (e *Executor) countsLog() bool { return e.members.Format > cluster.Format1 }

// setStride spaces the checkpoints for a snapshot's size. Replicas need not agree on that size,
// which one that was down during a checkpoint cannot know: strides are powers of two apart, so
// those with different strides still meet at every checkpoint of the longer one.
func (e *Executor) setStride(snapshotBytes uint64) {
	d := e.disk
	for d.stride = e.limits.CheckpointBytes; d.stride <= snapshotBytes/(2*checkpointsPerState); {
		d.stride *= 2
	}
}

// Commit ends the transaction of an application on disk, if one is open. The host calls it before
// it waits for more slots, and before anybody reads the application directly.
func (e *Executor) Commit() error {
	if e.disk == nil || !e.disk.changed {
		return nil
	}
	return e.disk.commit(e.at.Slot)
}

func (d *disk) commit(slot wire.Slot) error {
	if err := d.log.Sync(); err != nil {
		return err
	}
	if err := d.app.Commit(lastIndex(slot)); err != nil {
		return fmt.Errorf("the application's Commit at slot %d: %w", slot, err)
	}
	d.held, d.changed, d.openBytes, d.unsynced = slot, false, 0, 0
	return nil
}

// settle makes the application durable up to a slot.
func (d *disk) settle(slot wire.Slot) error {
	if slot > d.held {
		if err := d.commit(slot); err != nil {
			return err
		}
	}
	if err := d.app.Sync(); err != nil {
		return fmt.Errorf("the application's Sync at slot %d: %w", slot, err)
	}
	return nil
}

// restoreDisk gives the application a snapshot's state, unless it has that or a later one.
func (e *Executor) restoreDisk(checkpoint wire.Claim, state io.Reader) error {
	d := e.disk
	if e.setStride(checkpoint.SizeBytes); d.holds(checkpoint.Slot) {
		return nil
	}
	if err := e.Commit(); err != nil {
		return err
	}
	if err := d.log.Sync(); err != nil {
		return err
	}
	if err := e.app.Restore(state); err != nil {
		return err
	}
	// Reading on checks the last of the snapshot, before the application vouches for it.
	if _, err := io.Copy(io.Discard, state); err != nil {
		return err
	}
	return d.settle(checkpoint.Slot)
}
