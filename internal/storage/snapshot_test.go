package storage_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/iotest"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
)

const chunk = 100

func openSnapshots(disk storage.FS) *storage.Snapshots {
	return must(storage.OpenSnapshots(disk, snapDir, chunk))
}

func readSnapshot(s *storage.Snapshots, slot uint64) ([]byte, error) {
	snapshot, err := s.Open(slot)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(snapshot.Reader())
	return data, errors.Join(err, snapshot.Close())
}

func wantSnapshot(t *testing.T, s *storage.Snapshots, slot uint64, want []byte) {
	t.Helper()
	if got, err := readSnapshot(s, slot); err != nil || !bytes.Equal(got, want) {
		t.Errorf("snapshot %d has %d bytes and error %v, want its %d bytes", slot, len(got), err, len(want))
	}
}

func manifestOf(data []byte) storage.Manifest {
	m := storage.Manifest{Size: uint64(len(data))}
	for part := range slices.Chunk(data, chunk) {
		m.Chunks = append(m.Chunks, sha256.Sum256(part))
	}
	return m
}

// receiveSnapshot delivers the chunks backwards.
func receiveSnapshot(s *storage.Snapshots, slot uint64, data []byte) (storage.Manifest, error) {
	m := manifestOf(data)
	r, err := s.Receive(slot, m)
	if err != nil {
		return m, err
	}
	defer r.Abort()
	for i, part := range slices.Backward(slices.Collect(slices.Chunk(data, chunk))) {
		if err := r.WriteChunk(i, part); err != nil {
			return m, err
		}
	}
	return m, r.Commit()
}

var snapshotMakers = map[string]func(*storage.Snapshots, uint64, []byte) (storage.Manifest, error){
	"written": writeSnapshot, "received": receiveSnapshot,
}

func TestSnapshotRoundTrip(t *testing.T) {
	onBothDisks(t, func(t *testing.T, disk storage.FS) {
		s := openSnapshots(disk)
		slots := []uint64{0, 1, chunk - 1, chunk, chunk + 1, 3 * chunk, 300_001}
		for name, create := range snapshotMakers {
			for _, slot := range slots {
				data := content(uint64(len(name)), int(slot))
				m, want := must(create(s, slot, data)), manifestOf(data)
				snapshot := must(s.Open(slot))
				for _, got := range []storage.Manifest{m, snapshot.Manifest(), must(storage.ParseManifest(m.Size, m.Bytes()))} {
					if got.Size != want.Size || !slices.Equal(got.Chunks, want.Chunks) || got.Digest() != sha256.Sum256(want.Bytes()) {
						t.Fatalf("%s snapshot of %d bytes has the wrong manifest", name, slot)
					}
				}
				check(t, iotest.TestReader(snapshot.Reader(), data))
				for _, i := range []int{-1, len(m.Chunks)} {
					if _, err := snapshot.ReadChunk(i); err == nil || errors.Is(err, storage.ErrDamaged) {
						t.Fatalf("ReadChunk(%d) gave %v", i, err)
					}
				}
				check(t, snapshot.Close())
			}
		}
		if got := must(s.List()); !slices.Equal(got, slots) {
			t.Fatalf("List gave %v, want %v", got, slots)
		}
	})
}

func TestRemovedSnapshotStaysReadableWhileOpen(t *testing.T) {
	onBothDisks(t, func(t *testing.T, disk storage.FS) {
		s, data := openSnapshots(disk), content(1, 250)
		must(writeSnapshot(s, 7, data))
		snapshot := must(s.Open(7))
		check(t, s.Remove(7))
		check(t, s.Remove(7))
		_, err := s.Open(7)
		wantError(t, err, storage.ErrNotFound)
		if !bytes.Equal(must(snapshot.ReadChunk(2)), data[200:]) {
			t.Fatal("the last chunk is wrong")
		}
		check(t, snapshot.Close())
	})
}

func TestReceiverRefusesLies(t *testing.T) {
	disk, data := newDisk(), content(1, 150)
	s, m := openSnapshots(disk), manifestOf(data)
	for _, size := range []uint64{0, chunk, 2*chunk + 1, math.MaxUint64} {
		_, err := s.Receive(1, storage.Manifest{Size: size, Chunks: m.Chunks})
		wantError(t, err, storage.ErrMismatch)
	}
	_, err := storage.ParseManifest(1, make([]byte, 33))
	wantError(t, err, storage.ErrMismatch)
	r := must(s.Receive(1, storage.Manifest{Size: 151, Chunks: m.Chunks}))
	wantError(t, r.WriteChunk(1, data[chunk:]), storage.ErrMismatch)
	r.Abort()

	r = must(s.Receive(1, m))
	for i, part := range map[int][]byte{-1: data[:chunk], 0: data[1 : chunk+1], 1: nil, 2: nil} {
		wantError(t, r.WriteChunk(i, part), storage.ErrMismatch)
	}
	check(t, r.WriteChunk(0, data[:chunk]))
	check(t, r.WriteChunk(0, data[:chunk]))
	if r.Missing() != 1 || r.Commit() == nil {
		t.Fatal("a repeated chunk stood in for a missing one")
	}
	check(t, r.WriteChunk(1, data[chunk:]))
	check(t, r.Commit())
	wantError(t, r.Commit(), storage.ErrClosed)
	wantSnapshot(t, s, 1, data)
	if files := disk.Files(); len(files) != 1 {
		t.Fatalf("files left: %v", files)
	}
}

func TestSnapshotsOfOneSlotCoexist(t *testing.T) {
	onBothDisks(t, func(t *testing.T, disk storage.FS) {
		s, data := openSnapshots(disk), content(1, 1000)
		var makers sync.WaitGroup
		for _, create := range snapshotMakers {
			makers.Go(func() {
				for range 10 {
					if _, err := create(s, 5, data); err != nil {
						t.Error(err)
					}
					wantSnapshot(t, s, 5, data)
				}
			})
		}
		makers.Wait()
	})
}

func TestSnapshotCommitIsAtomic(t *testing.T) {
	old, fresh := content(1, 700), content(2, 1300)
	for name, create := range snapshotMakers {
		for seed := range uint64(1000) {
			disk := newDisk()
			s := openSnapshots(disk)
			must(writeSnapshot(s, 1, old))
			disk.FailAt(1 + int(seed%20))
			_, commitErr := create(s, 1, fresh)
			if seed/20%2 == 0 {
				disk.Kill()
			} else {
				disk.Crash(seed)
			}
			got, err := readSnapshot(openSnapshots(disk), 1)
			whole := bytes.Equal(got, fresh) || commitErr != nil && bytes.Equal(got, old)
			if err != nil || !whole || len(disk.Files()) != 1 {
				t.Fatalf("%s, seed %d: %d bytes, error %v, files %v", name, seed, len(got), err, disk.Files())
			}
			// What one start saw, the next must see too.
			disk.Crash(seed)
			if again, _ := readSnapshot(openSnapshots(disk), 1); !bytes.Equal(again, got) {
				t.Fatalf("%s, seed %d: the snapshot changed in a second crash", name, seed)
			}
		}
	}
}

func TestLargeSnapshotSyncsAsItGoes(t *testing.T) {
	unsynced, most := 0, 0
	disk := &spyFS{FS: storage.OS(), onSync: func() { unsynced = 0 }, onWrite: func(n int) {
		unsynced += n
		most = max(most, unsynced)
	}}
	s, data := must(storage.OpenSnapshots(disk, t.TempDir(), 0)), content(1, 13<<20)
	if m := must(writeSnapshot(s, 1, data)); len(m.Chunks) != 13 || most > 3<<20 {
		t.Fatalf("%d chunks, and up to %d unsynced bytes", len(m.Chunks), most)
	}
	wantSnapshot(t, s, 1, data)
}

func TestFailedSnapshotCannotBeCommitted(t *testing.T) {
	disk := newDisk()
	w := must(openSnapshots(disk).Create(1))
	disk.FailSync()
	_, err := w.Write(make([]byte, 3<<20))
	wantError(t, err, memfs.ErrInjected)
	_, err = w.Commit()
	wantError(t, err, memfs.ErrInjected)
	if files := disk.Files(); len(files) != 0 {
		t.Fatalf("files left: %v", files)
	}
}

func TestEveryChangeToASnapshotIsDamage(t *testing.T) {
	disk, data, name := newDisk(), content(1, 250), snapshotFile(1)
	s := openSnapshots(disk)
	must(writeSnapshot(s, 1, data))
	file := must(disk.ReadFile(name))
	wantDamage := func() {
		got, err := readSnapshot(s, 1)
		wantError(t, err, storage.ErrDamaged, name)
		if !bytes.HasPrefix(data, got) {
			t.Fatal("damaged bytes were handed out")
		}
	}
	for bit := range int64(8 * len(file)) {
		check(t, disk.FlipBit(name, bit))
		wantDamage()
		check(t, disk.FlipBit(name, bit))
	}
	for size := range len(file) {
		check(t, disk.WriteFile(name, file[:size]))
		wantDamage()
	}
	check(t, disk.WriteFile(snapshotFile(2), file))
	_, err := s.Open(2)
	wantError(t, err, storage.ErrDamaged, "slot 1")
}
