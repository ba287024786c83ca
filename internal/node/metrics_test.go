package node

import (
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestABucketIncludesItsBound(t *testing.T) {
	for sample, want := range map[uint64]int{0: 0, 64: 0, 65: 1, 128: 1, 129: 2, 64 << 19: 19, 64<<19 + 1: Buckets, 1 << 63: Buckets} {
		var counts tally
		counts.observe(sample, 64)
		if h := counts.read(64); h.Counts[want] != 1 || h.Count() != 1 || h.Sum != sample {
			t.Errorf("%d gave %+v, want it in bucket %d", sample, h, want)
		}
	}
}

func TestMeteringASlotAllocatesNothing(t *testing.T) {
	var n Node
	batch, committed := &wire.Batch{Slot: 300, Data: make([]byte, 100)}, &wire.Committed{After: wire.Point{Slot: 299}}
	allocations := testing.AllocsPerRun(9, func() {
		n.meterFact(batch)
		n.meterFact(committed)
	})
	n.meterFact(&wire.Committed{After: wire.Point{Slot: 300}}) // a no-op has no batch
	if h := n.meter.batchBytes.read(leastBatchBytes); allocations != 0 || h.Sum != 1000 || h.Count() != 10 {
		t.Errorf("%v allocations, and %+v", allocations, h)
	}
}

func TestOnlyTheLatestViewChangesAreKept(t *testing.T) {
	var n Node
	n.members.Replicas = []cluster.Replica{{ID: 7}}
	for view := range wire.View(100) {
		n.meterView(&wire.ViewHeader{View: view, Cause: wire.CauseSuspicion})
	}
	kept := n.meter.changes
	if len(kept) != keptViewChanges || kept[len(kept)-1].View != 99 || kept[0].Primary != 7 || n.meter.causes[wire.CauseSuspicion] != 100 {
		t.Errorf("kept %+v, and counted %v", kept, n.meter.causes)
	}
}
