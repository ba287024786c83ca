package journal

import (
	"testing"

	"github.com/seemore-smr/seemore/internal/storage"
	"github.com/seemore-smr/seemore/internal/storage/memfs"
	"github.com/seemore-smr/seemore/internal/wire"
)

// watchedFS calls a function inside each sync of a file that it has made.
type watchedFS struct {
	storage.FS
	duringSync func()
}

type watchedFile struct {
	storage.File
	fs *watchedFS
}

func (w *watchedFS) Create(name string) (storage.File, error) {
	file, err := w.FS.Create(name)
	return watchedFile{file, w}, err
}

func (f watchedFile) Sync() error {
	f.fs.duringSync()
	return f.File.Sync()
}

// The core goes on appending while the disk syncs, and votes on the strength of Flush's count.
func TestRecordsAppendedDuringASyncAreNotYetDurable(t *testing.T) {
	fs := &watchedFS{FS: memfs.New(dir), duringSync: func() {}}
	j, _, err := Open(fs, dir, identity, 1, small)
	check(t, err)
	late := uint64(0)
	fs.duringSync = func() {
		late++
		j.add(&wire.Promise{View: wire.View(late)})
	}
	j.add(&wire.Promise{})
	synced, err := j.Flush()
	if check(t, err); synced != 1 || late == 0 {
		t.Fatalf("%d records count as durable, with 1 appended before the sync and %d during it", synced, late)
	}
	fs.duringSync = func() {}
	synced, err = j.Flush()
	if check(t, err); synced != 1+late {
		t.Fatalf("the next flush counts %d of %d records", synced, 1+late)
	}
}
