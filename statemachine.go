package seemore

import (
	"io"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Limits on one call.
const (
	// MaxOperationSize is the most bytes in an operation or a query: 2 MiB.
	MaxOperationSize = wire.MaxOperationBytes
	// MaxResultSize is the most bytes in a result: 16 MiB.
	MaxResultSize = wire.MaxResultBytes
)

// StateMachine is the replicated application. It must be deterministic: results and snapshots
// may depend on the operations so far and on nothing else, such as the clock, random numbers or
// the order of a map. A replica whose state differs from the majority's stops.
//
// Its methods are called one at a time. Unless it is a [DiskStateMachine], it keeps nothing on disk
// itself: a replica starts with an empty one, and brings it up to date from the latest snapshot
// and the log. It may also be a [Querier], an [EntryApplier], an [EntryQuerier] and a [Waker].
type StateMachine interface {
	// Apply executes one committed operation, in log order. It must cope with any bytes, since a
	// panic would repeat on every replica and at every restart. op is valid only during the
	// call, and must not be changed. The result is copied before the next call.
	Apply(op []byte) (result []byte)
	// Snapshot captures the state, and should be quick. The capture is written out on another
	// goroutine while Apply goes on, and while other captures are. Equal states must give the
	// same bytes on every replica, also after a Restore. An error stops the replica.
	Snapshot() (io.WriterTo, error)
	// Restore replaces the whole state with a snapshot's. An error stops the replica.
	Restore(snapshot io.Reader) error
}

// Querier is a [StateMachine] that also answers [Client.Query].
type Querier interface {
	// Query answers from the state, deterministically, and changes nothing. It is never called
	// at the same time as one of the state machine's other methods. Like Apply, it must cope with
	// any bytes: a query may go through the log, and so to every replica.
	Query(query []byte) (result []byte)
}
