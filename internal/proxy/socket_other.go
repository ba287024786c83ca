//go:build !linux

package proxy

import "syscall"

// limitBuffers keeps the system's defaults.
func limitBuffers(_, _ string, _ syscall.RawConn) error { return nil }
