package storage

import (
	"errors"
	"os"
	"syscall"
)

// syncData uses fdatasync, which spares the journal commit that fsync spends
// on the modification time.
func syncData(f *os.File) error {
	conn, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var syncErr error
	err = conn.Control(func(fd uintptr) {
		syncErr = syscall.Fdatasync(int(fd))
		for errors.Is(syncErr, syscall.EINTR) {
			syncErr = syscall.Fdatasync(int(fd))
		}
	})
	if syncErr != nil {
		return &os.PathError{Op: "fdatasync", Path: f.Name(), Err: syncErr}
	}
	return err
}
