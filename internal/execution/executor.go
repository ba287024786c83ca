// Package execution applies committed batches to the application, each request once.
//
// All that it does follows from the log alone, so every replica gives the same replies and takes
// the same snapshots at the same slots. It starts no goroutine.
package execution

import (
	"bytes"
	"fmt"
	"io"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Application is the replicated state machine. An operation's bytes are shared with the log and
// the network, so it must not change them.
type Application interface {
	Apply(op []byte) []byte
	Snapshot() (io.WriterTo, error)
	Restore(io.Reader) error
}

// Querier is an application that also answers read-only queries.
type Querier interface {
	Query(query []byte) []byte
}

// Limits are part of the replicated behavior: all replicas must have the same.
type Limits struct {
	// CheckpointBytes is the least log between two checkpoints.
	CheckpointBytes uint64
	// SlotBytes is what a slot counts for beyond its batch, since each costs a sync and memory.
	SlotBytes uint64
	// Sessions bounds the exactly-once table, and ResultBytes the results that it keeps.
	Sessions, ResultBytes int
}

// DefaultLimits returns the limits that ship.
func DefaultLimits(checkpointBytes int64) Limits {
	return Limits{CheckpointBytes: uint64(checkpointBytes), SlotBytes: 8 << 10, Sessions: 8192, ResultBytes: 32 << 20}
}

// Executor owns the application. One goroutine uses it at a time.
type Executor struct {
	app    Application
	limits Limits
	at     wire.Point
	table  *table

	members wire.Membership // as the log has it; the zero value in format 1
	env     Environment

	apply, query func([]byte) []byte // the application's; query may be nil
	extensions   Extensions
	timeNanos    int64 // the agreed time, since 1970
	disk         *disk

	sinceCheckpoint, interval uint64 // in bytes of log
	forced                    bool
	last                      *Capture

	keyring *seal.Keyring // nil unless the cluster is sealed
	// generation is the newest key that the state has anything from. Snapshots are sealed under it.
	generation seal.Generation

	// Scratch. Growing a reply in place would allocate it five times over.
	ops     [][]byte
	results []byte
}

const keptScratchBytes = 2 * wire.ResultsBudgetBytes

// New returns the executor of an empty application.
func New(app Application, limits Limits) *Executor {
	e := &Executor{app: app, limits: limits, table: newTable(limits), interval: limits.CheckpointBytes, last: written(0)}
	if app != nil {
		e.apply = app.Apply
	}
	if querier, ok := app.(Querier); ok {
		e.query = querier.Query
	}
	if reader, ok := app.(EnvironmentReader); ok {
		reader.SetEnvironment(&e.env)
	}
	return e
}

// At returns the last slot that was applied.
func (e *Executor) At() wire.Point { return e.at }

// Traffic counts the bundles that ran for the first time.
type Traffic struct{ Bundles, Operations, NearPublic int }

// Apply executes the next slot, and passes each reply on. Replies are never changed afterwards.
// If CheckpointDue is then true, Capture must be called before the next slot.
func (e *Executor) Apply(at wire.Point, batch []byte, reply func(wire.Caller, *wire.Reply)) (Traffic, error) {
	requests, err := wire.ParseBatch(batch)
	if err != nil {
		return Traffic{}, fmt.Errorf("committed slot %d: %w", at.Slot, err)
	}
	if at.Slot != e.at.Slot+1 || e.CheckpointDue() {
		return Traffic{}, fmt.Errorf("slot %d cannot be applied after slot %d", at.Slot, e.at.Slot)
	}
	var traffic Traffic
	if e.disk != nil {
		e.disk.part = wire.Results{Slot: at.Slot}
	}
	for i := range requests {
		generation, err := Unseal(&requests[i], e.keyring)
		if err != nil {
			return Traffic{}, fmt.Errorf("committed slot %d: %w", at.Slot, err)
		}
		e.generation = max(e.generation, generation)
		if answer := e.execute(&requests[i], wire.SessionAt(at.Slot, i), &traffic); answer != nil {
			reply(requests[i].Caller, answer)
		}
	}
	if err := e.obey(requests); err != nil {
		return Traffic{}, fmt.Errorf("committed slot %d: %w", at.Slot, err)
	}
	e.at = at
	size := e.limits.SlotBytes + uint64(len(batch))
	if e.disk != nil {
		return traffic, e.endSlot(size)
	}
	e.sinceCheckpoint += size
	return traffic, nil
}

func (e *Executor) execute(r *wire.Request, place wire.SessionID, traffic *Traffic) *wire.Reply {
	switch r.Kind {
	case wire.RequestRegister:
		return e.table.register(r, place, e.members.Format)
	case wire.RequestApply, wire.RequestQuery:
		return e.executeOnce(r, place, traffic)
	case wire.RequestStamp:
		e.stamp(r, place)
	case wire.RequestReconfigure:
		// In format 1 an epoch ends on a checkpoint. Later it ends on one that is there already, but
		// replicas of an application on disk skip checkpoints, and may have none in common.
		e.forced = e.forced || e.Format() == cluster.Format1 || e.disk != nil
	case wire.RequestBarrier, wire.RequestSealed:
	}
	return nil
}

// executeOnce drops duplicates here and not at the primary, which may lie or be replaced.
func (e *Executor) executeOnce(r *wire.Request, place wire.SessionID, traffic *Traffic) *wire.Reply {
	if r.Floor > r.Sequence || r.Sequence-r.Floor >= wire.MaxBundlesInFlight {
		return &wire.Reply{Sequence: r.Sequence, Outcome: wire.OutcomeMalformed}
	}
	s := e.table.find(r.Caller, r.Session)
	switch {
	case s == nil:
		return &wire.Reply{Sequence: r.Sequence, Outcome: wire.OutcomeExpired}
	case r.Sequence < s.floor:
		return nil // the client has its reply, or has given up
	}
	if earlier := s.reply(r.Sequence); earlier != nil {
		return earlier
	}
	if e.disk.holds(place.Slot()) {
		reply := e.disk.recall(r.Sequence)
		if reply != nil {
			e.table.remember(s, r.Floor, reply)
		}
		return reply
	}
	e.setCaller(r.Author)
	reply, operations := e.runBundle(r.Sequence, r.Body, e.runner(r.Kind == wire.RequestQuery, firstIndex(place)))
	if e.disk != nil {
		e.disk.keep(reply)
	}
	e.table.remember(s, r.Floor, reply)
	traffic.Bundles++
	traffic.Operations += operations
	if r.Origin == wire.OriginPublic {
		traffic.NearPublic++
	}
	return reply
}

// Query answers a bundle of queries from the state as it is, for a caller that has no rights.
func (e *Executor) Query(sequence uint64, bundle []byte) *wire.Reply {
	return e.QueryFrom(cluster.PublicKey{}, sequence, bundle)
}

// QueryFrom answers a bundle of queries from the state as it is, for the holder of a key.
func (e *Executor) QueryFrom(author cluster.PublicKey, sequence uint64, bundle []byte) *wire.Reply {
	e.setCaller(author)
	reply, _ := e.runBundle(sequence, bundle, e.runner(true, 0))
	return reply
}

func (e *Executor) runBundle(sequence uint64, bundle []byte, run func([]byte) []byte) (reply *wire.Reply, operations int) {
	if run == nil {
		return &wire.Reply{Sequence: sequence, Outcome: wire.OutcomeNoQueries}, 0
	}
	ops, err := wire.ParseBundle(e.ops[:0], bundle)
	if err != nil || len(ops) == 0 {
		return &wire.Reply{Sequence: sequence, Outcome: wire.OutcomeMalformed}, 0
	}
	results := e.results[:0]
	for operations < len(ops) && len(results) < wire.ResultsBudgetBytes {
		results = wire.AppendResult(results, run(ops[operations]))
		operations++
	}
	clear(ops)
	e.ops, e.results = ops, nil
	if cap(results) <= keptScratchBytes {
		e.results, results = results, bytes.Clone(results)
	}
	return &wire.Reply{Sequence: sequence, Outcome: wire.OutcomeDone, Results: results}, operations
}
