package journal

import (
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/wire"
)

// transfer returns the tasks that copy a snapshot from a peer, last chunk first.
func transfer(t *testing.T) (wire.Claim, []protocol.StorageTask) {
	source, _ := create(t)
	claim, err := source.checkpoint(5)
	check(t, err)
	manifest, err := source.Load(wire.Item{Kind: wire.ItemManifest, Slot: 5, Digest: claim.State})
	check(t, err)
	storageTasks := []protocol.StorageTask{protocol.BeginSnapshot{Checkpoint: claim, Manifest: manifest}}
	for i, hash := range slices.Backward(slices.Collect(slices.Chunk(manifest, len(wire.Digest{})))) {
		data, err := source.Load(wire.Item{Kind: wire.ItemChunk, Slot: 5, Index: uint64(i), Digest: wire.Digest(hash)})
		check(t, err)
		storageTasks = append(storageTasks, protocol.StoreChunk{Index: i, Data: data, Last: i == 0})
	}
	return claim, storageTasks
}

func (j *Journal) doAll(storageTasks ...protocol.StorageTask) error {
	for _, storageTask := range storageTasks {
		if err := j.Do(storageTask); err != nil {
			return err
		}
	}
	return nil
}

func TestATransferIsWholeOrAbsentAfterACrash(t *testing.T) {
	claim, storageTasks := transfer(t)
	for step, done := 1, false; !done; step++ {
		j, fs := create(t)
		fs.FailAt(step)
		done = j.doAll(storageTasks...) == nil
		fs.Crash(uint64(step))
		j = reopen(t, fs)
		if _, err := j.content(claim); !done && errors.Is(err, storage.ErrNotFound) {
			check(t, j.doAll(storageTasks...))
		}
		j.expectState(t, claim)
	}
}

func TestAnAbandonedTransferLeavesNothing(t *testing.T) {
	_, storageTasks := transfer(t)
	j, fs := create(t)
	before := fs.Files()
	check(t, j.doAll(storageTasks[0], storageTasks[1], storageTasks[0], storageTasks[2], protocol.DropSnapshot{}))
	if err := j.Do(storageTasks[1]); err == nil || !slices.Equal(fs.Files(), before) {
		t.Fatalf("a late chunk: %v; files %v", err, fs.Files())
	}
}

func TestAFailedSnapshotLeavesNothing(t *testing.T) {
	j, fs := create(t)
	before := fs.Files()
	broken := io.MultiReader(strings.NewReader("part"), iotest.ErrReader(io.ErrNoProgress)).(io.WriterTo)
	if _, _, err := j.WriteSnapshot(1, broken); !errors.Is(err, io.ErrNoProgress) || !slices.Equal(fs.Files(), before) {
		t.Fatalf("%v; files %v", err, fs.Files())
	}
}

// An error from Load stops the replica, so no question may cause one.
func TestLoadAnswersOddQuestionsWithNothing(t *testing.T) {
	j, _ := create(t)
	check(t, j.save(batchOf(5)))
	_, err := j.checkpoint(5)
	check(t, err)
	for kind := wire.ItemBatch; kind <= wire.ItemChunk; kind++ {
		for _, n := range []uint64{0, 5, 6, math.MaxUint64} {
			j.expectItem(t, wire.Item{Kind: kind, Slot: wire.Slot(n), Digest: wire.NoOp}, nil)
			j.expectItem(t, wire.Item{Kind: kind, Slot: 5, Index: n}, nil)
		}
	}
}

func TestReadSnapshotRefusesAnotherOrADamagedOne(t *testing.T) {
	j, fs := create(t)
	claim, err := j.checkpoint(5)
	check(t, err)
	other := claim
	other.State[0]++
	_, otherErr := j.content(other)
	check(t, fs.FlipBit(dir+"/snapshots/00000000000000000005.snap", 8*600))
	if _, err := j.content(claim); !errors.Is(err, storage.ErrDamaged) || !errors.Is(otherErr, storage.ErrDamaged) {
		t.Fatalf("damaged: %v; another: %v", err, otherErr)
	}
}

func TestPruneKeepsWhatItIsToldTo(t *testing.T) {
	j, _ := create(t)
	for n := wire.Slot(1); n <= 5; n++ {
		_, err := j.checkpoint(n)
		check(t, errors.Join(err, j.save(batchOf(n))))
	}
	check(t, j.save(&wire.Stable{Floor: 2}, &identity))
	check(t, j.Do(protocol.Prune{Floor: 2, Through: 4, Keep: []wire.Slot{2, 4}}))
	if left, err := j.snapshots.List(); err != nil || !slices.Equal(left, []uint64{2, 4, 5}) {
		t.Errorf("snapshots %v: %v", left, err)
	}
	j.expectItem(t, itemOf(batchOf(2)), nil)
	j.expectItem(t, itemOf(batchOf(3)), batchOf(3).Data)
}
