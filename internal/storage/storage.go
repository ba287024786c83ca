// Package storage keeps a replica's log and snapshots on disk.
//
// It treats records and snapshots as opaque bytes, starts no goroutine, reads
// no clock, and reaches the disk only through [FS], so the simulator runs the
// code that ships. docs/internals/storage.md draws the formats.
package storage

import (
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"path/filepath"
)

// Errors to test for with [errors.Is].
var (
	// ErrDamaged means that data which was synced is corrupt or missing.
	ErrDamaged = errors.New("stored data is damaged")
	// ErrNewerFormat means that a later release wrote the file.
	ErrNewerFormat = errors.New("written in a newer format")
	// ErrLocked means that another process uses the data folder.
	ErrLocked = errors.New("locked by another process")
	// ErrNoFolder means that the data folder does not exist.
	ErrNoFolder = errors.New("the data folder is missing")
	// ErrDiscarded means that [Log.Discard] has dropped the record.
	ErrDiscarded = errors.New("the record was discarded")
	// ErrNotFound means that there is no snapshot of that slot.
	ErrNotFound = errors.New("no such snapshot")
	// ErrMismatch means that a received manifest or chunk is wrong. It is the
	// sender's fault; any other error while receiving is the local disk's.
	ErrMismatch = errors.New("snapshot does not match its manifest")
	// ErrClosed means that the log, writer or receiver has been finished.
	ErrClosed = errors.New("already closed")
)

const replaceAdvice = "a replica that has lost data may have forgotten its votes, " +
	"so do not empty the folder or restore an older copy: " +
	"keep this replica stopped and replace it with a new one under a new key"

func damaged(path, format string, args ...any) error {
	return fmt.Errorf("%w: %s: %s; check the disk; %s",
		ErrDamaged, path, fmt.Sprintf(format, args...), replaceAdvice)
}

// Lock claims the data folder dir until the result is closed or the process
// ends. It never creates the folder: a missing one may be an unmounted disk.
func Lock(fs FS, dir string) (io.Closer, error) {
	lock, err := fs.Lock(filepath.Join(dir, "lock"))
	switch {
	case err == nil:
		return lock, nil
	case errors.Is(err, iofs.ErrNotExist):
		return nil, fmt.Errorf("%w: %s; check the path and that its disk is mounted; %s",
			ErrNoFolder, dir, replaceAdvice)
	case errors.Is(err, ErrLocked):
		return nil, fmt.Errorf("data folder %s is %w; this replica is already running, so stop that one first", dir, err)
	default:
		return nil, fmt.Errorf("lock data folder %s: %w", dir, err)
	}
}

// openFolder creates dir, but not its parent, and lists it. It syncs both,
// since a killed process may have left names that are visible but not durable.
func openFolder(fs FS, dir string) ([]string, error) {
	if err := fs.Mkdir(dir); err != nil && !errors.Is(err, iofs.ErrExist) {
		return nil, err
	}
	if err := fs.SyncDir(filepath.Join(dir, "..")); err != nil {
		return nil, err
	}
	if err := fs.SyncDir(dir); err != nil {
		return nil, err
	}
	return fs.List(dir)
}
