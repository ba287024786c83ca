package etcdcompat

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
)

// These benchmarks put one member of each kind, neither syncing, in this process. They show how the
// store and the API scale. What replication costs depends on neither the keys nor the watchers.
var members = []struct {
	name  string
	start func(testing.TB) string
}{{"seemore", startUnreplicated}, {"etcd", startEtcd}}

const callersPerCore = 32

var benchValue = make([]byte, 256)

func benchKey(i int) []byte { return fmt.Appendf(nil, "key/%012d", i) }

func heapBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // The first only moves pooled buffers aside.
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func load(tb testing.TB, kv pb.KVClient, keys int) {
	const batch = 125
	for first := 0; first < keys; first += batch {
		txn := &pb.TxnRequest{}
		for i := range batch {
			// A prime stride visits every key once, out of order.
			put := &pb.PutRequest{Key: benchKey((first + i) * 7919 % keys), Value: benchValue}
			txn.Success = append(txn.Success, &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: put}})
		}
		ok(kv.Txn(tb.Context(), txn))
	}
}

func concurrently(b *testing.B, do func()) {
	b.SetParallelism(callersPerCore)
	b.RunParallel(func(iterations *testing.PB) {
		for iterations.Next() {
			do()
		}
	})
}

func BenchmarkKeys(b *testing.B) {
	for _, member := range members {
		for _, keys := range []int{100_000, 1_000_000} {
			b.Run(fmt.Sprint(member.name, "/", keys), func(b *testing.B) {
				conn := dial(b, member.start(b))
				kv, empty := pb.NewKVClient(conn), heapBytes()
				load(b, kv, keys)
				heap, size := heapBytes()-empty, ok(pb.NewMaintenanceClient(conn).Status(b.Context(), &pb.StatusRequest{})).DbSize
				b.Run("get", func(b *testing.B) {
					concurrently(b, func() { ok(kv.Range(b.Context(), &pb.RangeRequest{Key: benchKey(rand.IntN(keys))})) })
					b.ReportMetric(heap/float64(keys), "heap-B/key")
					if member.name == "etcd" {
						b.ReportMetric(float64(size)/float64(keys), "mapped-B/key")
					}
				})
				b.Run("put", func(b *testing.B) {
					concurrently(b, func() { ok(kv.Put(b.Context(), &pb.PutRequest{Key: benchKey(rand.IntN(keys)), Value: benchValue})) })
				})
			})
		}
	}
}

// watchMany spreads watchers over ten streams. Each watches a prefix of its own, and a second one the key "shared".
func watchMany(tb testing.TB, client pb.WatchClient, watchers int) (events <-chan int) {
	const streams = 10
	counts := make(chan int, 1<<12)
	for s := range streams {
		stream := ok(client.Watch(tb.Context()))
		for i := s; i < watchers; i += streams {
			for _, r := range []*pb.WatchCreateRequest{{Key: benchKey(i), RangeEnd: benchKey(i + 1)}, {Key: []byte("shared")}} {
				check(tb, stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}))
				ok(stream.Recv())
			}
		}
		go func() {
			for r, err := stream.Recv(); err == nil; r, err = stream.Recv() {
				counts <- len(r.Events)
			}
		}()
	}
	return counts
}

func await(events <-chan int, n int) {
	for n > 0 {
		n -= <-events
	}
}

func BenchmarkWatchers(b *testing.B) {
	for _, member := range members {
		for _, watchers := range []int{1000, 10_000} {
			b.Run(fmt.Sprint(member.name, "/", watchers), func(b *testing.B) {
				conn := dial(b, member.start(b))
				kv := pb.NewKVClient(conn)
				ok(kv.Put(b.Context(), &pb.PutRequest{Key: []byte("connect")}))
				empty := heapBytes()
				events := watchMany(b, pb.NewWatchClient(conn), watchers)
				heap := heapBytes() - empty
				b.Run("put-and-its-event", func(b *testing.B) {
					var receiver sync.WaitGroup
					receiver.Go(func() { await(events, b.N) })
					concurrently(b, func() { ok(kv.Put(b.Context(), &pb.PutRequest{Key: benchKey(rand.IntN(watchers)), Value: benchValue})) })
					receiver.Wait()
					b.ReportMetric(heap/float64(2*watchers), "heap-B/watcher")
				})
				b.Run("fan-out", func(b *testing.B) {
					for b.Loop() {
						ok(kv.Put(b.Context(), &pb.PutRequest{Key: []byte("shared"), Value: benchValue}))
						await(events, watchers)
					}
					b.ReportMetric(float64(b.Elapsed())/float64(b.N*watchers), "ns/event")
				})
			})
		}
	}
}

// Memory, unlike time, is steady enough to be a test.
func TestMemoryPerKeyIsLevel(t *testing.T) {
	for _, keys := range []int{20_000, 200_000} {
		t.Run(fmt.Sprint(keys), func(t *testing.T) {
			kv, empty := pb.NewKVClient(dial(t, startUnreplicated(t))), heapBytes()
			load(t, kv, keys)
			if overhead := (heapBytes()-empty)/float64(keys) - float64(len(benchKey(0))+len(benchValue)); overhead > 220 {
				t.Fatalf("a key takes %.0f bytes beyond its contents", overhead)
			}
		})
	}
}

// BenchmarkPaging lists all keys at one revision in pages of 500, as Kubernetes does, with a write between any two pages.
func BenchmarkPaging(b *testing.B) {
	for _, member := range members {
		for _, keys := range []int{100_000, 400_000} {
			b.Run(fmt.Sprint(member.name, "/", keys), func(b *testing.B) {
				kv := pb.NewKVClient(dial(b, member.start(b)))
				load(b, kv, keys)
				for b.Loop() {
					request := &pb.RangeRequest{Key: []byte("key/"), RangeEnd: []byte("key0"), Limit: 500}
					for left := int64(keys); left > 0; left -= request.Limit {
						page := ok(kv.Range(b.Context(), request))
						if page.Count != left {
							b.Fatalf("a page counts %d keys, want %d", page.Count, left)
						}
						request.Key, request.Revision = slices.Concat(page.Kvs[len(page.Kvs)-1].Key, []byte{0}), cmp.Or(request.Revision, page.Header.Revision)
						ok(kv.Put(b.Context(), &pb.PutRequest{Key: benchKey(rand.IntN(keys)), Value: benchValue}))
					}
				}
			})
		}
	}
}

// BenchmarkQuietWatcher times one event while another watcher of its stream replays 64 MiB to a
// client that takes 2 ms for each 64 KiB.
func BenchmarkQuietWatcher(b *testing.B) {
	for _, member := range members {
		b.Run(member.name, func(b *testing.B) {
			conn := dial(b, member.start(b))
			kv := pb.NewKVClient(conn)
			for range 16 << 10 {
				ok(kv.Put(b.Context(), &pb.PutRequest{Key: []byte("busy"), Value: make([]byte, 4<<10)}))
			}
			var waited time.Duration
			for b.Loop() {
				ctx, cancel := context.WithCancel(b.Context())
				stream := ok(pb.NewWatchClient(conn).Watch(ctx, grpc.MaxCallRecvMsgSize(math.MaxInt32)))
				for _, r := range []*pb.WatchCreateRequest{{Key: []byte("quiet"), WatchId: 1}, {Key: []byte("busy"), WatchId: 2, StartRevision: 1}} {
					check(b, stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}))
				}
				for events := 0; events == 0; {
					events = len(ok(stream.Recv()).Events)
				}
				began := time.Now()
				ok(kv.Put(ctx, &pb.PutRequest{Key: []byte("quiet")}))
				for r := ok(stream.Recv()); r.WatchId != 1; r = ok(stream.Recv()) {
					time.Sleep(time.Duration(len(r.Events)) * 2 * time.Millisecond / 16)
				}
				waited += time.Since(began)
				cancel()
			}
			b.ReportMetric(waited.Seconds()*1000/float64(b.N), "ms/event")
		})
	}
}
