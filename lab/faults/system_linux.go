package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// childAttributes keep the terminal's signals from a child, and end it with this process even
// while it is paused.
func childAttributes() (*syscall.SysProcAttr, error) {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}, nil
}

// capMemory makes a process's allocations fail past a size.
func capMemory(pid int, bytes uint64) error {
	return unix.Prlimit(pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: bytes, Max: bytes}, nil)
}

// peakMemory returns the most that a process has had resident.
func peakMemory(pid int) (bytes int, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	if _, err := fmt.Sscan(rest, &bytes); err != nil {
		return 0, fmt.Errorf("the peak memory of process %d: %w", pid, err)
	}
	return bytes << 10, nil
}

// hasDialled reports whether a process holds the far end of an accepted loopback connection.
func hasDialled(conn net.Conn) func(pid int) bool {
	socket := farSocket(conn)
	return func(pid int) bool {
		files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid)) // the pattern is well formed
		for _, file := range files {
			if target, err := os.Readlink(file); err == nil && target == socket {
				return true
			}
		}
		return false
	}
}

// farSocket names a connection's other end as /proc/PID/fd does.
func farSocket(conn net.Conn) string {
	local := fmt.Sprintf(":%04X", conn.RemoteAddr().(*net.TCPAddr).Port)
	remote := fmt.Sprintf(":%04X", conn.LocalAddr().(*net.TCPAddr).Port)
	// The kernel may skip a row while the table changes.
	for range 3 {
		table, _ := os.ReadFile("/proc/net/tcp") // an unread table has no rows
		for row := range strings.Lines(string(table)) {
			if !strings.Contains(row, local) {
				continue
			}
			const inode = 9
			if f := strings.Fields(row); len(f) > inode && strings.HasSuffix(f[1], local) && strings.HasSuffix(f[2], remote) && f[inode] != "0" {
				return "socket:[" + f[inode] + "]"
			}
		}
	}
	return ""
}
