package transport

import (
	"sync"
	"sync/atomic"
)

// queue holds the frames that wait for one connection's writer. A frame counts
// against the limits until it has been written.
type queue struct {
	maxBytes, maxFrames int
	shared              *atomic.Int64 // bytes over all client queues, or nil
	ready               chan struct{} // wakes the writer

	mu            sync.Mutex
	waiting       []parts
	bytes, frames int
	closed        bool
	progress      chan struct{} // made when somebody waits for the queue to shrink
}

func (q *queue) fits(size int) bool {
	return q.frames == 0 || q.frames < q.maxFrames && size <= q.maxBytes-q.bytes
}

func (q *queue) push(frame parts) error {
	q.mu.Lock()
	switch {
	case q.closed:
		q.mu.Unlock()
		return ErrDown
	case !q.fits(frame.size()):
		q.mu.Unlock()
		return ErrQueueFull
	}
	first := len(q.waiting) == 0
	q.waiting = append(q.waiting, frame)
	q.account(frame.size(), 1)
	q.mu.Unlock()
	if first {
		signal(q.ready)
	}
	return nil
}

// take returns all waiting frames, and reuses spare for the next ones.
func (q *queue) take(spare []parts) []parts {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.waiting
	q.waiting = spare[:0]
	return batch
}

// release gives back the room of frames that were written.
func (q *queue) release(bytes, frames int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.closed {
		q.account(-bytes, -frames)
		q.wake()
	}
}

func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed, q.waiting = true, nil
	q.account(-q.bytes, -q.frames)
	q.wake()
}

func (q *queue) account(bytes, frames int) {
	q.bytes += bytes
	q.frames += frames
	if q.shared != nil {
		q.shared.Add(int64(bytes))
	}
}

func (q *queue) wake() {
	if q.progress != nil {
		close(q.progress)
		q.progress = nil
	}
}

// blocked returns nil if a frame of size bytes fits, and otherwise a channel
// that is closed when the queue shrinks.
func (q *queue) blocked(size int) <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.fits(size) {
		return nil
	}
	if q.progress == nil {
		q.progress = make(chan struct{})
	}
	return q.progress
}

func (q *queue) size() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.bytes
}

// signal leaves a token in a channel of capacity one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
