package storage

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// uncache lets the kernel reuse the synced pages of a file. It is only advice, so it cannot fail.
func uncache(f File) {
	if own, ok := f.(syscall.Conn); ok {
		if conn, err := own.SyscallConn(); err == nil {
			_ = conn.Control(func(fd uintptr) { _ = unix.Fadvise(int(fd), 0, 0, unix.FADV_DONTNEED) })
		}
	}
}

// readOnce returns f for reads that will not be repeated, and so leave nothing new in the page cache.
// A start would otherwise take the size of the state in memory twice, and fresh pages are slow to
// come by, above all in a virtual machine. What was cached before stays so.
func readOnce(f File) File {
	if own, ok := f.(syscall.Conn); ok {
		if conn, err := own.SyscallConn(); err == nil {
			return onceFile{f, conn}
		}
	}
	return f
}

type onceFile struct {
	File
	conn syscall.RawConn
}

// ReadAt leaves all trouble to an ordinary read. Linux knows the flag from 6.14 on, and not for every file system.
func (f onceFile) ReadAt(b []byte, offset int64) (int, error) {
	var n int
	var err error
	closed := f.conn.Control(func(fd uintptr) { n, err = unix.Preadv2(int(fd), [][]byte{b}, offset, unix.RWF_DONTCACHE) })
	if closed == nil && err == nil && n == len(b) {
		return n, nil
	}
	return f.File.ReadAt(b, offset)
}
