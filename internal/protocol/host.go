package protocol

import (
	"github.com/seemore-smr/seemore/internal/wire"
)

// Host does the core's input and output. No method may block or call the core.
// What is handed over is never changed afterwards, by either side.
type Host interface {
	// Send offers a frame to other replicas of the current membership. It may be lost.
	Send(to wire.Set, frame wire.Frame)
	// Serve answers a Fetch, without delaying other messages. If the frame's Supply has no
	// data, the host fills it in from disk where it can. The answer may be lost.
	Serve(to wire.Replica, frame wire.Frame)
	// Append queues a record for the log. Records count from 1 at each start.
	Append(record wire.Record)
	// Sync asks for all records so far to be made durable, and for Core.Synced to follow.
	Sync()
	// Execute queues a task for the executor. Tasks run in order.
	Execute(task Task)
	// Store queues a task on the stored snapshots and log. These tasks run in order.
	Store(storageTask StorageTask)
	// Notify reports what the host should act on or log.
	Notify(event Event)
}

// Task is work for the executor: an Apply, a Restore or a Read.
type Task interface{ task() }

// Apply executes a committed batch, which the log holds. Core.Executed follows.
type Apply struct {
	wire.Point
	Digest wire.Digest
}

// Restore replaces the state with a stored snapshot's. Core.Executed follows.
type Restore struct{ Checkpoint wire.Claim }

// Read says that the reads with tickets up to Through may now be answered from the state.
type Read struct{ Through uint64 }

func (Apply) task()   {}
func (Restore) task() {}
func (Read) task()    {}

// StorageTask is slow work on the disk: a BeginSnapshot, a StoreChunk, a DropSnapshot or a Prune.
type StorageTask interface{ storageTask() }

// BeginSnapshot starts to receive a snapshot, and drops any that was under way.
type BeginSnapshot struct {
	Checkpoint wire.Claim
	Manifest   []byte
}

// StoreChunk adds a verified chunk, and commits the snapshot if it is the last to come.
// Core.ChunkStored follows, with the same Transfer.
type StoreChunk struct {
	Transfer uint64
	Index    int
	Data     []byte
	Last     bool
}

// DropSnapshot gives up the snapshot that is being received.
type DropSnapshot struct{}

// Prune frees the log up to Floor, and the snapshots up to Through that are not in Keep.
type Prune struct {
	Floor, Through wire.Slot
	Keep           []wire.Slot
}

func (BeginSnapshot) storageTask() {}
func (StoreChunk) storageTask()    {}
func (DropSnapshot) storageTask()  {}
func (Prune) storageTask()         {}

// Event is an EnteredView, an EnteredEpoch, an Evidence, an Alarm, a Transferring or a Halted.
type Event interface{ event() }

// EnteredView says that the replica has installed a view.
type EnteredView struct{ Header wire.ViewHeader }

// EnteredEpoch says that the membership has changed. From here on, replicas are named by their
// positions in the new one.
type EnteredEpoch struct {
	Certificate *wire.EpochCertificate
	Membership  wire.Membership
}

// Alarm says that the replica goes on, but an operator should look.
type Alarm struct{ Reason string }

// Transferring says that the log does not reach back far enough, and a snapshot is being fetched.
type Transferring struct{ Checkpoint wire.Claim }

// Halted says that the core has stopped for good. The error says what to do.
type Halted struct{ Err error }

func (EnteredView) event()  {}
func (EnteredEpoch) event() {}
func (Evidence) event()     {}
func (Alarm) event()        {}
func (Transferring) event() {}
func (Halted) event()       {}
