package storage_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
)

const (
	logDir  = "data/log"
	snapDir = "data/snapshots"
	sector  = 512
)

type entry struct {
	at   storage.Position
	keep uint64
	data []byte
}

func newDisk() *memfs.FS { return memfs.New("data") }

func segment(n int) string { return fmt.Sprintf("%s/%020d.log", logDir, n) }

func snapshotFile(slot int) string { return fmt.Sprintf("%s/%020d.snap", snapDir, slot) }

// content returns n bytes that depend on the seed and on nothing else.
func content(seed uint64, n int) []byte {
	b := make([]byte, n)
	source := rand.NewPCG(seed, 1)
	for i := range b {
		b[i] = byte(source.Uint64())
	}
	return b
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must unwraps a result that the test needs in order to go on.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func wantError(t testing.TB, err, target error, mentions ...string) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got error %v, want %v", err, target)
	}
	for _, text := range mentions {
		if !strings.Contains(err.Error(), text) {
			t.Fatalf("error %q does not mention %q", err, text)
		}
	}
}

func replayLog(fs storage.FS, dir string, segmentBytes int64) (*storage.Log, []entry, error) {
	var entries []entry
	l, err := storage.OpenLog(fs, dir, storage.LogOptions{SegmentBytes: segmentBytes}, func(at storage.Position, record []byte) error {
		entries = append(entries, entry{at: at, data: slices.Clone(record)})
		return nil
	})
	return l, entries, err
}

func openLog(t testing.TB, fs storage.FS, segmentBytes int64) (*storage.Log, []entry) {
	t.Helper()
	l, entries, err := replayLog(fs, logDir, segmentBytes)
	check(t, err)
	return l, entries
}

// commit appends one group with a record of each size.
func commit(t testing.TB, l *storage.Log, keep uint64, sizes ...int) []entry {
	t.Helper()
	var entries []entry
	for i, size := range sizes {
		data := content(keep<<16+uint64(i), size)
		at, err := l.Append(keep, data[:size/3], nil, data[size/3:])
		check(t, err)
		entries = append(entries, entry{at, keep, data})
	}
	check(t, l.Sync())
	return entries
}

func sameEntries(a, b []entry) bool {
	return slices.EqualFunc(a, b, func(x, y entry) bool { return x.at == y.at && bytes.Equal(x.data, y.data) })
}

func wantEntries(t testing.TB, got, want []entry) {
	t.Helper()
	if !sameEntries(got, want) {
		t.Fatalf("the %d replayed records differ from the %d wanted", len(got), len(want))
	}
}

func wantReadable(t testing.TB, l *storage.Log, entries []entry) {
	t.Helper()
	for _, e := range entries {
		if data, err := l.Read(e.at); err != nil || !bytes.Equal(data, e.data) {
			t.Fatalf("Read(%v) gave %d bytes and error %v, want its %d bytes", e.at, len(data), err, len(e.data))
		}
	}
}

func since(entries []entry, oldest storage.Position) []entry {
	for len(entries) > 0 && entries[0].at.Before(oldest) {
		entries = entries[1:]
	}
	return entries
}

func edit(fs *memfs.FS, name string, change func([]byte) []byte) error {
	return fs.WriteFile(name, change(must(fs.ReadFile(name))))
}

func writeSnapshot(s *storage.Snapshots, slot uint64, data []byte) (storage.Manifest, error) {
	w, err := s.Create(slot)
	if err != nil {
		return storage.Manifest{}, err
	}
	defer w.Abort()
	for part := range slices.Chunk(data, 1+len(data)/3) {
		if _, err := w.Write(part); err != nil {
			return storage.Manifest{}, err
		}
	}
	return w.Commit()
}

// spyFS reports each sync of a file before it happens, and each write.
type spyFS struct {
	storage.FS
	onSync  func()
	onWrite func(bytes int)
}

func (s *spyFS) Create(name string) (storage.File, error) { return s.wrap(s.FS.Create(name)) }
func (s *spyFS) Open(name string) (storage.File, error)   { return s.wrap(s.FS.Open(name)) }

func (s *spyFS) wrap(f storage.File, err error) (storage.File, error) {
	if err != nil {
		return nil, err
	}
	return spyFile{f, s}, nil
}

type spyFile struct {
	storage.File
	spy *spyFS
}

func (f spyFile) Sync() error {
	if f.spy.onSync != nil {
		f.spy.onSync()
	}
	return f.File.Sync()
}

func (f spyFile) WriteAt(p []byte, offset int64) (int, error) {
	if f.spy.onWrite != nil {
		f.spy.onWrite(len(p))
	}
	return f.File.WriteAt(p, offset)
}
