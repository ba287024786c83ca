package mvcc

import (
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"
)

func BenchmarkPut(b *testing.B) {
	for _, keys := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(keys), func(b *testing.B) {
			s, p := filled(b, keys, 256), &Put{Value: make([]byte, 256)}
			must(b, s, &SetQuota{Bytes: 1 << 40})
			b.ReportAllocs()
			for b.Loop() {
				p.Key = fmt.Appendf(p.Key[:0], "key/%012d", rand.IntN(keys))
				s.Apply(Encode(p))
			}
		})
	}
}

// BenchmarkCompact reports how long Apply stands still while two million changes are compacted.
func BenchmarkCompact(b *testing.B) {
	const keys = 1_000_000
	s := filled(b, keys, 32)
	var compact, slowest time.Duration
	for b.Loop() {
		for i := range keys {
			must(b, s, &Put{Key: fmt.Appendf(nil, "key/%012d", i)})
		}
		start := time.Now()
		must(b, s, &Compact{Revision: s.Status().Revision})
		compact = max(compact, time.Since(start))
		for swept, sweeping := s.Swept(), true; sweeping; {
			select {
			case <-swept:
				sweeping = false
			default:
				start = time.Now()
				must(b, s, put("k", "v"))
				slowest = max(slowest, time.Since(start))
			}
		}
	}
	b.ReportMetric(float64(compact.Microseconds()), "compact-µs")
	b.ReportMetric(float64(slowest.Microseconds()), "slowest-put-µs")
}

func BenchmarkSnapshot(b *testing.B) {
	s := filled(b, 1_000_000, 256)
	b.ReportAllocs()
	for b.Loop() {
		n, err := s.View().WriteTo(io.Discard)
		if err != nil {
			b.Fatal(err)
		}
		b.SetBytes(n)
	}
}
