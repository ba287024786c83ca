// Package flow keeps a primary's proposals from filling a thin link's queues.
//
// Proposals share a connection with heartbeats, reads and view changes. A pipeline of full batches
// takes seconds to cross a thin link, and everything else would wait behind it. So the bytes in
// flight have a limit. It grows while heartbeats come back about as fast as on an idle link, and
// shrinks while they do not. Requests then wait in the primary, where they delay nothing.
package flow

import "time"

const (
	leastBytes = 32 << 10
	firstBytes = 128 << 10
)

// Limit is the bytes of batches that a primary may have in flight.
type Limit struct {
	bytes, most int
	// queueing is how much longer than idle a round trip may take.
	queueing time.Duration
	// idle is the shortest round trip since the limit was last at its least; 0 if none is known.
	idle      time.Duration
	congested bool
	// tooMany is the limit at which the link was last found full.
	tooMany int
}

// NewLimit returns a limit that never passes most.
func NewLimit(most int, queueing time.Duration) Limit {
	return Limit{bytes: firstBytes, most: max(most, firstBytes), queueing: queueing}
}

// Bytes returns the limit. The batch that reaches it may pass it.
func (l *Limit) Bytes() int { return l.bytes }

// Observe takes a round trip that no liar can have chosen, or 0 if there is none.
func (l *Limit) Observe(roundTrip time.Duration, inFlight int) {
	// With so little in flight, a long round trip is the link's own, and sending less would not help.
	drained := l.bytes == leastBytes && inFlight <= 2*leastBytes
	if roundTrip > 0 && (l.idle == 0 || roundTrip < l.idle || drained) {
		l.idle = roundTrip
	}
	congested := roundTrip > l.idle+l.queueing
	if congested && !l.congested {
		l.tooMany = l.bytes
	}
	l.congested = congested
}

// Delivered says that a batch has arrived, which was among inFlight bytes.
func (l *Limit) Delivered(bytes, inFlight int) {
	switch {
	case l.congested:
		l.bytes = max(l.bytes-bytes/2, leastBytes)
	case 2*inFlight < l.bytes: // a limit that is not used has not been tested
	case l.bytes < 2*l.tooMany:
		// A full link shows only a few round trips later, and quick growth would fill its queue twice over by then.
		l.bytes = min(l.bytes+bytes/8, l.most)
	default:
		l.bytes = min(l.bytes+bytes/2, l.most)
	}
}
