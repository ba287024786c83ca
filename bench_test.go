package seemore_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/seemore-smr/seemore/seemoretest"
)

// BenchmarkApply runs all six replicas in this process, with TLS and syncs. It is for profiles;
// the figures to report come from separate processes, in lab.
func BenchmarkApply(b *testing.B) {
	for _, mode := range modes {
		for _, callers := range []int{1, 1024} {
			b.Run(fmt.Sprintf("%v/callers=%d", mode, callers), func(b *testing.B) {
				c := seemoretest.Start(b, newCounter, seemoretest.Options{DirectLinks: true, Mode: mode, CheckpointBytes: 64 << 20})
				client := c.Client()
				expect(b, client.Apply, 1)
				var started atomic.Int64
				var all sync.WaitGroup
				b.ResetTimer()
				for range callers {
					all.Go(func() {
						for ctx := b.Context(); started.Add(1) <= int64(b.N); {
							if _, err := client.Apply(ctx, nil); err != nil {
								b.Error(err)
								return
							}
						}
					})
				}
				all.Wait()
				b.StopTimer()
				b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "ops/s")
				b.ReportMetric(float64(b.N)/float64(c.Replica(0).Status().Executed), "ops/slot")
			})
		}
	}
}
