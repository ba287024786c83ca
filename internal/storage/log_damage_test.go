package storage_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
)

const headFile = logDir + "/head"

// crashedLog has three segments of three sectors of records each. In the last,
// a group of one sector is followed by one of two.
func crashedLog(t testing.TB) (*memfs.FS, []entry) {
	disk := newDisk()
	l, _ := openLog(t, disk, 4*sector)
	var entries []entry
	for keep := range uint64(3) {
		entries = append(entries, commit(t, l, 2*keep, 30, 0)...)
		entries = append(entries, commit(t, l, 2*keep+1, 600)...)
	}
	disk.Crash(0)
	return disk, entries
}

func TestEveryFlippedBitInTheLogIsDamage(t *testing.T) {
	disk, _ := crashedLog(t)
	for _, name := range disk.Files() {
		for bit := range int64(8 * len(must(disk.ReadFile(name)))) {
			check(t, disk.FlipBit(name, bit))
			_, _, err := replayLog(disk, logDir, 4*sector)
			if !errors.Is(err, storage.ErrDamaged) || !strings.Contains(err.Error(), name) {
				t.Fatalf("flipping bit %d of %s gave %v", bit, name, err)
			}
			check(t, disk.FlipBit(name, bit))
		}
	}
}

func TestReadNoticesDamage(t *testing.T) {
	disk, entries := crashedLog(t)
	l, _ := openLog(t, disk, 4*sector)
	last := entries[len(entries)-1]
	for bit := int64(2 * sector * 8); bit < 4*sector*8; bit++ {
		check(t, disk.FlipBit(segment(3), bit))
		_, err := l.Read(last.at)
		wantError(t, err, storage.ErrDamaged, segment(3))
		check(t, disk.FlipBit(segment(3), bit))
	}
	wantReadable(t, l, entries)
	check(t, disk.Remove(segment(3)))
	_, err := l.Read(last.at)
	wantError(t, err, storage.ErrDamaged, segment(3))
}

func TestLostDataIsDamage(t *testing.T) {
	remove := (*memfs.FS).Remove
	change := func(f func([]byte) []byte) func(*memfs.FS, string) error {
		return func(disk *memfs.FS, name string) error { return edit(disk, name, f) }
	}
	zero := func(i int) func(*memfs.FS, string) error {
		return change(func(b []byte) []byte { clear(b[i*sector:][:sector]); return b })
	}
	truncate := func(size int) func(*memfs.FS, string) error {
		return change(func(b []byte) []byte { return b[:size] })
	}
	for name, tc := range map[string]struct {
		file string
		harm func(*memfs.FS, string) error
	}{
		"first segment missing":       {segment(1), remove},
		"middle segment missing":      {segment(2), remove},
		"last segment missing":        {segment(3), remove},
		"head missing":                {headFile, remove},
		"head empty":                  {headFile, truncate(0)},
		"header zeroed":               {segment(3), zero(0)},
		"end of old segment zeroed":   {segment(2), zero(3)},
		"group before last zeroed":    {segment(3), zero(1)},
		"old segment cut at a group":  {segment(1), truncate(2 * sector)},
		"last segment cut at a group": {segment(3), truncate(2 * sector)},
		"last segment cut by a byte":  {segment(3), truncate(4*sector - 1)},
		"sector in the wrong place": {segment(3), change(func(b []byte) []byte {
			copy(b[2*sector:], b[3*sector:])
			return b
		})},
		"segment under the wrong name": {segment(2), func(disk *memfs.FS, name string) error {
			return disk.WriteFile(name, must(disk.ReadFile(segment(1))))
		}},
		"head from the past": {headFile, func(disk *memfs.FS, name string) error {
			old := must(disk.ReadFile(name))
			l, _ := openLog(t, disk, 0)
			commit(t, l, 9, 10)
			return disk.WriteFile(name, old)
		}},
		"last group zeroed after a clean stop": {segment(4), func(disk *memfs.FS, name string) error {
			l, _ := openLog(t, disk, 0)
			commit(t, l, 9, 10)
			commit(t, l, 9, 10)
			return errors.Join(l.Close(), zero(2)(disk, name))
		}},
		"last group zeroed after it was replayed": {segment(3), func(disk *memfs.FS, name string) error {
			openLog(t, disk, 0)
			return zero(3)(disk, name)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			disk, _ := crashedLog(t)
			check(t, tc.harm(disk, tc.file))
			for range 2 { // a failed start must not destroy the evidence
				_, _, err := replayLog(disk, logDir, 0)
				wantError(t, err, storage.ErrDamaged, tc.file, "replace it")
			}
		})
	}
}

func TestForeignFilesAreLeftAlone(t *testing.T) {
	disk, want := crashedLog(t)
	for _, name := range []string{".DS_Store", "4.log", "00000000000000000004.log.bak"} {
		check(t, disk.WriteFile(logDir+"/"+name, []byte("x")))
	}
	files := len(disk.Files())
	_, got := openLog(t, disk, 0)
	wantEntries(t, got, want)
	if len(disk.Files()) != files {
		t.Fatalf("files left: %v", disk.Files())
	}
}
