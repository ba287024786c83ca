package backup

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/seemore-smr/seemore/internal/storage"
)

// readOnly is a file system that takes every change and makes none, so it works on a read-only mount.
type readOnly struct{ storage.FS }

func (readOnly) Open(name string) (storage.File, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	return readOnlyFile{file}, nil
}

// Lock takes a shared lock, which needs no right to write and still keeps a replica out.
func (readOnly) Lock(name string) (io.Closer, error) {
	lock := flock.New(name, flock.SetFlag(os.O_RDONLY))
	switch held, err := lock.TryRLock(); {
	case errors.Is(err, fs.ErrNotExist): // a copy without the file, on which no replica runs
	case err != nil:
		return nil, err
	case !held:
		return nil, storage.ErrLocked
	}
	return lock, nil
}

func (readOnly) Create(name string) (storage.File, error) {
	return nil, fmt.Errorf("%s: %w", filepath.Dir(name), ErrUnused)
}

func (readOnly) Mkdir(string) error          { return fs.ErrExist }
func (readOnly) Rename(string, string) error { return nil }
func (readOnly) Remove(string) error         { return nil }
func (readOnly) SyncDir(string) error        { return nil }

type readOnlyFile struct{ *os.File }

func (readOnlyFile) WriteAt(p []byte, _ int64) (int, error) { return len(p), nil }
func (readOnlyFile) Sync() error                            { return nil }

func (f readOnlyFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}
