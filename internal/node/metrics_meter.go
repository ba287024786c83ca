package node

import (
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Buckets is the number of a histogram's buckets that have a bound.
const Buckets = 20

// Histogram counts samples in buckets that double: bucket i ends at Least<<i, and the last is open.
type Histogram struct {
	Least  uint64
	Counts [Buckets + 1]uint64
	Sum    uint64
}

// Count returns the number of samples.
func (h *Histogram) Count() (count uint64) {
	for _, c := range h.Counts {
		count += c
	}
	return count
}

// Cumulative returns how many samples are at or below each bound, with the bounds divided by unit.
func (h *Histogram) Cumulative(unit float64) map[float64]uint64 {
	buckets := make(map[float64]uint64, Buckets)
	var below uint64
	for i, count := range h.Counts[:Buckets] {
		below += count
		buckets[float64(h.Least<<i)/unit] = below
	}
	return buckets
}

// The bounds of the first buckets. They are constants so that observing divides by none.
const (
	leastLatency    = uint64(62500 * time.Nanosecond) // doubles to exactly 1 ms
	leastBatchBytes = 64
)

type tally struct {
	counts [Buckets + 1]atomic.Uint64
	sum    atomic.Uint64
}

func (t *tally) observe(sample, least uint64) {
	t.counts[min(bits.Len64((max(sample, 1)-1)/least), Buckets)].Add(1)
	t.sum.Add(sample)
}

func (t *tally) read(least uint64) Histogram {
	h := Histogram{Least: least, Sum: t.sum.Load()}
	for i := range h.Counts {
		h.Counts[i] = t.counts[i].Load()
	}
	return h
}

// ViewChange is a view that this replica entered.
type ViewChange struct {
	At      time.Time
	Epoch   uint64
	View    wire.View
	Cause   wire.Cause
	Mode    cluster.Mode
	Primary int    // a replica's id
	Reason  string // why the mode was set, if this view set it
}

const keptViewChanges = 32

// meter measures a replica. It works once for each slot or sync, never for each operation, and
// neither locks nor allocates to do so.
type meter struct {
	commits, syncs, batchBytes, batchOperations tally
	syncBegan                                   atomic.Int64 // 0 between syncs

	// The rest is the loop's own.
	held      [256]heldBatch // by slot; an overwritten entry loses one sample
	committed wire.Slot
	// beatAt is where this replica stood when each peer's last heartbeat came. Comparing the two
	// keeps the heartbeat's age from looking like lag.
	beatAt  [cluster.MaxReplicas]wire.Slot
	causes  map[wire.Cause]uint64
	changes []ViewChange
}

type heldBatch struct {
	slot  wire.Slot
	at    time.Duration
	bytes int
}

func (n *Node) meterFact(fact wire.Fact) {
	m := &n.meter
	switch f := fact.(type) {
	case *wire.Batch:
		m.held[int(f.Slot%256)] = heldBatch{f.Slot, n.now(), len(f.Data)}
	case *wire.Committed:
		m.committed = f.After.Slot + 1
		if held := m.held[int(m.committed%256)]; held.slot == m.committed {
			m.commits.observe(uint64(n.now()-held.at), leastLatency)
			m.batchBytes.observe(uint64(held.bytes), leastBatchBytes)
		}
	}
}

func (n *Node) meterMessage(from wire.Replica, message wire.Message) {
	if _, ok := message.(*wire.Heartbeat); ok {
		// A restart or a snapshot moves the log on without a record.
		n.meter.beatAt[from] = max(n.meter.committed, n.executor.at().Slot)
	}
}

func (n *Node) meterView(view *wire.ViewHeader) {
	m := &n.meter
	change := ViewChange{
		At: time.Now(), Epoch: n.members.Epoch, View: view.View, Cause: view.Cause,
		Mode: view.Policy.Mode, Primary: n.members.Replicas[view.Primary].ID,
	}
	if view.Policy.Since == view.View {
		change.Reason = view.Policy.Reason
	}
	if m.causes == nil {
		m.causes = map[wire.Cause]uint64{}
	}
	m.causes[view.Cause]++
	m.changes = append(m.changes[max(0, len(m.changes)+1-keptViewChanges):], change)
}

// meteredFlush is the journal's Flush, timed.
func (n *Node) meteredFlush() (synced uint64, err error) {
	began := n.now()
	n.meter.syncBegan.Store(int64(began))
	synced, err = n.journal.Flush()
	n.meter.syncBegan.Store(0)
	n.meter.syncs.observe(uint64(n.now()-began), leastLatency)
	return synced, err
}
