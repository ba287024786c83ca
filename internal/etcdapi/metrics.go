package etcdapi

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/seemore-smr/seemore/internal/node"
)

const (
	sampleInterval = time.Second
	maxScrapes     = 4
)

// A measurable Replica also gives the facts behind etcd's series for the disk and the peers.
type measurable interface{ Metrics() node.Metrics }

// meter counts what the server does, for the series that etcd's standard alerts and dashboard read.
type meter struct {
	calls      *callMetrics
	roundTrips *prometheus.HistogramVec

	receivedBytes, sentBytes atomic.Uint64
	pendingWrites            atomic.Int64
	failedWrites             atomic.Uint64
	// replica is sampled in the background, so that a scrape does not hang with the replica.
	replica atomic.Pointer[node.Metrics]
}

func newMeter() *meter {
	return &meter{
		calls: newCallMetrics(),
		roundTrips: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "etcd_network_peer_round_trip_time_seconds", Help: "The smoothed round trip of heartbeats, sampled each second.",
			Buckets: prometheus.ExponentialBuckets(0.0001, 2, 16),
		}, []string{"To"}),
	}
}

func (s *Server) sampleReplica(ctx context.Context) {
	replica, ok := s.replica.(measurable)
	if !ok {
		return
	}
	sample := func() {
		m := replica.Metrics()
		s.meter.replica.Store(&m)
		for position, peer := range m.Peers {
			if peer.Reachable && peer.RoundTrip > 0 {
				s.meter.roundTrips.WithLabelValues(s.memberLabel(m.Config.Replicas[position].ID)).Observe(peer.RoundTrip.Seconds())
			}
		}
	}
	sample()
	every(ctx, sampleInterval, sample)
}

// Collector has the series under etcd's names.
func (s *Server) Collector() prometheus.Collector { return series{s} }

func (s *Server) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(s.Collector(), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes, DisableCompression: true})
}
