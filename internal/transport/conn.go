package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math"
	"sync/atomic"
)

const (
	// groupBytes is how much is written before its room in the queue is freed.
	groupBytes = 512 * kib
	// keptSlots is the longest queue slice that is kept after a burst.
	keptSlots = 1024
)

// counters counts the traffic of a peer, headers included and TLS not.
type counters struct {
	sent, received, dropped atomic.Uint64
}

// stream is a connection whose handshake has succeeded.
type stream struct {
	sock    *socket
	tls     *tls.Conn
	session uint64 // from the other side's hello
	version uint16 // the newest that the other side speaks
	inbound bool
}

// conn is a stream with its send queue.
type conn struct {
	stream
	limits   connLimits
	counters *counters
	queue    queue
	header   [headerBytes]byte

	ctx    context.Context // ends with the connection, and holds the cause
	cancel context.CancelCauseFunc
}

func newConn(s stream, limits connLimits, count *counters) *conn {
	s.sock.established = true
	c := &conn{stream: s, limits: limits, counters: count}
	c.queue = queue{maxBytes: limits.queueBytes, maxFrames: limits.queueFrames, ready: make(chan struct{}, 1)}
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	return c
}

// close ends the connection; the first cause stands. It sends no TLS alert,
// which could block: the length prefix already exposes a cut frame.
func (c *conn) close(cause error) {
	c.cancel(cause)
	c.queue.close()
	_ = c.sock.Close()
}

func (c *conn) cause() error { return context.Cause(c.ctx) }

// readHeader waits for the next frame, for as long as it takes, and returns its size.
func (c *conn) readHeader() (int, error) {
	n, err := io.ReadAtLeast(c.tls, c.header[:], 1)
	if err == nil && n < headerBytes {
		c.sock.startFrame()
		_, err = io.ReadFull(c.tls, c.header[n:])
		c.sock.endFrame()
	}
	if err != nil {
		return 0, nameHangUp(err)
	}
	return frameSize(c.header, c.limits.readBytes)
}

func (c *conn) readBody(size, trusted int) ([]byte, error) {
	c.sock.startFrame()
	frame, err := readBody(c.tls, size, trusted)
	c.sock.endFrame()
	if err == nil {
		c.counters.received.Add(headerBytes + uint64(len(frame)))
	}
	return frame, err
}

func nameHangUp(err error) error {
	if errors.Is(err, io.EOF) {
		return errHungUp
	}
	return err
}

func (c *conn) writeLoop() {
	var batch []parts
	for {
		select {
		case <-c.queue.ready:
		case <-c.ctx.Done():
			return
		}
		batch = c.queue.take(batch)
		for rest := batch; len(rest) > 0; {
			n, err := c.writeGroup(rest)
			if err != nil {
				c.close(err)
				return
			}
			rest = rest[n:]
		}
		if cap(batch) > keptSlots {
			batch = nil
		}
	}
}

// writeGroup writes and forgets the first of frames, and returns how many.
func (c *conn) writeGroup(frames []parts) (n int, err error) {
	bytes := 0
	for ; n < len(frames) && bytes < groupBytes; n++ {
		bytes += frames[n].size()
	}
	total := bytes + n*headerBytes
	if total <= recordBytes {
		err = writeFrames(c.tls, frames[:n])
	} else {
		c.sock.cork()
		err = writeFrames(c.tls, frames[:n])
		if flushErr := c.sock.uncork(); err == nil {
			err = flushErr
		}
	}
	if err != nil {
		return 0, err
	}
	clear(frames[:n])
	c.counters.sent.Add(uint64(total))
	c.queue.release(bytes, n)
	return n, nil
}

// drain waits until the queue is empty or ctx ends.
func (c *conn) drain(ctx context.Context) {
	for {
		shrunk := c.queue.blocked(math.MaxInt) // only an empty queue has that much room
		if shrunk == nil {
			return
		}
		select {
		case <-shrunk:
		case <-ctx.Done():
			return
		}
	}
}

func (l connLimits) checkSize(frame parts) error {
	if frame.size() > l.writeBytes {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrFrameTooLarge, frame.size(), l.writeBytes)
	}
	return nil
}
