package console

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
)

const (
	sampleEvery = time.Second
	keptSamples = 300
)

// sample is the time between two readings. Rates are per second, and latencies in seconds, or 0
// if nothing was committed.
type sample struct {
	At         int64   `json:"at"` // Unix milliseconds
	Operations float32 `json:"operations"`
	Reads      float32 `json:"reads"`
	Median     float32 `json:"median"`
	Tail       float32 `json:"tail"` // the 99th percentile
	Sync       float32 `json:"sync"` // the median
	Crossing   float32 `json:"crossing"`
}

// history lets a page that has just been opened show the last minutes.
type history struct {
	mu      sync.Mutex
	samples []sample
	last    *reading
	lastAt  time.Time
}

func (c *Console) keepHistory(ctx context.Context) {
	ticker := time.NewTicker(sampleEvery)
	defer ticker.Stop()
	for ctx.Err() == nil {
		if r, err := c.measure(ctx); err == nil {
			c.history.add(time.Now(), r)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

func (h *history) add(now time.Time, r *reading) {
	h.mu.Lock()
	defer h.mu.Unlock()
	last, elapsed := h.last, now.Sub(h.lastAt)
	if last != nil && elapsed < sampleEvery/2 {
		return // a late tick and the next one came together
	}
	if h.last, h.lastAt = r, now; last == nil {
		return
	}
	rate := func(before, after uint64) float32 {
		return float32(float64(max(after, before)-before) / elapsed.Seconds())
	}
	h.samples = append(h.samples[max(0, len(h.samples)+1-keptSamples):], sample{
		At:         now.UnixMilli(),
		Operations: rate(last.BatchOperations.Sum, r.BatchOperations.Sum),
		Reads:      rate(last.Reads, r.Reads),
		Median:     quantile(0.5, &last.Commits, &r.Commits),
		Tail:       quantile(0.99, &last.Commits, &r.Commits),
		Sync:       quantile(0.5, &last.Syncs, &r.Syncs),
		Crossing:   rate(last.crossing(), r.crossing()),
	})
}

func (h *history) all() []sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.samples)
}

// crossing is the bytes that this replica has exchanged with the other cloud's current members.
func (r *reading) crossing() (bytes uint64) {
	for i, link := range r.Links {
		if r.crosses(r.Config.Replicas[i]) {
			bytes += link.SentBytes + link.ReceivedBytes
		}
	}
	return bytes
}

func (r *reading) crosses(to cluster.Replica) bool { return to.Trust != r.self().Trust }

// quantile estimates, in seconds, a quantile of the samples that came between two histograms.
func quantile(q float64, before, after *node.Histogram) float32 {
	rank, low := q*float64(after.Count()-before.Count()), 0.0
	for i := range after.Counts {
		count, high := float64(after.Counts[i]-before.Counts[i]), float64(after.Least<<i)
		if count > 0 && rank <= count {
			return float32((low + (high-low)*rank/count) / float64(time.Second))
		}
		rank, low = rank-count, high
	}
	return 0
}
