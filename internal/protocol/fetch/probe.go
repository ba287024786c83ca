package fetch

import (
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Silence does not say whether a request was lost with a connection, or its answer is crawling over
// a full link. Asking again would make that link fuller, and the next answer later still. So a silent
// source is sent a probe: a request that it must deny. Answers come in order, so the denial arrives
// behind all that is still coming, and whatever it overtakes was lost.

// probeItem is a page of digests that ends before it begins. It carries the number of the last
// request that was sent before it.
func probeItem(lastRequest uint64) wire.Item {
	return wire.Item{Kind: wire.ItemDigests, Index: lastRequest}
}

func isProbe(item wire.Item) bool { return item == probeItem(item.Index) }

func (p *planner) probeIfSilent(r wire.Replica) {
	src := &p.sources[r]
	if min(src.silence(p.now), p.now-src.probedAt) > p.timeout/2+2*src.roundTrip {
		src.probedAt, p.asks = p.now, append(p.asks, Ask{r, probeItem(src.requests)})
	}
}

// probeAnswered gives up the requests that the probe has overtaken.
func (s *Scheduler) probeAnswered(now time.Duration, from wire.Replica, lastRequest uint64) {
	queue, lost := s.sources[from].queue, 0
	for lost < len(queue) && queue[lost].number <= lastRequest {
		lost++
	}
	s.dropRequests(now, from, lost)
}
