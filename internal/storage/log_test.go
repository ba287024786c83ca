package storage_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
)

// onBothDisks runs a test in an empty data folder, in memory and on the real disk.
func onBothDisks(t *testing.T, test func(t *testing.T, disk storage.FS)) {
	t.Run("memory", func(t *testing.T) { test(t, newDisk()) })
	t.Run("os", func(t *testing.T) {
		t.Chdir(t.TempDir())
		check(t, os.Mkdir("data", 0o700))
		test(t, storage.OS())
	})
}

func TestLock(t *testing.T) {
	onBothDisks(t, func(t *testing.T, disk storage.FS) {
		lock := must(storage.Lock(disk, "data"))
		_, err := storage.Lock(disk, "data")
		wantError(t, err, storage.ErrLocked, "data", "stop that one")
		check(t, lock.Close())
		check(t, must(storage.Lock(disk, "data")).Close())

		_, err = storage.Lock(disk, "absent")
		wantError(t, err, storage.ErrNoFolder, "absent", "mounted")
		_, _, err = replayLog(disk, filepath.Join("absent", "log"), 0)
		wantError(t, err, fs.ErrNotExist)
		_, err = disk.List("absent")
		wantError(t, err, fs.ErrNotExist)
	})
}

func TestRecordsSurviveReopening(t *testing.T) {
	onBothDisks(t, func(t *testing.T, disk storage.FS) {
		var want []entry
		for _, segmentBytes := range []int64{4096, 0, 1} {
			l, got := openLog(t, disk, segmentBytes)
			wantEntries(t, got, want)
			// Sizes that end a record, or split the next header, at each side of a sector's end.
			for size := 465; size < 485; size++ {
				want = append(want, commit(t, l, uint64(size), size, 0, 7)...)
			}
			want = append(want, commit(t, l, 1, 480)...)
			want = append(want, commit(t, l, 2, 10, 1200<<10, 10)...)
			wantReadable(t, l, want)
			check(t, l.Close())
		}
		for i := 1; i < len(want); i++ {
			if a, b := want[i-1].at, want[i].at; !a.Before(b) || b.Before(a) || a.Before(a) {
				t.Fatalf("positions %v and %v are out of order", a, b)
			}
		}
	})
}

func TestRecordSizeLimit(t *testing.T) {
	dir := t.TempDir()
	l, _, err := replayLog(storage.OS(), dir, 0)
	check(t, err)
	parts := slices.Repeat([][]byte{content(1, 1<<20)}, storage.MaxRecordBytes>>20)
	if _, err := l.Append(1, append(parts, []byte{0})...); err == nil {
		t.Fatal("a record over the limit was accepted")
	}
	at := must(l.Append(1, parts...))
	check(t, l.Close())

	replayed := 0
	l = must(storage.OpenLog(storage.OS(), dir, storage.LogOptions{}, func(got storage.Position, record []byte) error {
		if got == at && len(record) == storage.MaxRecordBytes && bytes.HasSuffix(record, parts[0]) {
			replayed++
		}
		return nil
	}))
	check(t, l.Close())
	if replayed != 1 {
		t.Fatal("the largest record was not replayed")
	}
}

func TestMisuseIsRefused(t *testing.T) {
	disk := newDisk()
	if _, _, err := replayLog(disk, logDir, -1); err == nil {
		t.Fatal("a negative segment size was accepted")
	}
	l, _ := openLog(t, disk, 0)
	commit(t, l, 1, 10)
	at := must(l.Append(1, []byte("unsynced")))
	if _, err := l.Read(at); err == nil || errors.Is(err, storage.ErrDamaged) {
		t.Fatalf("reading an unsynced record gave %v", err)
	}
	check(t, l.Close())
	check(t, l.Close())
	_, err := l.Append(1)
	wantError(t, err, storage.ErrClosed)

	refusal := errors.New("refused")
	_, err = storage.OpenLog(disk, logDir, storage.LogOptions{}, func(storage.Position, []byte) error { return refusal })
	wantError(t, err, refusal)
}

func TestDiscardDropsOnlyAPrefix(t *testing.T) {
	onBothDisks(t, func(t *testing.T, disk storage.FS) {
		l, _ := openLog(t, disk, 1)
		var all []entry
		for _, keep := range []uint64{1, 2, 9, 3, 4} { // a segment each
			all = append(all, commit(t, l, keep, 100)...)
		}
		for _, step := range []struct{ through, gone uint64 }{{0, 0}, {1, 1}, {8, 2}, {1, 2}, {9, 4}, {99, 4}} {
			oldest := must(l.Discard(step.through))
			wantEntries(t, since(all, oldest), all[step.gone:])
			wantReadable(t, l, all[step.gone:])
			for _, e := range all[:step.gone] {
				_, err := l.Read(e.at)
				wantError(t, err, storage.ErrDiscarded)
			}
			// The tags must come back from the disk.
			check(t, l.Close())
			var got []entry
			l, got = openLog(t, disk, 1)
			wantEntries(t, got, all[step.gone:])
		}
		check(t, l.Close())
	})
}

func TestFailurePoisonsTheLog(t *testing.T) {
	for name, tc := range map[string]struct {
		inject func(*memfs.FS)
		want   error
	}{
		"failed sync":  {(*memfs.FS).FailSync, memfs.ErrInjected},
		"failed write": {func(disk *memfs.FS) { disk.FailAt(1) }, memfs.ErrInjected},
		"full disk":    {func(disk *memfs.FS) { disk.SetCapacity(disk.Used() + 1000) }, memfs.ErrFull},
	} {
		t.Run(name, func(t *testing.T) {
			disk := newDisk()
			l, _ := openLog(t, disk, 4096)
			want := commit(t, l, 1, 100)
			tc.inject(disk)
			must(l.Append(2, content(2, 9000)))
			wantError(t, l.Sync(), tc.want, logDir)

			disk.FailAt(0)
			disk.SetCapacity(0)
			before := disk.Operations()
			_, appendErr := l.Append(3)
			_, discardErr := l.Discard(9)
			wantReadable(t, l, want)
			for _, err := range []error{appendErr, discardErr, l.Sync(), l.Close()} {
				wantError(t, err, tc.want)
			}
			if disk.Operations() != before {
				t.Fatal("a poisoned log touched the disk")
			}
			_, got := openLog(t, disk, 4096)
			wantEntries(t, got[:1], want)
		})
	}
}

func TestFreshLogIsSmall(t *testing.T) {
	disk := newDisk()
	l, _ := openLog(t, disk, 0)
	commit(t, l, 1, 100)
	if used := disk.Used(); used > 128<<10 {
		t.Fatalf("one small record takes %d bytes", used)
	}
	before := disk.Operations()
	commit(t, l, 2, 100, 2000, 100)
	if n := disk.Operations() - before; n != 2 {
		t.Fatalf("a group took %d operations, want one write and one sync", n)
	}
}

func TestSteadyStateReusesFiles(t *testing.T) {
	disk := newDisk()
	l, _ := openLog(t, disk, 32<<10)
	var settled int64
	for keep := uint64(1); keep <= 2000; keep++ {
		commit(t, l, keep, 900)
		if keep%128 == 0 {
			must(l.Discard(keep))
		}
		if keep == 500 {
			settled = disk.Used()
		}
		if keep > 500 && disk.Used() != settled {
			t.Fatalf("group %d took the files from %d bytes to %d", keep, settled, disk.Used())
		}
	}
}

func TestSparesAreBounded(t *testing.T) {
	disk := newDisk()
	l, _ := openLog(t, disk, 1024)
	commit(t, l, 1, 100_000)
	for range 50 {
		commit(t, l, 1, 10)
	}
	must(l.Discard(1))
	if used := disk.Used(); used > 10*1024 {
		t.Fatalf("%d bytes are left after discarding everything", used)
	}
}

func TestReadDoesNotWaitForSync(t *testing.T) {
	disk := &spyFS{FS: newDisk()}
	l, _ := openLog(t, disk, 0)
	want := commit(t, l, 1, 100)
	reads := 0
	disk.onSync = func() {
		wantReadable(t, l, want) // deadlocks if Read needs what Sync holds
		reads++
	}
	commit(t, l, 2, 100)
	if reads == 0 {
		t.Fatal("nothing was read during a sync")
	}
}

func TestReadRacesWithDiscardAndReuse(t *testing.T) {
	l, _ := openLog(t, newDisk(), 1024)
	entries := make(chan entry)
	var readers sync.WaitGroup
	defer readers.Wait()
	defer close(entries)
	for range 4 {
		readers.Go(func() {
			for e := range entries {
				for range 20 {
					data, err := l.Read(e.at)
					if !errors.Is(err, storage.ErrDiscarded) && (err != nil || !bytes.Equal(data, e.data)) {
						t.Errorf("Read(%v) gave wrong bytes, with error %v", e.at, err)
					}
				}
			}
		})
	}
	for keep := range uint64(2000) {
		entries <- commit(t, l, keep, 300)[0]
		must(l.Discard(keep))
	}
}
