package proxy

import (
	"bytes"
	"context"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/seemore-smr/seemore/internal/pace"
)

// chunksInFlight bounds one direction of one connection, as a TCP window would.
const chunksInFlight = 256

// connection is what a link knows of a connection that crosses it.
type connection struct{ end context.CancelFunc }

// Join carries bytes between two open connections over the route's links, and ignores its Target.
// When either direction has ended and delivered what it held, Join closes both and returns.
func (r Route) Join(ctx context.Context, near, far io.ReadWriteCloser) {
	ctx, end := context.WithCancel(ctx)
	defer end()
	if r.Until != nil {
		defer context.AfterFunc(r.Until, end)()
	}
	c := &connection{end}
	for _, link := range slices.Concat(r.Out, r.Back) {
		link.add(c)
		defer link.remove(c)
	}
	var workers sync.WaitGroup
	carry := func(to io.Writer, from io.Reader, links []*Link) {
		chunks := make(chan chunk, chunksInFlight)
		workers.Go(func() { defer close(chunks); send(ctx, chunks, from, links) })
		workers.Go(func() { defer end(); deliver(ctx, to, chunks, links) })
	}
	carry(far, near, r.Out)
	carry(near, far, r.Back)
	<-ctx.Done()
	_, _ = near.Close(), far.Close()
	workers.Wait()
}

type chunk struct {
	data    []byte
	arrival time.Time
}

// send goes on reading while earlier chunks travel, so that delay costs no bandwidth. It stops
// reading while a link's queue is full, and TCP passes that on to the sender.
func send(ctx context.Context, chunks chan<- chunk, from io.Reader, links []*Link) {
	buffer := make([]byte, chunkBytes)
	for {
		n, err := from.Read(buffer)
		// The end of the stream travels as an empty chunk, so it too is delayed and held back.
		for rest := buffer[:n]; ; {
			size := len(rest)
			for _, link := range links {
				link.awaitUncut(ctx)
				size = min(size, link.turnBytes())
			}
			arrival, queued := time.Now(), time.Duration(0)
			for _, link := range links {
				sending, travelling := link.enqueue(arrival, size)
				arrival, queued = arrival.Add(sending+travelling), queued+sending
			}
			select {
			case chunks <- chunk{bytes.Clone(rest[:size]), arrival}:
			case <-ctx.Done():
				return
			}
			if queued > queueTime {
				pace.Sleep(ctx, queued-queueTime)
			}
			if rest = rest[size:]; len(rest) == 0 {
				break
			}
		}
		if err != nil {
			return
		}
	}
}

func deliver(ctx context.Context, to io.Writer, chunks <-chan chunk, links []*Link) {
	for c := range chunks {
		if wait := time.Until(c.arrival); wait > 0 {
			pace.Sleep(ctx, wait)
		}
		if ctx.Err() != nil {
			return
		}
		if len(c.data) == 0 {
			continue
		}
		for _, link := range links {
			link.count(len(c.data))
		}
		if _, err := to.Write(c.data); err != nil {
			return
		}
	}
}
