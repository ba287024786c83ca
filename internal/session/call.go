package session

import (
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore/internal/wire"
)

// What a failed call's error wraps.
var (
	// ErrNotExecuted means that the operation did not run and never will.
	ErrNotExecuted = errors.New("not executed")
	// ErrOutcomeUnknown means that the operation may have run, or may yet run, once.
	ErrOutcomeUnknown = errors.New("outcome unknown")
	// ErrTooLarge means that an operation or its result is past its limit.
	ErrTooLarge = errors.New("too large")
)

// Call is one operation or query. The session uses it from Start until Done is called or Cancel
// returns; after that it may be started again.
type Call struct {
	Op    []byte
	Query bool
	// Done gets the result, which points into the frame that brought it. It may start and
	// cancel calls, and nothing else.
	Done func(result []byte, err error)

	// A started call is in a queue or in a flight.
	queue      *queue
	prev, next *Call
	flight     *flight
	index      int
}

// CheckSize refuses an operation that is too large to be ordered.
func CheckSize(op []byte) error {
	if len(op) > wire.MaxOperationBytes {
		return fmt.Errorf("%w: the operation is %w: %d bytes, and the limit is %d",
			ErrNotExecuted, ErrTooLarge, len(op), wire.MaxOperationBytes)
	}
	return nil
}

// Start queues a call for the next Flush.
func (s *Session) Start(c *Call) {
	switch err := CheckSize(c.Op); {
	case err != nil:
		c.Done(nil, err)
	case c.Query:
		s.direct.waiting.pushBack(c)
	default:
		s.ordered.waiting.pushBack(c)
	}
}

// Pending reports whether the call was started, and is neither done nor cancelled.
func (c *Call) Pending() bool { return c.queue != nil || c.flight != nil }

// Cancel gives up a call, whose Done will then not be called. It reports whether the call may
// have changed the state, or may yet.
func (s *Session) Cancel(c *Call) (mayHaveRun bool) {
	if c.queue != nil {
		c.queue.remove(c)
		return false
	}
	if f := c.flight; f != nil {
		// A flight that nobody waits for would hold the floor down.
		if f.take(c.index); f.live == 0 {
			f.lane.land(f)
		}
	}
	return !c.Query
}

// Abort ends every call with an error that wraps cause, and says whether the call may have run.
func (s *Session) Abort(cause error) {
	var calls []*Call
	for _, q := range []*queue{&s.ordered.waiting, &s.direct.waiting, &s.orderedQueries} {
		for c := q.first; c != nil; c = c.next {
			calls = append(calls, c)
		}
	}
	for _, l := range []*lane{&s.ordered, &s.direct} {
		for _, f := range l.flights {
			calls = append(calls, f.calls...)
		}
	}
	for _, c := range calls {
		if c != nil && c.Pending() {
			c.Done(nil, Unfinished(s.Cancel(c), cause))
		}
	}
}

// Unfinished returns the error of a call that was given up.
func Unfinished(mayHaveRun bool, cause error) error {
	if mayHaveRun {
		return fmt.Errorf("%w: %w", ErrOutcomeUnknown, cause)
	}
	return fmt.Errorf("%w: %w", ErrNotExecuted, cause)
}

// queue is a list through the calls themselves, so that waiting allocates nothing.
type queue struct {
	first, last  *Call
	calls, bytes int
}

func (q *queue) empty() bool { return q.first == nil }

func (q *queue) pushBack(c *Call) { q.insert(c, q.last, nil) }

func (q *queue) pushFront(c *Call) { q.insert(c, nil, q.first) }

func (q *queue) insert(c, prev, next *Call) {
	c.queue, c.prev, c.next = q, prev, next
	*q.after(prev), *q.before(next) = c, c
	q.calls++
	q.bytes += len(c.Op)
}

func (q *queue) remove(c *Call) {
	*q.after(c.prev), *q.before(c.next) = c.next, c.prev
	c.queue, c.prev, c.next = nil, nil, nil
	q.calls--
	q.bytes -= len(c.Op)
}

func (q *queue) after(c *Call) **Call {
	if c == nil {
		return &q.first
	}
	return &c.next
}

func (q *queue) before(c *Call) **Call {
	if c == nil {
		return &q.last
	}
	return &c.prev
}
