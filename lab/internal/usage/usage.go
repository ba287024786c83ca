// Package usage reads what a process has cost from the kernel.
package usage

import "time"

// Usage is what a process has cost so far.
type Usage struct {
	CPU time.Duration
	// Read and Written count bytes through system calls, on sockets and files. Disk counts what went to the device.
	Read, Written, Disk int64
	ResidentBytes       int64
	PeakResidentBytes   int64
}
