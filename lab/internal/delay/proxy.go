// Package delay puts distance between two ends of a connection.
package delay

import (
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	chunkBytes = 64 << 10
	// chunksInFlight bounds one direction of one connection, as a TCP window would.
	chunksInFlight = 1024
)

// Link is a distance that any number of proxies share. The zero value delays nothing.
type Link struct {
	oneWay  atomic.Int64
	workers sync.WaitGroup
}

// SetRoundTrip delays each direction by half of d, from now on.
func (l *Link) SetRoundTrip(d time.Duration) { l.oneWay.Store(int64(d / 2)) }

// Proxy returns a loopback address that leads to target across the link, until ctx ends.
func (l *Link) Proxy(ctx context.Context, target string) (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	l.workers.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			l.workers.Go(func() { l.join(ctx, near, target) })
		}
	})
	return listener.Addr().String(), nil
}

// Wait returns when all proxies have ended and closed their connections.
func (l *Link) Wait() { l.workers.Wait() }

// join ends both directions when either has ended and delivered what it held.
func (l *Link) join(ctx context.Context, near net.Conn, target string) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = near.Close() })
	far, err := new(net.Dialer).DialContext(ctx, "tcp", target)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = far.Close() })
	l.workers.Go(func() { defer cancel(); l.carry(ctx, near, far) })
	l.carry(ctx, far, near)
}

type chunk struct {
	data []byte
	due  time.Time
}

// carry goes on reading while earlier chunks wait, so that delay does not cost bandwidth.
func (l *Link) carry(ctx context.Context, to io.Writer, from io.Reader) {
	chunks := make(chan chunk, chunksInFlight)
	l.workers.Go(func() {
		defer close(chunks)
		buffer := make([]byte, chunkBytes)
		for {
			n, err := from.Read(buffer)
			if n > 0 {
				select {
				case chunks <- chunk{bytes.Clone(buffer[:n]), time.Now().Add(time.Duration(l.oneWay.Load()))}:
				case <-ctx.Done():
					return
				}
			}
			if err != nil {
				return
			}
		}
	})
	for c := range chunks {
		time.Sleep(time.Until(c.due))
		if _, err := to.Write(c.data); err != nil {
			return
		}
	}
}
