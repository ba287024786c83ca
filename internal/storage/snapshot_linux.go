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
