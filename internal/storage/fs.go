package storage

import (
	"errors"
	"io"
	"os"

	"github.com/gofrs/flock"
)

// FS is the part of a file system that storage needs. It is safe for
// concurrent use, and its errors wrap those of [io/fs]. A change to a folder
// is durable only after SyncDir, and a write only after [File.Sync].
type FS interface {
	// Create makes a new, empty file. It fails if the name is taken.
	Create(name string) (File, error)
	// Open opens an existing file for reading and writing.
	Open(name string) (File, error)
	// Rename atomically moves a file within its folder, replacing any at the new name.
	Rename(from, to string) error
	// Remove deletes a file. Handles that are open on it keep working.
	Remove(name string) error
	// Mkdir makes a folder inside an existing one.
	Mkdir(dir string) error
	// List returns the names in a folder, sorted.
	List(dir string) ([]string, error)
	// SyncDir makes the names in a folder durable.
	SyncDir(dir string) error
	// Lock creates the file if need be and locks it, or returns [ErrLocked] at once.
	Lock(name string) (io.Closer, error)
}

// File is an open file of an [FS].
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// Size returns the file's length in bytes.
	Size() (int64, error)
	// Sync makes the file's content and length durable.
	Sync() error
}

// OS returns the operating system's file system. What it creates, only the
// owner can read.
func OS() FS { return osFS{} }

type osFS struct{}

func (osFS) Create(name string) (File, error) { return openOS(name, os.O_CREATE|os.O_EXCL) }
func (osFS) Open(name string) (File, error)   { return openOS(name, 0) }
func (osFS) Rename(from, to string) error     { return os.Rename(from, to) }
func (osFS) Remove(name string) error         { return os.Remove(name) }
func (osFS) Mkdir(dir string) error           { return os.Mkdir(dir, 0o700) }

func (osFS) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, nil
}

func (osFS) SyncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func (osFS) Lock(name string) (io.Closer, error) {
	// NFS grants an exclusive lock only on a file that is open for writing.
	lock := flock.New(name, flock.SetFlag(os.O_CREATE|os.O_RDWR))
	held, err := lock.TryLock()
	if err != nil {
		return nil, err
	}
	if !held {
		return nil, ErrLocked
	}
	return lock, nil
}

type osFile struct {
	*os.File
	ring      *ring // made for the first group; nil if there is none to be had
	ringTried bool
}

func openOS(name string, flag int) (File, error) {
	f, err := os.OpenFile(name, os.O_RDWR|flag, 0o600)
	if err != nil {
		return nil, err
	}
	return &osFile{File: f}, nil
}

func (f *osFile) Sync() error { return syncData(f.File) }

// errNotDone means that a ring gave up before it synced anything, and must not be used again.
var errNotDone = errors.New("the write is to be repeated with ordinary calls")

// writeGroup is writeAndSync for a file that gets many, from one goroutine at a time.
func writeGroup(f File, b []byte, offset int64) error {
	if file, ok := f.(*osFile); ok && len(b) > 0 {
		if err := file.writeByRing(b, offset); !errors.Is(err, errNotDone) {
			return err
		}
		file.dropRing()
	}
	return writeAndSync(f, b, offset)
}

func (f *osFile) writeByRing(b []byte, offset int64) error {
	if !f.ringTried {
		f.ring, f.ringTried = newRing(), true
	}
	if f.ring == nil {
		return errNotDone
	}
	if err := f.ring.writeAndSync(f.Fd(), b, offset); err != nil {
		return &os.PathError{Op: "write and sync", Path: f.Name(), Err: err}
	}
	return nil
}

func (f *osFile) dropRing() {
	if f.ring != nil {
		f.ring.close()
		f.ring = nil
	}
}

func (f *osFile) Close() error {
	f.dropRing()
	return f.File.Close()
}

func (f *osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// readAt fills b. A file that ends too soon is damaged.
func readAt(f File, path string, b []byte, offset int64) error {
	n, err := f.ReadAt(b, offset)
	switch {
	case n == len(b):
		return nil
	case errors.Is(err, io.EOF):
		return damaged(path, "the file ends before byte %d", offset+int64(len(b)))
	default:
		return err
	}
}

func writeAndSync(f File, b []byte, offset int64) error {
	if _, err := f.WriteAt(b, offset); err != nil {
		return err
	}
	return f.Sync()
}

// release closes a file whose writes are already synced or no longer wanted,
// so that an error from Close would tell nothing.
func release(f File) { _ = f.Close() }
