package fetch

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Want is an item that the replica lacks.
type Want struct {
	wire.Item
	Bytes int // its size, or 0 if that is not known
}

// Ask is a request to send.
type Ask struct {
	From wire.Replica
	Item wire.Item
}

// Peers is what the replica knows of the others at one moment.
type Peers struct {
	InReach wire.Set
	// Near are those in this replica's own cloud, which no thin link can keep silent for long.
	Near wire.Set
	// RoundTrip must be bounded for a public replica, which can claim any.
	RoundTrip func(wire.Replica) time.Duration
	// Holders returns those that should have an item. The rest are asked last.
	Holders func(wire.Item) wire.Set
}

// Scheduler decides whom to ask for what, and when.
type Scheduler struct {
	shape   cluster.Shape
	timeout time.Duration
	sources []source
	wants   map[wire.Item]*want
	inReach wire.Set // at the last plan
	plans   uint64   // counts the calls to Plan
	// batchBytes is the size of recent batches. It rises faster than it falls.
	batchBytes int
}

// want is an item that was in the last plan, or that some source has yet to answer for.
type want struct {
	Want
	plan     uint64        // the last one that listed it
	pending  []*request    // at most one for each source
	asked    wire.Set      // who may still answer
	failed   wire.Set      // who has denied it or lost the request, in this pass over the sources
	failedAt time.Duration // when the last of those did
	deniers  wire.Set
	// pruners are the deniers that should have had it.
	pruners, holders wire.Set
	passes           int
	retryAt          time.Duration
}

// maxBytes bounds the item, and so the bytes that a liar can pass off as progress on it.
func (w *want) maxBytes() int {
	if w.Bytes > 0 {
		return w.Bytes
	}
	return wire.MaxItemBytes
}

// NewScheduler returns a scheduler that knows nothing of its sources.
func NewScheduler(shape cluster.Shape, timeout time.Duration) *Scheduler {
	return &Scheduler{
		shape: shape, timeout: timeout, sources: make([]source, shape.Size()),
		wants: map[wire.Item]*want{}, batchBytes: 16 << 10,
	}
}

// Len counts the items that the scheduler keeps.
func (s *Scheduler) Len() int { return len(s.wants) }

// NoteBatch tells the scheduler the size of a batch, from which it guesses that of the next.
func (s *Scheduler) NoteBatch(bytes int) {
	if bytes > s.batchBytes {
		s.batchBytes += (bytes - s.batchBytes) / 2
	} else {
		s.batchBytes -= (s.batchBytes - bytes) / 8
	}
}

// BatchBytes returns that guess.
func (s *Scheduler) BatchBytes() int { return s.batchBytes }

// LateAfter returns when a replica that sends so many batches unasked is late, by the measure of the
// other sources. It is 0 until an honest one has been measured, which asking for a batch will do.
func (s *Scheduler) LateAfter(sender wire.Replica, batches int) time.Duration {
	var measured wire.Set
	least := time.Duration(math.MaxInt64)
	for r := range s.inReach.Without(sender).All() {
		if src := &s.sources[r]; src.measured(s.batchBytes + answerBytes) {
			measured, least = measured.With(r), min(least, src.transferTime(s.batchBytes))
		}
	}
	if !measured.With(sender).Believed(s.shape) || measured.Empty() {
		return 0
	}
	return lateFactor * least * time.Duration(batches)
}

// Pruned reports whether an honest replica that once had an item has denied it, and all who might
// still have it could be liars. Waiting for those too would leave this replica with one that kept
// what the others have pruned, and hands it out drop by drop.
func (s *Scheduler) Pruned(item wire.Item) bool {
	w := s.wants[item]
	if w == nil || !w.pruners.Believed(s.shape) {
		return false
	}
	left := s.inReach.Minus(w.deniers)
	for r := range left.All() {
		if s.sources[r].lost {
			left = left.Without(r)
		}
	}
	return !left.Believed(s.shape)
}

// Plan takes all that the replica lacks, the most urgent first, and returns the requests to send.
// Whatever it does not list is no longer wanted, so nothing has to be cancelled. It also returns
// the items that nobody in reach supplies. They are tried again for as long as they are listed.
func (s *Scheduler) Plan(now time.Duration, peers Peers, wanted []Want) (asks []Ask, unavailable []wire.Item) {
	s.plans, s.inReach = s.plans+1, peers.InReach
	p := planner{Scheduler: s, Peers: peers, now: now}
	p.reviewSources()
	listed := make([]*want, 0, len(wanted))
	for _, item := range wanted {
		w := s.wants[item.Item]
		if w == nil {
			w = &want{Want: item}
			s.wants[item.Item] = w
		}
		if w.plan != s.plans {
			w.plan, listed = s.plans, append(listed, w)
		}
	}
	if len(s.wants) > len(listed) {
		maps.DeleteFunc(s.wants, func(_ wire.Item, w *want) bool { return w.plan != s.plans && len(w.pending) == 0 })
	}
	// Items that have failed before go last, or those that a liar names could fill every window.
	for _, again := range [...]bool{false, true} {
		for _, w := range listed {
			if w.passes > 0 == again && now >= w.retryAt {
				p.pursue(w)
			}
		}
	}
	return p.asks, p.unavailable
}

// Arriving says that a source has sent so many bytes of an answer that is not yet whole.
func (s *Scheduler) Arriving(now time.Duration, from wire.Replica, bytes int) {
	if src := &s.sources[from]; len(src.queue) > 0 {
		src.arrived, src.heardAt = bytes, now
	}
}

// Verdict says what an answer is.
type Verdict uint8

// The verdicts.
const (
	Unasked  Verdict = iota // nobody waits for it, so it was not looked at
	Denied                  // the source says that it lacks the item
	False                   // the data does not match the digest, which proves a lie
	Supplied                // the data is the item
)

// Answer takes a source's answer, and charges the source for the time that it took.
func (s *Scheduler) Answer(now time.Duration, from wire.Replica, m *wire.Supply) Verdict {
	src, w := &s.sources[from], s.wants[m.Item]
	src.arrived = 0
	if isProbe(m.Item) {
		s.probeAnswered(now, from, m.Index)
		return Unasked
	}
	if w == nil || !w.asked.Has(from) {
		return Unasked
	}
	w.asked = w.asked.Without(from)
	verdict := Supplied
	if len(m.Data) == 0 {
		verdict = Denied
	} else if !matches(m.Item, m.Data) {
		verdict = False
	}

	if i := slices.IndexFunc(src.queue, func(r *request) bool { return r.want == w }); i >= 0 {
		s.dropRequests(now, from, i) // answers come in order, so these never will
		s.settle(now, src, verdict == Supplied, len(m.Data))
	}
	src.heardAt, src.answeredAt, src.lost = now, now, false

	if verdict != Supplied {
		w.failed, w.failedAt, w.deniers = w.failed.With(from), now, w.deniers.With(from)
		w.pruners = w.pruners.Or(w.holders.And(wire.SetOf(from)))
		return verdict
	}
	for _, beaten := range w.pending {
		beaten.source.chargeFor(now-beaten.askedAt-beaten.estimate, now, s.timeout)
	}
	// The replica may have no room for the item, and list it again.
	w.failed, w.deniers, w.pruners, w.passes = wire.Set{}, wire.Set{}, wire.Set{}, 0
	return Supplied
}

// settle ends a source's oldest request, which it has answered.
func (s *Scheduler) settle(now time.Duration, src *source, supplied bool, bytes int) {
	took := max(now-src.busySince(), 0)
	r := src.pop()
	if !supplied {
		src.chargeFor(max(now-r.askedAt-r.estimate, 0)+src.roundTrip, now, s.timeout)
		return
	}
	src.measure(bytes+answerBytes, took, s.timeout)
	src.chargeFor(now-r.askedAt-r.estimate, now, s.timeout)
}

// dropRequests gives up a source's oldest requests. A late answer to one still counts.
func (s *Scheduler) dropRequests(now time.Duration, from wire.Replica, count int) {
	src := &s.sources[from]
	for range count {
		r := src.pop()
		r.want.failed, r.want.failedAt = r.want.failed.With(from), now
		src.chargeFor(now-r.askedAt, now, s.timeout)
	}
	if count > 0 {
		src.lost, src.arrived, src.sampleBytes, src.sampleTime = true, 0, src.sampleBytes/2, src.sampleTime/2
	}
}

func matches(item wire.Item, data []byte) bool {
	if item.Kind != wire.ItemDigests {
		return wire.Hash(data) == item.Digest
	}
	if len(data) != pageBytes(item) {
		return false
	}
	digests := splitDigests(data)
	hash := digests[0]
	for _, digest := range digests[1:] {
		hash = hash.Extend(digest)
	}
	return hash == item.Digest
}
