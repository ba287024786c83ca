package seemore

import (
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
)

// Entry is an operation with what the cluster knows about it. It is the same on every replica.
type Entry struct {
	// Op is valid only during the call, and must not be changed.
	Op []byte
	// Index rises with every operation, by more than one at times. It is 0 for a query.
	Index uint64
	// Time is the agreed time, in UTC. It comes from the private replicas' clocks and never goes
	// back. Operations may share one. It is zero until a private replica has given one, and so
	// always in a cluster that has none or is still in format 1.
	Time time.Time
	// Caller is who sent it.
	Caller Caller
}

// Caller is the key that signed an operation.
type Caller struct {
	Key cluster.PublicKey
	// Name is the one that an operator gave the key. It is empty if there is none.
	Name string
	// Role is RoleReplica for a call through [Replica.Client]. It is 0 in a cluster of format 1.
	Role cluster.Role
}

// EntryApplier is a [StateMachine] that needs to know more than an operation's bytes.
type EntryApplier interface {
	// ApplyEntry is called in place of Apply, under the same rules.
	ApplyEntry(entry Entry) (result []byte)
}

// EntryQuerier is a [StateMachine] that needs to know who asks, or the time.
type EntryQuerier interface {
	// QueryEntry is called in place of Query, under the same rules. A query does not move the
	// time, which on an idle cluster is that of the last operation or Wake.
	QueryEntry(entry Entry) (result []byte)
}

// Waker is a [StateMachine] with deadlines, which must pass also while nobody calls it.
type Waker interface {
	// NextWake returns the earliest deadline, or the zero time. It must follow from the state
	// alone, and be quick: it is asked after every batch of operations.
	NextWake() time.Time
	// Wake is called when the agreed time moves to NextWake or past it, before any operation of
	// that time. It may change the state as Apply does. The entry has only an Index and a Time.
	Wake(entry Entry)
}

// DiskStateMachine is a [StateMachine] that keeps its state in a database of its own, which may be
// larger than memory. After a restart it is given only the operations that it lacks.
//
// Its changes form transactions, each of one or more whole slots, and ended by Commit. Operations
// and queries must see the open transaction, and a crash must undo it. An operation cannot report
// that the database failed, and must not answer wrongly: it should panic.
//
// Snapshot is called only between transactions. Restore is called only if the database is behind
// the oldest log at hand, and Commit follows it. Restore need not be atomic, since it is called
// again after a crash, but it must leave the stored index alone. Keep that index out of snapshots.
type DiskStateMachine interface {
	StateMachine
	// DurableIndex returns the index of the last Commit that the database holds, or 0 for a new
	// database. It is called once, by StartReplica.
	DurableIndex() (uint64, error)
	// Commit stores the index and all changes since the last Commit, in one atomic step. It need
	// not sync: a crash may undo the latest Commits. An error stops the replica.
	Commit(index uint64) error
	// Sync makes all Commits so far durable. An error stops the replica.
	Sync() error
}

func extensionsOf(app StateMachine) (x execution.Extensions) {
	if a, ok := app.(EntryApplier); ok {
		x.ApplyEntry = func(e execution.Entry) []byte { return a.ApplyEntry(entryOf(e)) }
	}
	if q, ok := app.(EntryQuerier); ok {
		x.QueryEntry = func(e execution.Entry) []byte { return q.QueryEntry(entryOf(e)) }
	}
	if w, ok := app.(Waker); ok {
		x.NextWake, x.Wake = w.NextWake, func(e execution.Entry) { w.Wake(entryOf(e)) }
	}
	if d, ok := app.(DiskStateMachine); ok {
		x.Disk = d
	}
	return x
}

func entryOf(e execution.Entry) Entry {
	return Entry{Op: e.Op, Index: e.Index, Time: e.Time, Caller: Caller{e.Caller.Key, e.Caller.Name, e.Caller.Role}}
}
