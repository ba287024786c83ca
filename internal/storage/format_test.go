package storage_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"hash/crc32"
	"os"
	"path"
	"path/filepath"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
)

var update = flag.Bool("update", false, "write the fixtures of the current format")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// currentFixture is a small data folder as this release writes it.
func currentFixture(t testing.TB) (*memfs.FS, []entry) {
	disk, entries := crashedLog(t)
	must(writeSnapshot(openSnapshots(disk), 1, content(1, 250)))
	return disk, entries
}

func fixturePath(name string) string {
	return filepath.Join("testdata", "v1", path.Base(name)+".bin")
}

func TestVersion1Fixture(t *testing.T) {
	current, want := currentFixture(t)
	stored := memfs.New(logDir, snapDir)
	for _, name := range current.Files() {
		written := must(current.ReadFile(name))
		if *update {
			check(t, os.WriteFile(fixturePath(name), written, 0o644))
		}
		fixture := must(os.ReadFile(fixturePath(name)))
		if !bytes.Equal(written, fixture) {
			t.Errorf("%s differs from its fixture: a new format needs a new version", name)
		}
		check(t, stored.WriteFile(name, fixture))
	}
	_, got := openLog(t, stored, 0)
	wantEntries(t, got, want)
	// A snapshot keeps the chunk size that it was written with.
	wantSnapshot(t, must(storage.OpenSnapshots(stored, snapDir, 0)), 1, content(1, 250))
}

// sealHeader and sealSegment mend checksums, so that a test reaches the checks behind them.
func sealHeader(b []byte) []byte {
	if len(b) >= sector {
		binary.LittleEndian.PutUint32(b[sector-4:], crc32.Checksum(b[:sector-4], castagnoli))
	}
	return b
}

func sealSegment(b []byte) []byte {
	for i := 1; (i+1)*sector <= len(b); i++ {
		s := b[i*sector:][:sector]
		binary.LittleEndian.PutUint32(s, crc32.Update(uint32(i), castagnoli, s[4:]))
	}
	return sealHeader(b)
}

func TestNewerFormatIsRefused(t *testing.T) {
	current, _ := currentFixture(t)
	for _, name := range current.Files() {
		disk := current.Clone()
		check(t, edit(disk, name, func(b []byte) []byte { b[8]++; return sealHeader(b) }))
		_, _, logErr := replayLog(disk, logDir, 0)
		_, snapshotErr := openSnapshots(disk).Open(1)
		wantError(t, errors.Join(logErr, snapshotErr), storage.ErrNewerFormat, name, "version 2")
	}
}

func wantRefusal(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, storage.ErrDamaged) && !errors.Is(err, storage.ErrNewerFormat) {
		t.Fatalf("unexpected kind of error: %v", err)
	}
}

// FuzzLog replaces one file of a log. The log must be refused, or else work.
func FuzzLog(f *testing.F) {
	base, _ := crashedLog(f)
	names := base.Files()
	for i, name := range names {
		file := must(base.ReadFile(name))
		f.Add(uint8(i), file, false)
		f.Add(uint8(i), file[:len(file)/2], false)
		for _, at := range []int{12, 20, 31, 39, sector + 4, sector + 12, sector + 17, sector + 18, sector + 20, sector + 23} {
			changed := slices.Clone(file)
			changed[at%len(file)] ^= 0x81
			f.Add(uint8(i), changed, true)
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, file []byte, seal bool) {
		if seal {
			file = sealSegment(slices.Clone(file))
		}
		disk := base.Clone()
		check(t, disk.WriteFile(names[int(which)%len(names)], file))
		l, want, err := replayLog(disk, logDir, 2048)
		if err != nil {
			wantRefusal(t, err)
			return
		}
		wantReadable(t, l, want)
		want = append(want, commit(t, l, 1, 10)...)
		disk.Crash(0)
		_, got := openLog(t, disk, 2048)
		wantEntries(t, got, want)
	})
}

// FuzzSnapshot reads any file as a snapshot. It must be refused, or else match its manifest.
func FuzzSnapshot(f *testing.F) {
	base, _ := currentFixture(f)
	file := must(base.ReadFile(snapshotFile(1)))
	f.Add(file, false)
	f.Add(file[:sector], false)
	for _, at := range []int{0, 8, 12, 20, 27, 28, 35, 36, sector, len(file) - 1} {
		changed := slices.Clone(file)
		changed[at] ^= chunk
		f.Add(changed, true)
	}
	f.Fuzz(func(t *testing.T, file []byte, seal bool) {
		if seal {
			file = sealHeader(slices.Clone(file))
		}
		disk := memfs.New(snapDir)
		check(t, disk.WriteFile(snapshotFile(1), file))
		s := openSnapshots(disk)
		data, err := readSnapshot(s, 1)
		if err != nil {
			wantRefusal(t, err)
		} else if size := must(s.Open(1)).Manifest().Size; size != uint64(len(data)) {
			t.Fatalf("read %d bytes of %d", len(data), size)
		}
	})
}
