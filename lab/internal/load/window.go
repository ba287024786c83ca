package load

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// Step is the resolution of a timeline.
const Step = 10 * time.Millisecond

const (
	timelineSteps = 4096
	// Each doubling of latency has 1<<fineBits buckets, so a quantile is off by under 0.4%.
	fineBits = 7
)

// Summary describes the operations that ended in one window of time.
type Summary struct {
	Began              time.Time
	Elapsed            time.Duration
	Operations         int64
	Median, P99, Worst time.Duration
	// Gap is the longest time in which no operation ended.
	Gap time.Duration
	// Timeline counts the operations of each Step, for the first 40 seconds.
	Timeline []int64
}

// PerSecond returns the throughput.
func (s Summary) PerSecond() float64 { return float64(s.Operations) / s.Elapsed.Seconds() }

// window takes records from many goroutines, in constant memory.
type window struct {
	began     time.Time
	last, gap atomic.Int64
	latencies [(64 - fineBits) << fineBits]atomic.Int64
	timeline  [timelineSteps]atomic.Int64
}

func (w *window) record(end time.Time, latency time.Duration) {
	w.latencies[bucketOf(latency)].Add(1)
	at := max(end.Sub(w.began), 0)
	if step := at / Step; step < timelineSteps {
		w.timeline[step].Add(1)
	}
	raise(&w.gap, int64(at)-raise(&w.last, int64(at)))
}

// raise sets v to at least n, and returns what it held before.
func raise(v *atomic.Int64, n int64) int64 {
	for {
		if old := v.Load(); old >= n || v.CompareAndSwap(old, n) {
			return old
		}
	}
}

func bucketOf(d time.Duration) int {
	n := uint64(max(d, 0))
	shift := max(bits.Len64(n)-fineBits-1, 0)
	return shift<<fineBits + int(n>>shift)
}

func middleOf(bucket int) time.Duration {
	shift := max(bucket>>fineBits-1, 0)
	return time.Duration(bucket-shift<<fineBits)<<shift + 1<<shift/2
}

func (w *window) summary(end time.Time) Summary {
	s := Summary{Began: w.began, Elapsed: end.Sub(w.began)}
	// An outage that has not ended is a gap too.
	s.Gap = max(time.Duration(w.gap.Load()), s.Elapsed-time.Duration(w.last.Load()))
	counts := make([]int64, len(w.latencies))
	for i := range counts {
		counts[i] = w.latencies[i].Load()
		s.Operations += counts[i]
	}
	quantile := func(q float64) time.Duration {
		rank := int64(math.Ceil(q * float64(s.Operations)))
		for i, n := range counts {
			if rank -= n; rank <= 0 {
				return middleOf(i)
			}
		}
		return 0
	}
	s.Median, s.P99, s.Worst = quantile(0.5), quantile(0.99), quantile(1)
	for i := range min(s.Elapsed/Step, timelineSteps) {
		s.Timeline = append(s.Timeline, w.timeline[i].Load())
	}
	return s
}
