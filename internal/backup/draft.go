package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/internal/storage"
)

// draftSyncBytes is how much a draft leaves unsynced. One sync of a whole large file would hold up
// the log of a replica on the same disk.
const draftSyncBytes = 4 << 20

// Draft is a backup file under a temporary name. It gets its own only when whole and verified.
type Draft struct {
	path         string
	file         *os.File
	size, synced int64
}

// NewDraft begins the file that is to have path.
func NewDraft(path string) (*Draft, error) {
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return nil, fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	return &Draft{path: path, file: file}, nil
}

func (d *Draft) Write(p []byte) (int, error) {
	n, err := d.file.WriteAt(p, d.size)
	if d.size += int64(n); err == nil && d.size-d.synced >= draftSyncBytes {
		d.synced, err = d.size, d.file.Sync()
	}
	return n, err
}

// Reset drops what has been written.
func (d *Draft) Reset() error {
	d.size, d.synced = 0, 0
	return d.file.Truncate(0)
}

// Publish verifies the file and puts it in place, unless ctx has ended by then. It returns a
// description of the backup.
func (d *Draft) Publish(ctx context.Context) (what string, err error) {
	file, err := Open(d.file, d.size)
	if err = cmp.Or(err, d.file.Sync(), context.Cause(ctx)); err != nil {
		return "", err
	}
	if err := os.Rename(d.file.Name(), d.path); err != nil {
		return "", err
	}
	return file.Describe(d.size), storage.OS().SyncDir(filepath.Dir(d.path))
}

// Close removes the file, unless it has been published.
func (d *Draft) Close() { _, _ = d.file.Close(), os.Remove(d.file.Name()) }
