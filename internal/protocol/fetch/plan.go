package fetch

import (
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

const (
	// lateFactor is how much slower than another a source must be to lose an item to it. It leaves
	// room for connections that get unequal shares of one link.
	lateFactor = 3
	// leastBytesPerTimeout is the rate below which an answer does not count as being on its way
	// when all other sources have denied the item.
	leastBytesPerTimeout = 32 << 10
	// maxWaiting is how many items may wait for room before a plan stops looking at new ones.
	maxWaiting = 16
)

// planner is one call to Plan.
type planner struct {
	*Scheduler
	Peers
	now time.Duration

	sending     wire.Set // those that are in the middle of an answer
	blocked     wire.Set // those whose window is held by an answer that is oversized or overdue
	waiting     int
	asks        []Ask
	unavailable []wire.Item
}

// reviewSources probes those that are silent, and gives up the requests to those that are gone.
func (p *planner) reviewSources() {
	for i := range p.sources {
		r, src := wire.Replica(i), &p.sources[i]
		if p.InReach.Has(r) {
			src.roundTrip = p.RoundTrip(r)
		}
		if !p.InReach.Has(r) && p.now-src.heardAt > p.timeout/2 || src.silence(p.now) > maxSilence*p.timeout {
			p.dropRequests(p.now, r, len(src.queue))
		}
		src.lost = src.lost || p.silent(r)
		p.probeIfSilent(r)
		if src.sending(p.now, p.timeout) {
			p.sending = p.sending.With(r)
		}
		if !src.hasRoom(p.timeout) && (p.oversized(src.queue[0]) || p.overdue(src.queue[0])) {
			p.blocked = p.blocked.With(r)
		}
	}
}

// silent reports whether a source has sent nothing for longer than an answer may take to show.
func (p *planner) silent(r wire.Replica) bool {
	if p.Near.Has(r) {
		return p.sources[r].silence(p.now) > p.timeout
	}
	return p.sources[r].silence(p.now) > hungSilence*p.timeout
}

func (p *planner) expectedBytes(w *want) int {
	if w.Bytes > 0 {
		return w.Bytes + answerBytes
	}
	return p.batchBytes + answerBytes
}

// pursue asks for an item if nobody has been asked, or if those that have are late.
func (p *planner) pursue(w *want) {
	bytes := p.expectedBytes(w)
	if n := len(w.pending); n == 0 && p.waiting >= maxWaiting || n > 0 && p.now-w.pending[n-1].askedAt <= p.slack(bytes) {
		return
	}
	candidates := p.candidates(w)
	// A liar that keeps its window full is never asked, so the pass would not end. Those that lacked
	// the item may have it by now. A pass that is only slow goes on, or it might never reach the last source.
	if p.now-w.failedAt > p.timeout && !candidates.Empty() && !p.anyHasRoom(candidates) {
		w.failed = wire.Set{}
		candidates = p.candidates(w)
	}
	if candidates.Minus(p.blocked).Empty() && !candidates.Believed(p.shape) {
		p.endPass(w)
		return
	}
	if len(w.pending) > 0 {
		if candidates = p.overtakers(w, candidates, bytes); candidates.Empty() {
			return
		}
	}
	w.holders = p.Holders(w.Item)
	// It is better to wait for room at a good source than to ask a bad one.
	if best := p.cheapest(candidates, w.holders, bytes); p.sources[best].hasRoom(p.timeout) {
		p.ask(best, w, bytes)
	} else {
		p.waiting++
	}
}

// candidates returns the sources that have yet to be asked for an item in this pass.
func (p *planner) candidates(w *want) wire.Set {
	candidates := p.InReach.Minus(w.failed)
	for _, r := range w.pending {
		candidates = candidates.Without(r.from)
	}
	return candidates
}

func (p *planner) anyHasRoom(sources wire.Set) bool {
	for r := range sources.All() {
		if p.sources[r].hasRoom(p.timeout) {
			return true
		}
	}
	return false
}

func (p *planner) cheapest(candidates, holders wire.Set, bytes int) (best wire.Replica) {
	least := time.Duration(-1)
	for r := range candidates.All() {
		src := &p.sources[r]
		cost := src.cost(p.now, bytes)
		if !holders.Has(r) {
			// Anyone can claim to hold an item, so the claim is worth only so much.
			cost += p.timeout / 8
		}
		if least < 0 || cost < least {
			best, least = r, cost
		}
	}
	return best
}

func (p *planner) ask(from wire.Replica, w *want, bytes int) {
	src := &p.sources[from]
	src.requests++
	r := &request{want: w, from: from, source: src, number: src.requests, bytes: bytes, askedAt: p.now, estimate: src.estimate(bytes), before: src.delivered}
	src.queue, src.queuedBytes = append(src.queue, r), src.queuedBytes+bytes
	w.pending, w.asked = append(w.pending, r), w.asked.With(from)
	p.asks = append(p.asks, Ask{from, w.Item})
}

// slack is the delay that any source is allowed. It grows with the item, as the price of a second
// copy does, to half a timeout for a chunk.
func (p *planner) slack(bytes int) time.Duration {
	return p.timeout/16 + p.timeout/1024*time.Duration(min(bytes>>10, 448))
}

// overtakers returns the candidates that have room, and that would by now have done much better
// than each source that was asked for the item.
func (p *planner) overtakers(w *want, candidates wire.Set, bytes int) wire.Set {
	awaited := p.awaitedFrom(w, func(r *request) bool {
		if p.Near.Has(r.from) {
			return r.source.silence(p.now) < p.timeout/8
		}
		return r.source.silence(p.now) < hungSilence*p.timeout/2
	})
	// A liar can seem too slow to overtake anyone. If all that are left could be liars, they are asked
	// regardless, so that the pass ends and those that lacked the item are asked again.
	lastResort := !awaited && !candidates.Believed(p.shape)
	for c := range candidates.All() {
		other := &p.sources[c]
		overtakes := other.hasRoom(p.timeout)
		// Nothing shows of a large answer until a whole record has crossed. While an honest source may
		// be sending it, only one that is known to be faster is worth a second copy.
		if awaited && bytes >= recordBytes && !other.measured(recordBytes) {
			overtakes = false
		}
		for _, r := range w.pending {
			overtakes = overtakes && (!awaited && p.oversized(r) || lastResort && p.overdue(r) || p.outpaces(other, r, bytes))
		}
		if !overtakes {
			candidates = candidates.Without(c)
		}
	}
	return candidates
}

// awaitedFrom reports whether an honest source is among those that owe the item and pass a test.
func (p *planner) awaitedFrom(w *want, test func(*request) bool) bool {
	var owing wire.Set
	for _, r := range w.pending {
		if test(r) {
			owing = owing.With(r.from)
		}
	}
	return owing.Believed(p.shape)
}

// oversized reports whether a request has waited a timeout for a frame that is far larger than was
// expected. A batch's size is only a guess, so a liar can send the largest frame at an honest rate.
func (p *planner) oversized(r *request) bool {
	src := r.source
	return src.arrived > maxExtrapolation*src.queue[0].bytes+recordBytes && p.now-r.askedAt > p.timeout+2*src.roundTrip
}

func (p *planner) outpaces(other *source, r *request, bytes int) bool {
	sent := r.progress() + recordBytes
	// An idle source whose rate is not known may be much faster, or behind the same thin link. It
	// is tried only while all who are sending could be liars.
	if r.source.sending(p.now, p.timeout) && !other.measured(sent) && p.sending.Believed(p.shape) {
		return false
	}
	// One that is itself keeping this replica waiting is not as fast as it was measured to be.
	return p.now-r.askedAt > lateFactor*max(other.estimate(sent), other.silence(p.now))+p.slack(bytes)
}

// endPass lets an item rest once every source in reach has been asked. It is unavailable if an
// honest one has denied it and no other is sending it.
func (p *planner) endPass(w *want) {
	if w.failed.Empty() {
		return
	}
	w.failed, w.retryAt = wire.Set{}, p.now+p.timeout/10<<min(w.passes, 2)
	w.passes++
	if p.awaitedFrom(w, func(r *request) bool { return r.source.silence(p.now) < hungSilence*p.timeout }) {
		return
	}
	// One that has denied it before does not count, or a liar could keep a question open at every pass.
	for _, r := range w.pending {
		if !p.overdue(r) && !w.deniers.Has(r.from) {
			return
		}
	}
	if w.deniers.Believed(p.shape) {
		p.unavailable = append(p.unavailable, w.Item)
	}
}

func (p *planner) overdue(r *request) bool {
	allowed := p.timeout + 2*r.source.roundTrip + p.timeout*time.Duration(r.progress()/leastBytesPerTimeout)
	return p.now-r.askedAt > allowed
}
