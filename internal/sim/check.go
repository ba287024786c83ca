package sim

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/session"
	"github.com/seemore-smr/seemore/internal/wire"
)

// checker sees all that honest replicas and clients do, and fails the run at the first violation.
type checker struct {
	world *World

	log          []wire.Digest // what was committed, from slot 1
	certificates map[place]wire.Digest
	views        map[place]wire.ViewHeader
	viewBegunAt  time.Duration
	liarLeads    bool   // in the view that began last
	largestState uint64 // in bytes
	states       map[wire.Point]wire.Digest

	operations operationID
	writes     []operationID     // in the order of execution
	entries    []execution.Entry // of those writes, if the plan has entries
	positions  map[operationID]uint64
	refused    map[operationID]bool // a client was told that these were not executed
	seen       uint64               // the most writes that any client has seen
}

type place struct {
	epoch uint64
	view  wire.View
	slot  wire.Slot
}

func newChecker(w *World) checker {
	return checker{
		world: w, certificates: map[place]wire.Digest{}, views: map[place]wire.ViewHeader{},
		states: map[wire.Point]wire.Digest{}, positions: map[operationID]uint64{}, refused: map[operationID]bool{},
	}
}

// recorded checks agreement: one batch for each slot, and one certificate for each view and slot.
func (k *checker) recorded(p *process, record wire.Record) {
	w := k.world
	switch f := record.Fact.(type) {
	case *wire.Committed:
		if f.Next != nil && p.private() && w.audit != nil {
			p.endedEpoch = record.Epoch
			p.later(0, p.probe)
		}
		switch at := int(f.After.Slot); {
		case at > len(k.log):
			w.failf("agreement: %v commits slot %d, and nobody has committed the one before", p, at+1)
		case at == len(k.log):
			k.log = append(k.log, f.Digest)
			w.logf("%v is the first to commit slot %d, %.6v", p, at+1, f.Digest)
			w.Counts["slot"]++
			w.probe()
			if f.Digest == wire.NoOp {
				w.Counts["no-op committed"]++
			}
		case k.log[at] != f.Digest:
			w.failf("agreement: %v commits %.6v in slot %d, where %.6v is committed", p, f.Digest, at+1, k.log[at])
		}
	case *wire.Certificate:
		at := place{record.Epoch, f.View, f.Slot}
		if other, found := k.certificates[at]; found && other != f.Digest {
			w.failf("agreement: view %d has certificates for %.6v and %.6v in slot %d", f.View, other, f.Digest, f.Slot)
		}
		k.certificates[at] = f.Digest
	}
}

func (k *checker) enteredView(p *process, header wire.ViewHeader) {
	if p.lying {
		return
	}
	w, at := k.world, place{epoch: p.members.Epoch, view: header.View}
	first, found := k.views[at]
	switch {
	case !found:
		k.views[at], k.viewBegunAt = header, w.now
		if k.liarLeads = p.peers[header.Primary][0].lying; k.liarLeads {
			w.Counts["view under a lying primary"]++
		}
		w.Counts["view in "+header.Policy.Mode.String()]++
		w.probe()
		w.Counts["view caused by "+header.Cause.String()]++
		if header.FirstFree > header.Base.Slot+1 {
			w.Counts["view that inherits slots"]++
		}
	case first != header && p.members.Shape().Private > 0:
		w.failf("agreement: %v enters a second view %d", p, header.View)
	}
}

func (k *checker) snapshotted(p *process, at wire.Point, state wire.Digest, size uint64) {
	if k.largestState = max(k.largestState, size); p.drifted {
		return
	}
	if other, found := k.states[at]; found && other != state {
		k.world.failf("determinism: %v has another snapshot at slot %d", p, at.Slot)
	}
	k.states[at] = state
}

func (k *checker) accused(p *process, e protocol.Evidence) {
	w := k.world
	switch {
	case p.lying:
	case slices.ContainsFunc(w.replicas, func(r *replica) bool { return r.lying && r.member.Key == e.Culprit.Key }):
		w.logf("%v catches r%d: %v", p, e.Culprit.ID, e.Offence)
		w.Counts["liar caught: "+e.Offence.String()]++
	default:
		w.failf("accusation: %v accuses honest replica %d of %v at slot %d", p, e.Culprit.ID, e.Offence, e.Slot)
	}
}

// applied checks that all replicas execute the same writes, each once.
func (k *checker) applied(r *replica, position uint64, op operationID) {
	w := k.world
	switch {
	case r.lying:
	case position <= uint64(len(k.writes)):
		if other := k.writes[position-1]; other != op {
			w.failf("agreement: write %d is operation %d on %v, and %d elsewhere", position, op, r, other)
		}
	case k.positions[op] != 0:
		w.failf("exactly once: operation %d runs as write %d and as write %d", op, k.positions[op], position)
	case op == 0 || op > k.operations:
		w.failf("validity: %v executes operation %d, which no client began", r, op)
	case k.refused[op]:
		w.failf("exactly once: operation %d runs, though its client was told that it had not", op)
	default:
		k.writes, k.positions[op] = append(k.writes, op), position
	}
}

func (k *checker) began() *operation {
	k.operations++
	return &operation{id: k.operations, floor: k.seen, beganAt: k.world.wallClock()}
}

// ended checks linearizability: an operation sees all writes that had been seen when it began,
// and none that has not happened.
func (k *checker) ended(c *client, op *operation, result []byte, err error) {
	w := k.world
	if op.done, op.err = true, err; c.lying {
		return
	}
	if err != nil {
		w.logf("%v: operation %d fails: %v", c, op.id, err)
		w.Counts["operation failed"]++
		k.refused[op.id] = errors.Is(err, session.ErrNotExecuted)
		if k.refused[op.id] && k.positions[op.id] != 0 {
			w.failf("exactly once: %v is told that operation %d was not executed, but it was", c, op.id)
		}
		return
	}
	if len(result) != 8 {
		w.failf("linearizability: %v believes the result %x", c, result)
		return
	}
	op.result = binary.BigEndian.Uint64(result)
	w.logf("%v: operation %d returns %d", c, op.id, op.result)
	w.Counts["operation"]++
	switch read := op.call.Query; {
	case read && (op.result < op.floor || op.result > uint64(len(k.writes))):
		w.failf("linearizability: read %d sees %d writes, not from %d to %d", op.id, op.result, op.floor, len(k.writes))
	case !read && (op.result != k.positions[op.id] || op.result <= op.floor):
		w.failf("linearizability: write %d returns %d, but is write %d and began after write %d", op.id, op.result, k.positions[op.id], op.floor)
	}
	if w.err == nil {
		k.checkFresh(op)
	}
	k.seen = max(k.seen, op.result)
}
