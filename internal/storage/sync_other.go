//go:build !linux

package storage

import "os"

// syncData relies on os.File.Sync, which on macOS is F_FULLFSYNC: a plain
// fsync there leaves the data in the drive's cache.
func syncData(f *os.File) error { return f.Sync() }
