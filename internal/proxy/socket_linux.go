package proxy

import (
	"errors"
	"syscall"
)

// limitBuffers gives a socket the packet size of Ethernet and a small window. Linux sizes the
// sender's buffer by these. With loopback's own it would take megabytes, which is many seconds of a
// thin link, and far more than it takes on a real one.
func limitBuffers(_, _ string, socket syscall.RawConn) (err error) {
	controlErr := socket.Control(func(fd uintptr) {
		err = errors.Join(
			syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_MAXSEG, packetBytes),
			syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, chunkBytes))
	})
	return errors.Join(controlErr, err)
}
