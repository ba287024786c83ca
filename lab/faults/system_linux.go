package main

import "golang.org/x/sys/unix"

// capMemory makes a process's allocations fail past a size.
func capMemory(pid int, bytes uint64) error {
	return unix.Prlimit(pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: bytes, Max: bytes}, nil)
}
