package execution

import (
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Entry is an operation with what the log says about it.
type Entry struct {
	Op     []byte
	Index  uint64
	Time   time.Time
	Caller Caller
}

// Extensions are an application's optional methods. Each may be nil.
type Extensions struct {
	ApplyEntry, QueryEntry func(Entry) []byte // used in place of Apply and Query
	NextWake               func() time.Time
	Wake                   func(Entry) // comes with NextWake
	Disk                   Disk
}

// ReadsTime reports whether the application can tell the agreed time. If not, none is put in the log.
func (x Extensions) ReadsTime() bool {
	return x.ApplyEntry != nil || x.QueryEntry != nil || x.Wake != nil
}

// Extend tells a new executor of its application's optional methods. An application with its
// state on disk needs a log for its results.
func (e *Executor) Extend(x Extensions, results ResultLog) error {
	e.extensions = x
	if x.Disk == nil {
		return nil
	}
	return e.openDisk(results)
}

// indexesPerSlot is how far apart two slots' indexes are. An index is an operation's place in the
// log, so it needs no state, and goes on rising in a cluster that is restored from a backup.
const indexesPerSlot = wire.MaxBatchRequests * wire.MaxBundleOperations

func firstIndex(place wire.SessionID) uint64 { return uint64(place) * wire.MaxBundleOperations }

func lastIndex(slot wire.Slot) uint64 { return (uint64(slot)+1)*indexesPerSlot - 1 }

func (e *Executor) entry(op []byte, index uint64) Entry {
	return Entry{Op: op, Index: index, Time: e.Time(), Caller: e.env.Caller}
}

// runner returns what runs each operation of a bundle in turn, or nil if the application answers
// no queries. first is the index of the first operation.
func (e *Executor) runner(readOnly bool, first uint64) func([]byte) []byte {
	switch x := &e.extensions; {
	case !readOnly && x.ApplyEntry != nil:
		index := first - 1
		return func(op []byte) []byte {
			index++
			return x.ApplyEntry(e.entry(op, index))
		}
	case !readOnly:
		return e.apply
	case x.QueryEntry != nil:
		return func(query []byte) []byte { return x.QueryEntry(e.entry(query, 0)) }
	}
	return e.query
}
