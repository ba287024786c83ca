package memfs_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
)

func want(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got error %v, want %v", err, target)
	}
}

func sectors(fill byte, n int) []byte { return bytes.Repeat([]byte{fill}, n*512) }

// dirtyFile has three synced sectors of "a", overwritten with unsynced "b".
func dirtyFile(t *testing.T) (*memfs.FS, storage.File) {
	disk := memfs.New("d")
	want(t, disk.WriteFile("d/f", sectors('a', 3)), nil)
	f, err := disk.Open("/d/f")
	want(t, err, nil)
	_, err = f.WriteAt(sectors('b', 3), 0)
	want(t, err, nil)
	return disk, f
}

// outcomes returns the distinct contents of the file over many crashes, a letter for each sector.
func outcomes(t *testing.T, disk *memfs.FS) []string {
	var seen []string
	for seed := range uint64(300) {
		crashed, twin := disk.Clone(), disk.Clone()
		crashed.Crash(seed)
		twin.Crash(seed)
		data, err := crashed.ReadFile("d/f")
		want(t, err, nil)
		if again, _ := twin.ReadFile("d/f"); !bytes.Equal(data, again) {
			t.Fatalf("seed %d gave two results", seed)
		}
		letters := ""
		for sector := range slices.Chunk(data, 512) {
			if !bytes.Equal(sector, sectors(sector[0], 1)) {
				t.Fatalf("seed %d split a sector", seed)
			}
			letters += string(sector[:1])
		}
		seen = append(seen, letters)
	}
	slices.Sort(seen)
	return slices.Compact(seen)
}

func TestCrashKeepsAnySubsetOfUnsyncedSectors(t *testing.T) {
	disk, f := dirtyFile(t)
	if got := outcomes(t, disk); len(got) != 8 {
		t.Fatalf("before the sync: %v", got)
	}
	want(t, f.Sync(), nil)
	if got := outcomes(t, disk); !slices.Equal(got, []string{"bbb"}) {
		t.Fatalf("after the sync: %v", got)
	}
}

func TestCrashKeepsAnySubsetOfUnsyncedNames(t *testing.T) {
	disk := memfs.New("d")
	want(t, errors.Join(disk.WriteFile("d/a", nil), disk.WriteFile("d/x", nil)), nil)
	want(t, errors.Join(disk.Rename("d/a", "d/b"), disk.Remove("d/x")), nil)
	for _, count := range []int{4, 1} {
		seen := map[string]bool{}
		for seed := range uint64(100) {
			crashed := disk.Clone()
			crashed.Crash(seed)
			seen[fmt.Sprint(crashed.Files())] = true
		}
		if len(seen) != count || !seen["[d/b]"] {
			t.Fatalf("got %v, want %d outcomes", seen, count)
		}
		want(t, disk.SyncDir("d"), nil)
	}
}

func TestFailedSyncForgetsDirtySectors(t *testing.T) {
	disk, f := dirtyFile(t)
	for fill := byte('c'); fill < 'z'; fill++ {
		_, err := f.WriteAt(sectors(fill, 3), 0)
		want(t, err, nil)
		disk.FailSync()
		want(t, f.Sync(), memfs.ErrInjected)
		want(t, f.Sync(), nil)
		if cached, _ := disk.ReadFile("d/f"); !bytes.Equal(cached, sectors(fill, 3)) {
			t.Fatal("the cache must still show the write")
		}
		if outcomes(t, disk)[0] != string([]byte{fill, fill, fill}) {
			return
		}
	}
	t.Fatal("a second sync always made up for a failed one")
}

func TestKillEndsHandlesLocksAndFaults(t *testing.T) {
	disk, f := dirtyFile(t)
	stale, err := disk.Lock("d/lock")
	want(t, err, nil)
	disk.FailAt(2)
	want(t, disk.Mkdir("one"), nil)
	want(t, disk.Mkdir("two"), memfs.ErrInjected)
	want(t, f.Sync(), memfs.ErrInjected)

	disk.Kill()
	want(t, f.Sync(), fs.ErrClosed)
	_, err = disk.Lock("d/lock")
	want(t, err, nil)
	want(t, stale.Close(), fs.ErrClosed)
	_, err = disk.Lock("d/lock")
	want(t, err, storage.ErrLocked)
	if data, _ := disk.ReadFile("d/f"); data[0] != 'b' || len(outcomes(t, disk)) != 8 {
		t.Fatal("unsynced data must stay visible and unsynced")
	}
}

func TestFullDiskCutsAWriteShort(t *testing.T) {
	disk, f := dirtyFile(t)
	disk.SetCapacity(4*512 + 100)
	n, err := f.WriteAt(sectors('c', 3), 2*512)
	want(t, err, memfs.ErrFull)
	if n != 2*512 || disk.Used() != 4*512 {
		t.Fatalf("wrote %d bytes, and %d are used", n, disk.Used())
	}
}

func TestFlipBitAndWipe(t *testing.T) {
	disk := memfs.New("d")
	want(t, disk.WriteFile("d/f", []byte{0, 0}), nil)
	want(t, disk.FlipBit("d/f", 9), nil)
	disk.Crash(1)
	if data, _ := disk.ReadFile("d/f"); !bytes.Equal(data, []byte{0, 2}) || disk.FlipBit("d/f", 16) == nil {
		t.Fatalf("the file holds %v", data)
	}
	want(t, disk.Wipe("d"), nil)
	disk.Crash(1)
	if names, err := disk.List("d"); err != nil || len(names) != 0 {
		t.Fatalf("after the wipe: %v, %v", names, err)
	}
}
