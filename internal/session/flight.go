package session

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

const (
	// bundleBytes is the size at which a bundle is full. One larger operation fills it alone.
	bundleBytes = 256 << 10
	// Few bundles are in flight unless they are full, so that they grow with the load.
	maxPartFlights = 4
	maxFlights     = 16
	maxFlightBytes = 6 << 20

	// A flight that takes slowFlight or longer has mostly waited for a link, not for a
	// processor. More bundles then cost little, and a call that waits for company adds that time to a
	// long one. So a bundle leaves once it has one call for every slowShare in flight.
	slowFlight     = 20 * time.Millisecond
	slowShare      = 8
	maxSlowFlights = 12
)

// flight is a request or query that was sent and awaits a believed answer.
type flight struct {
	lane       *lane
	sequence   uint64
	request    wire.Request // of a direct query, only the body
	draft      wire.Draft   // holds that body
	message    wire.Message // nil until it is needed with a signature
	calls      []*Call      // nil where cancelled
	live       int
	words      []word
	tries      int // that timed out
	retryAt    time.Duration
	launchedAt time.Duration
}

// take detaches call i, which is nil if it was cancelled.
func (f *flight) take(i int) *Call {
	c := f.calls[i]
	if c != nil {
		f.calls[i], c.flight = nil, nil
		f.live--
	}
	return c
}

// requeue puts the calls from first on at the head of a queue.
func (f *flight) requeue(first int, q *queue) {
	for i := len(f.calls) - 1; i >= first; i-- {
		if c := f.take(i); c != nil {
			q.pushFront(c)
		}
	}
}

func (f *flight) fail(err error) {
	for i := range f.calls {
		if c := f.take(i); c != nil {
			c.Done(nil, err)
		}
	}
}

// lane is one way to the cluster, with its own sequence numbers: through the log, or straight
// to a private replica's state.
type lane struct {
	waiting      queue
	flights      []*flight // by sequence
	sequence     uint64    // the last one used
	calls, bytes int       // in flight
	launchedAt   time.Duration
	flightTime   time.Duration // of the last one that was answered
}

func (l *lane) idle() bool { return l.waiting.empty() && len(l.flights) == 0 }

func (l *lane) find(sequence uint64) *flight {
	for _, f := range l.flights {
		if f.sequence == sequence {
			return f
		}
	}
	return nil
}

// floor returns the lowest sequence number that is awaited, or the next one.
func (l *lane) floor() uint64 {
	if len(l.flights) == 0 {
		return l.sequence + 1
	}
	return l.flights[0].sequence
}

func (l *lane) land(f *flight) {
	if i := slices.Index(l.flights, f); i >= 0 {
		l.flights = slices.Delete(l.flights, i, i+1)
		l.calls -= len(f.calls)
		l.bytes -= len(f.request.Body)
	}
}

// answered lands a flight whose answer has come.
func (l *lane) answered(f *flight, now time.Duration) {
	l.land(f)
	l.flightTime = now - f.launchedAt
}

// distant reports whether a lane's answers take as long as a long link makes them. Those that are
// overdue have some other cause, which more bundles would add to.
func (s *Session) distant(l *lane) bool {
	return l.flightTime >= slowFlight && l.flightTime < s.timeout()/4
}

// due reports whether the calls in q should leave now, or wait for company. An idle lane sends
// at once. A busy one waits until the bundle is worth its signature and its slot.
func (s *Session) due(l *lane, q *queue) bool {
	flights := len(l.flights)
	switch {
	case q.empty():
		return false
	case flights == 0:
		return true
	case flights >= maxFlights, l.bytes >= maxFlightBytes, l.sequence+1-l.floor() >= wire.MaxBundlesInFlight:
		return false
	case q.calls >= wire.MaxBundleOperations, q.bytes >= bundleBytes:
		return true
	case s.distant(l) && flights < maxSlowFlights && q.calls*slowShare >= l.calls:
		return true
	}
	return flights < maxPartFlights && (q.calls >= l.calls || s.now-l.launchedAt >= s.timeout()/100)
}

// bundle returns how many of the first calls fit in one, and their bytes.
func (q *queue) bundle() (count, size int) {
	if q.calls <= wire.MaxBundleOperations && q.bytes <= bundleBytes {
		return q.calls, q.bytes
	}
	for c := q.first; c != nil && count < wire.MaxBundleOperations; c = c.next {
		if count > 0 && size+len(c.Op) > bundleBytes {
			break
		}
		count++
		size += len(c.Op)
	}
	return count, size
}

// board moves a bundle's worth of calls from q into a new flight.
func (s *Session) board(l *lane, q *queue) *flight {
	count, size := q.bundle()
	l.sequence++
	f := &flight{lane: l, sequence: l.sequence, calls: make([]*Call, count), live: count, launchedAt: s.now}
	f.draft = wire.NewDraft(count, size)
	for i := range f.calls {
		c := q.first
		q.remove(c)
		f.calls[i], c.flight, c.index = c, f, i
		f.draft.Add(c.Op)
	}
	f.request.Body = f.draft.Bundle()
	l.flights = append(l.flights, f)
	l.calls += count
	l.bytes += len(f.request.Body)
	l.launchedAt = s.now
	return f
}
