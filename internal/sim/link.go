package sim

import (
	"math"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/fetch"
	"github.com/seemore-smr/seemore/internal/wire"
)

// The bounds of a connection's queue. They are those of internal/transport and internal/node.
const (
	controlQueueBytes = 32 << 20
	bulkQueueBytes    = 4 << 20
	queueFrames       = 16384
	// An answer that does not fit in the bulk queue waits, with so many others.
	waitingAnswers = fetch.MaxRequests
	// arrivalInterval is how often a receiver learns how much of an unfinished frame it has.
	arrivalInterval = Timeout / 10
	// recordBytes is the step in which it does, since TLS hands over whole records.
	recordBytes = 16 << 10
)

// lane is one direction of one connection. Two replicas have a control and a bulk connection.
type lane struct {
	route
	bulk bool
}

func isBulk(m wire.Message) bool {
	_, answer := m.(*wire.Supply)
	return answer
}

// link is one direction of the line between the clouds. The lanes that have something to send
// share its rate equally, as TCP connections do, and each sends its frames in order.
type link struct {
	net            *network
	bytesPerSecond float64 // 0 is no limit
	carried        float64 // bytes, those of unfinished frames included

	busy      []*sendQueue
	updatedAt time.Duration
	wakeups   uint64 // only the latest one that was scheduled counts
	reporting bool
}

// sendQueue is what waits to cross the link on one lane.
type sendQueue struct {
	lane
	frames []queuedFrame
	bytes  int
	sent   float64 // of the first frame

	waiting []queuedFrame // for room in frames
}

type queuedFrame struct {
	action
	bytes int
}

func (q *sendQueue) fits(bytes int) bool {
	limit := controlQueueBytes
	if q.bulk {
		limit = bulkQueueBytes
	}
	return len(q.frames) == 0 || len(q.frames) < queueFrames && q.bytes+bytes <= limit
}

func (q *sendQueue) push(f queuedFrame) { q.frames, q.bytes = append(q.frames, f), q.bytes+f.bytes }

// admitWaiting moves answers into the queue as it makes room.
func (q *sendQueue) admitWaiting() {
	for ; len(q.waiting) > 0 && q.fits(q.waiting[0].bytes); q.waiting = q.waiting[1:] {
		q.push(q.waiting[0])
	}
}

// setRate changes the link's rate, also for the frames under way.
func (l *link) setRate(bytesPerSecond float64) {
	l.advance()
	l.bytesPerSecond = bytesPerSecond
	l.finishFrames()
}

// bytesCarried returns all that has crossed so far.
func (l *link) bytesCarried() int {
	l.advance()
	return int(l.carried)
}

func (l *link) send(on lane, f queuedFrame) {
	w := l.net.world
	i := slices.IndexFunc(l.busy, func(q *sendQueue) bool { return q.lane == on })
	if i < 0 {
		l.advance()
		l.busy = append(l.busy, &sendQueue{lane: on, frames: []queuedFrame{f}, bytes: f.bytes})
		l.finishFrames()
		return
	}
	q := l.busy[i]
	switch q.admitWaiting(); {
	case len(q.waiting) == 0 && q.fits(f.bytes):
		q.push(f)
	case q.bulk && len(q.waiting) <= waitingAnswers:
		q.waiting = append(q.waiting, f)
	default:
		w.Counts["frame dropped by a full queue"]++
	}
}

// advance gives each busy lane its share of the time since the last call. No frame can have
// ended meanwhile, since a wake-up is set for the first that will.
func (l *link) advance() {
	now := l.net.world.now
	if len(l.busy) > 0 {
		bytes := (now - l.updatedAt).Seconds() * l.bytesPerSecond
		l.carried += bytes
		for _, q := range l.busy {
			q.sent += bytes / float64(len(l.busy))
		}
	}
	l.updatedAt = now
}

// finishFrames passes on the frames that have been sent whole, and sets a wake-up for the next.
func (l *link) finishFrames() {
	w, least := l.net.world, math.Inf(1)
	l.busy = slices.DeleteFunc(l.busy, func(q *sendQueue) bool {
		for len(q.frames) > 0 {
			f := q.frames[0]
			left := float64(f.bytes) - q.sent
			if l.bytesPerSecond > 0 && left > 0.01 {
				least = min(least, left)
				return false
			}
			l.carried += left
			q.frames[0] = queuedFrame{}
			q.frames, q.bytes, q.sent = q.frames[1:], q.bytes-f.bytes, 0
			l.net.propagate(q.lane, f.action)
			q.admitWaiting()
		}
		return true
	})
	if l.wakeups++; len(l.busy) == 0 {
		return
	}
	wakeup := l.wakeups
	w.after(time.Duration(math.Ceil(least*float64(len(l.busy))/l.bytesPerSecond*float64(time.Second))), func() {
		if wakeup == l.wakeups {
			l.advance()
			l.finishFrames()
		}
	})
	if !l.reporting {
		l.reporting = true
		w.after(arrivalInterval, l.reportArrivals)
	}
}

func (l *link) reportArrivals() {
	l.advance()
	for _, q := range l.busy {
		if arrived := int(q.sent) / recordBytes * recordBytes; arrived > 0 && arrived < q.frames[0].bytes {
			l.net.reportArrival(q.lane, arrived, q.frames[0].bytes)
		}
	}
	if l.reporting = len(l.busy) > 0; l.reporting {
		l.net.world.after(arrivalInterval, l.reportArrivals)
	}
}

// disconnect drops what waits to go to or from an endpoint.
func (l *link) disconnect(e endpoint) {
	l.advance()
	l.busy = slices.DeleteFunc(l.busy, func(q *sendQueue) bool { return q.from == e || q.to == e })
	l.finishFrames()
}
