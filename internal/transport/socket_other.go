//go:build !linux

package transport

import (
	"io"
	"net"
	"time"
)

// setUserTimeout does nothing: the option is Linux's.
func setUserTimeout(*net.TCPConn, time.Duration) {}

func dataPath(conn net.Conn) io.ReadWriter { return conn }
