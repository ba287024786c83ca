package etcdapi

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/seemore-smr/seemore/internal/console"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/wire"
)

// series turns what the server knows into etcd's metrics at each scrape.
type series struct{ *Server }

// Describe names nothing, which leaves the checking to each scrape.
func (series) Describe(chan<- *prometheus.Desc) {}

func (s series) Collect(out chan<- prometheus.Metric) {
	s.meter.calls.collect(out)
	s.meter.roundTrips.Collect(out)
	e := emitter(out)
	e.gauge("etcd_server_version", "The release of etcd whose API is served.", 1, "server_version", etcdVersion)
	e.gauge("etcd_cluster_version", "The same, without its patch number.", 1, "cluster_version", etcdClusterVersion[:len("3.7")])
	e.gauge("etcd_server_id", "This member's id.", 1, "server_id", strconv.FormatUint(s.memberID, 16))
	e.gauge("etcd_server_is_learner", "Always 0.", 0)
	e.gauge("etcd_server_proposals_pending", "Writes that wait for the log.", float64(s.meter.pendingWrites.Load()))
	e.counter("etcd_server_proposals_failed_total", "Writes that got no answer from the log.", s.meter.failedWrites.Load())
	e.counter("etcd_network_client_grpc_received_bytes_total", "Bytes received from etcd clients.", s.meter.receivedBytes.Load())
	e.counter("etcd_network_client_grpc_sent_bytes_total", "Bytes sent to etcd clients.", s.meter.sentBytes.Load())
	s.collectCertificates(e)
	if s.Ready() {
		s.collectStore(e)
	}
	if m := s.meter.replica.Load(); m != nil {
		s.collectReplica(e, m)
	}
}

func (s series) collectStore(e emitter) {
	store := s.store.Status()
	size := float64(emptyStoreBytes + store.Size)
	e.gauge("etcd_mvcc_db_total_size_in_bytes", "What counts against the quota.", size)
	e.gauge("etcd_mvcc_db_total_size_in_use_in_bytes", "The same, as nothing is ever fragmented.", size)
	e.gauge("etcd_server_quota_backend_bytes", "The quota.", float64(store.Quota))
	e.gauge("etcd_debugging_mvcc_keys_total", "The keys that exist.", float64(store.Keys))
	e.gauge("etcd_debugging_mvcc_current_revision", "The latest revision.", float64(store.Revision))
	e.gauge("etcd_debugging_mvcc_compact_revision", "The revision of the last compaction.", float64(store.Compacted))
	for _, alarm := range store.Alarms {
		e.gauge("etcd_debugging_server_alarms", "1 for each alarm that is raised.", 1,
			"server_id", strconv.FormatUint(alarm.Member, 16), "alarm_type", fromAlarm(alarm).Alarm.String())
	}
}

func (s series) collectReplica(e emitter, m *node.Metrics) {
	// A scrape counts as interest in the quorum, so the next one knows if that is lost.
	s.quorum.doubted.Store(true)
	hasLeader, isLeader := 0.0, 0.0
	if s.Ready() && m.View != nil && m.Active && console.CanCommit(*m) && !s.quorum.lost.Load() {
		hasLeader = 1
		if leaderOf(m.Config, int64(m.View.View), m.Config.Replicas[m.View.Primary].ID) == m.Config.Replicas[m.Self].ID {
			isLeader = 1
		}
	}
	var views uint64
	for _, n := range m.Causes {
		views += n
	}
	e.gauge("etcd_server_has_leader", "Whether there is a primary, and enough replicas to commit.", hasLeader)
	e.gauge("etcd_server_is_leader", "Whether this replica leads the view.", isLeader)
	e.counter("etcd_server_leader_changes_seen_total", "Views entered.", views)
	e.gauge("etcd_server_proposals_committed_total", "The last slot committed.", float64(m.Committed.Slot))
	e.gauge("etcd_server_proposals_applied_total", "The last slot applied.", float64(m.Executed))
	e.seconds("etcd_disk_wal_fsync_duration_seconds", "Writing and syncing one group of log records.", &m.Syncs)
	for position, replica := range m.Config.Replicas {
		if link, peer := m.Links[position], s.memberLabel(replica.ID); wire.Replica(position) != m.Self {
			e.counter("etcd_network_peer_sent_bytes_total", "Bytes sent to a replica.", link.SentBytes, "To", peer)
			e.counter("etcd_network_peer_received_bytes_total", "Bytes received from a replica.", link.ReceivedBytes, "From", peer)
			e.counter("etcd_network_peer_sent_failures_total", "Frames dropped because a link was down or full.", link.DroppedFrames, "To", peer)
		}
	}
}

func (s *Server) memberLabel(replica int) string {
	return strconv.FormatUint(hashID(s.opts.Cluster.ID, replica), 16)
}

// An emitter sends metrics. Their labels are names and values in turn.
type emitter chan<- prometheus.Metric

func describe(name, help string, labels []string) *prometheus.Desc {
	pairs := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		pairs[labels[i]] = labels[i+1]
	}
	return prometheus.NewDesc(name, help, nil, pairs)
}

func (e emitter) gauge(name, help string, value float64, labels ...string) {
	e <- prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.GaugeValue, value)
}

func (e emitter) counter(name, help string, value uint64, labels ...string) {
	e <- prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.CounterValue, float64(value))
}

func (e emitter) seconds(name, help string, h *node.Histogram) {
	const second = float64(time.Second)
	e <- prometheus.MustNewConstHistogram(describe(name, help, nil), h.Count(), float64(h.Sum)/second, h.Cumulative(second))
}
