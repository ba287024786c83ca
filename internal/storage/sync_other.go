//go:build !linux

package storage

import "os"

// syncData relies on os.File.Sync, which on macOS is F_FULLFSYNC: a plain
// fsync there leaves the data in the drive's cache.
func syncData(f *os.File) error { return f.Sync() }

// ring is Linux's io_uring.
type ring struct{}

func newRing() *ring { return nil }

func (*ring) writeAndSync(uintptr, []byte, int64) error { return errNotDone }

func (*ring) close() {}
