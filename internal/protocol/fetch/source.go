package fetch

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

const (
	// MaxRequests bounds the requests that one source has yet to answer. A replica must be able
	// to queue as many from each peer.
	MaxRequests = 256

	// leastWindowBytes is the window of a source of which nothing is known.
	leastWindowBytes = 64 << 10
	// answerBytes is what an answer weighs beside its data, for its frame and the disk's seek.
	answerBytes = 1 << 10
	// recordBytes is how much of a frame may have crossed the link before any of it shows: TLS
	// hands over whole records.
	recordBytes = 16 << 10
	// maxExtrapolation is how far a source's rate is taken to hold beyond the bytes that it was
	// measured on. The time for a few small batches says little about a large chunk.
	maxExtrapolation = 4
	// chargeDecay is how many times longer a charge lasts than the delay that it stands for.
	chargeDecay = 16
	// A source may have sent less than a record for this many timeouts, and still be at work: many
	// connections can share a thin link. After hungSilence nothing waits for it alone, and after
	// maxSilence its requests are forgotten.
	hungSilence, maxSilence = 6, 16
)

// request is a question that a source has yet to answer.
type request struct {
	want     *want
	from     wire.Replica
	source   *source
	number   uint64 // counts the requests to its source
	bytes    int    // the expected weight of the answer
	askedAt  time.Duration
	estimate time.Duration // how long the answer should take
	before   int           // what the source had delivered by then
}

// source is what is known of one peer as a supplier. It answers in the order in which it is asked.
type source struct {
	roundTrip time.Duration

	queue       []*request
	queuedBytes int
	requests    uint64 // all that it was asked
	probedAt    time.Duration
	delivered   int           // the weight of all its true answers
	arrived     int           // bytes of the frame that is under way
	heardAt     time.Duration // its last answer, or the last bytes of one
	answeredAt  time.Duration
	lost        bool // it has answered nothing since it fell silent, or its requests were given up

	// Its recent answers weighed sampleBytes, and took sampleTime beyond the round trip.
	sampleBytes int
	sampleTime  time.Duration

	charge, chargedAt time.Duration
}

// transferTime estimates how long the source takes to send so many bytes.
func (s *source) transferTime(bytes int) time.Duration {
	if s.sampleBytes == 0 {
		return 0
	}
	return time.Duration(float64(s.sampleTime) * min(float64(bytes)/float64(s.sampleBytes), maxExtrapolation))
}

// measured reports whether transferTime rests on enough bytes, and is not only a lower bound.
func (s *source) measured(bytes int) bool { return bytes <= maxExtrapolation*s.sampleBytes }

// backlog is what the source has yet to send. The size of the frame under way is only a guess, so
// it counts for no more than its request, and a frame without end cannot open the window.
func (s *source) backlog() int {
	if len(s.queue) == 0 {
		return 0
	}
	return s.queuedBytes - min(s.arrived, s.queue[0].bytes)
}

// window is twice what the source sends in a round trip and a sixteenth of the timeout, which keeps
// the link busy from one request to the next. It at most triples with each round trip.
func (s *source) window(timeout time.Duration) int {
	share := float64(s.roundTrip+timeout/16) / float64(s.sampleTime+1)
	return leastWindowBytes + int(2*float64(s.sampleBytes)*min(share, 1))
}

func (s *source) hasRoom(timeout time.Duration) bool {
	return len(s.queue) < MaxRequests && s.backlog() < s.window(timeout)
}

// estimate is how long an answer of so many bytes should take, if it were asked for now.
func (s *source) estimate(bytes int) time.Duration {
	return s.roundTrip + s.transferTime(s.backlog()+bytes)
}

// cost ranks the sources. A source whose oldest request has waited longer than its estimate is
// judged by that wait, so one that falls silent does not keep its good name until it times out.
func (s *source) cost(now time.Duration, bytes int) time.Duration {
	cost := s.estimate(bytes)
	if len(s.queue) > 0 {
		cost = max(cost+s.roundTrip/4, now-s.queue[0].askedAt)
	}
	return cost + s.chargeAt(now)
}

func (s *source) chargeAt(now time.Duration) time.Duration {
	return max(s.charge-(now-s.chargedAt)/chargeDecay, 0)
}

// chargeFor keeps the largest recent delay, not the sum: the requests of one window wait together.
func (s *source) chargeFor(delay, now, timeout time.Duration) {
	s.charge, s.chargedAt = max(s.chargeAt(now), min(delay, 2*timeout)), now
}

// busySince returns when the source could have begun to send the answer that is due next.
func (s *source) busySince() time.Duration {
	return max(s.answeredAt, s.queue[0].askedAt+s.roundTrip)
}

// measure adds an answer to the sample, which covers about the last half timeout of sending.
func (s *source) measure(bytes int, took, timeout time.Duration) {
	const maxSampleBytes = 256 << 20
	s.delivered += bytes
	keep := min(float64(max(timeout/2-took, 0))/float64(s.sampleTime+1), maxSampleBytes/float64(s.sampleBytes+1), 1)
	s.sampleBytes = int(keep*float64(s.sampleBytes)) + bytes
	s.sampleTime = time.Duration(keep*float64(s.sampleTime)) + took
}

// sending reports whether an answer is arriving, or one has just ended and the next may have begun.
func (s *source) sending(now, timeout time.Duration) bool {
	return len(s.queue) > 0 && (s.arrived > 0 || now-s.answeredAt < 2*min(s.sampleTime, timeout))
}

// silence is for how long the source has owed an answer and sent nothing.
func (s *source) silence(now time.Duration) time.Duration {
	if len(s.queue) == 0 {
		return 0
	}
	return now - max(s.heardAt, s.queue[0].askedAt)
}

// pop takes the oldest request off the queue, and off its item's list.
func (s *source) pop() *request {
	r := s.queue[0]
	s.queue[0], s.queue, s.queuedBytes = nil, s.queue[1:], s.queuedBytes-r.bytes
	r.want.pending = slices.DeleteFunc(r.want.pending, func(other *request) bool { return other == r })
	return r
}

// progress is what the source has sent since it was asked.
func (r *request) progress() int {
	return r.source.delivered - r.before + min(r.source.arrived, r.want.maxBytes())
}
