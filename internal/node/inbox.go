package node

import (
	"sync"

	"github.com/seemore-smr/seemore/internal/wire"
)

// input is one thing for the loop to do: a function, or else a frame from a peer or a client.
type input struct {
	do     func()
	peer   *peer
	client *client
	frame  wire.Frame // without a message if it did not decode

	source *source // whose share it takes up; nil for this node's own workers
	bytes  int
}

// source is one connection's share of the inbox. A turn of the loop takes all that waits, so
// no source gets more than its share of any turn, however fast it sends.
type source struct {
	maxFrames, maxBytes int
	frames, bytes       int
	room                chan struct{} // made when a reader waits
}

func (s *source) full() bool { return s.frames >= s.maxFrames || s.bytes >= s.maxBytes }

// inbox is the loop's queue.
type inbox struct {
	ready   chan struct{}
	mu      sync.Mutex
	waiting []input
}

// put queues an input. If that uses up its source's share, it returns a channel that is closed
// when there is room again, and the source's reader must wait for that.
func (b *inbox) put(in input) (room <-chan struct{}) {
	b.mu.Lock()
	b.waiting = append(b.waiting, in)
	if s := in.source; s != nil {
		s.frames++
		s.bytes += in.bytes
		if s.full() && s.room == nil {
			s.room = make(chan struct{})
		}
		room = s.room
	}
	b.mu.Unlock()
	signal(b.ready)
	return room
}

func (b *inbox) hasRoom(s *source) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return !s.full()
}

// take returns all waiting inputs, and reuses spare for the next ones.
func (b *inbox) take(spare []input) []input {
	clear(spare)
	b.mu.Lock()
	defer b.mu.Unlock()
	taken := b.waiting
	b.waiting = spare[:0]
	return taken
}

// release gives back the share that an input took up.
func (b *inbox) release(in *input) {
	s := in.source
	if s == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	s.frames--
	s.bytes -= in.bytes
	if s.room != nil && !s.full() {
		close(s.room)
		s.room = nil
	}
}

// mailbox is a worker's queue. The core bounds what it puts in.
type mailbox[T any] struct {
	ready   chan struct{}
	mu      sync.Mutex
	waiting []T
	drained func() // the worker's own; if set, it runs after each group of items
}

func newMailbox[T any]() *mailbox[T] { return &mailbox[T]{ready: make(chan struct{}, 1)} }

func (m *mailbox[T]) put(items ...T) {
	m.mu.Lock()
	m.waiting = append(m.waiting, items...)
	m.mu.Unlock()
	signal(m.ready)
}

// serve passes each item to do, in order, until stop is closed.
func (m *mailbox[T]) serve(stop <-chan struct{}, do func(T)) {
	var taken []T
	for wait(m.ready, stop) {
		clear(taken)
		m.mu.Lock()
		taken, m.waiting = m.waiting, taken[:0]
		m.mu.Unlock()
		for _, item := range taken {
			if closed(stop) {
				return
			}
			do(item)
		}
		if m.drained != nil && !closed(stop) {
			m.drained()
		}
	}
}

// signal leaves a token in a channel of capacity one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// wait reports whether c became ready before stop was closed.
func wait(c, stop <-chan struct{}) bool {
	select {
	case <-c:
		return !closed(stop)
	case <-stop:
		return false
	}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
