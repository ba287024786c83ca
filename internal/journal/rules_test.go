package journal

import (
	"errors"
	"reflect"
	"testing"

	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Each change to the disk fails in turn. Whichever call makes it must say so.
func TestNoCallHidesAFailedWrite(t *testing.T) {
	life := func(fs *memfs.FS) (steps []func() error) {
		var j *Journal
		stable := func(floor wire.Slot) func() error {
			return func() error { return j.save(&wire.Stable{Floor: floor}, &identity) }
		}
		return []func() error{
			func() (err error) { j, _, err = Open(fs, dir, identity, 1, small); return err },
			func() error { return j.save(batchOf(1)) },
			func() error { _, err := j.checkpoint(1); return err },
			stable(0), stable(1), stable(1),
			func() error { return j.Do(protocol.Prune{Floor: 1}) },
			func() error { return j.Do(protocol.Prune{Through: 1}) },
		}
	}
	for n, whole := 1, false; !whole; n++ {
		fs := memfs.New(dir)
		fs.FailAt(n)
		whole = true
		for i, step := range life(fs) {
			if err := step(); errors.Is(err, memfs.ErrInjected) != (fs.Operations() >= n) {
				t.Fatalf("change %d fails, and step %d, which ends at change %d, gives %v", n, i, fs.Operations(), err)
			} else if err != nil {
				whole = false
				break
			}
		}
	}
}

func TestResultsAreThereAfterARestartAndCountAsNoRecord(t *testing.T) {
	j, fs := create(t)
	want := &wire.Results{Slot: 3, Part: 1, Replies: []wire.Reply{{Sequence: 7, Outcome: wire.OutcomeDone, Results: []byte("a")}}}
	j.AppendResults(want)
	first, second := j.NextFlush(), j.NextFlush()
	for range 2 {
		if synced, err := j.Flush(); synced != 0 || err != nil {
			t.Fatalf("%d of the core's records are synced: %v", synced, err)
		}
	}
	for _, flushed := range []<-chan struct{}{first, second} {
		select {
		case <-flushed:
		default:
			t.Error("the executor still waits")
		}
	}
	fs.Crash(1)
	j = reopen(t, fs)
	if got, err := j.Results(3, 1); !reflect.DeepEqual(got, want) || len(j.results) > 0 {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := j.Results(3, 0); err == nil || errors.Is(err, storage.ErrDamaged) {
		t.Errorf("results that were never written: %v", err)
	}
}

func TestAFolderFromABackupGetsOneIncarnation(t *testing.T) {
	fs, seeded := memfs.New(dir), identity
	seeded.Incarnation = 0
	for _, offered := range []wire.Identity{seeded, {Incarnation: identity.Incarnation}} {
		_, _, err := Open(fs, dir, offered, 1, small)
		check(t, err)
		fs.Crash(1)
	}
	reopen(t, fs)
}

func TestABatchLeavesMemoryOnceItIsExecutedAndSynced(t *testing.T) {
	j, _ := create(t)
	early, late, waiting := batchOf(1), batchOf(2), batchOf(3)
	execute := func(b *wire.Batch) {
		_, err := j.Batch(b.Slot, b.Digest)
		check(t, err)
	}
	j.add(early, late, waiting)
	execute(early)
	check(t, j.save(waiting)) // a batch may be written twice
	execute(late)
	if check(t, j.save()); j.batches.bytes != len(waiting.Data) || len(j.batches.cached) != 1 {
		t.Errorf("%d batches of %d bytes are cached", len(j.batches.cached), j.batches.bytes)
	}

	// A prune may overtake the sync.
	j.add(batchOf(4))
	check(t, j.Do(protocol.Prune{Floor: 4}))
	if check(t, j.save()); j.batches.bytes != 0 || len(j.batches.entries) != 0 {
		t.Errorf("after a prune %d batches are known, and %d bytes cached", len(j.batches.entries), j.batches.bytes)
	}
}

// An honest replica that sent anything else would be taken for a liar.
func TestOnlyTheItemThatWasAskedForIsServed(t *testing.T) {
	j, _ := create(t)
	claim, err := j.checkpoint(5)
	check(t, err)
	chunk := wire.Hash(stateOf(5)[:small.ChunkBytes])
	for _, item := range []wire.Item{
		{Kind: wire.ItemManifest, Slot: 5, Digest: chunk},
		{Kind: wire.ItemChunk, Slot: 5, Digest: claim.State},
		{Kind: wire.ItemChunk, Slot: 5, Index: 1 << 40, Digest: chunk},
	} {
		j.expectItem(t, item, nil)
	}
}
