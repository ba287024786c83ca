package console

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/wire"
)

const maxScrapes = 4

func (c *Console) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{c}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if c.options.MoreMetrics != nil {
		registry.MustRegister(c.options.MoreMetrics)
	}
	// A compressor would take more memory than the rest of an idle replica's heap.
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes, DisableCompression: true})
}

// collector turns a reading into metrics at each scrape, so the replica itself links no exporter.
type collector struct{ *Console }

// Describe names nothing, which leaves the checking to each scrape.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	r, err := c.measure(context.Background())
	if err != nil {
		out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	e := emitter{out: out}
	e.with("version", c.options.Version).gauge("build_info", "The release.", 1)
	e.standing(r)
	e.store(r.Store)
	e.views(r)
	e.work(r)
	e.peers(r)
	e.backups(c.options.Backups)
}

func (e emitter) standing(r *reading) {
	e.with("cluster_id", r.Config.ID.String()).with("replica", strconv.Itoa(r.self().ID)).with("trust", r.self().Trust.String()).
		gauge("replica_info", "Who this replica is.", 1)
	e.gauge("ready", "Whether /readyz passes.", flag(r.unready() == "" && r.storeAlarm() == ""))
	e.gauge("alarm", "Whether this replica has raised an alarm.", flag(r.Alarm != ""))
	e.gauge("has_quorum", "Whether enough replicas work to commit and to change views.", flag(r.headroom.Quorum))
	for cloud, n := range map[string]int{"private": r.headroom.Private, "public": r.headroom.Public, "any": r.headroom.Total} {
		e.with("cloud", cloud).gauge("headroom_replicas", "How many more replicas may fail.", float64(n))
	}
	e.gauge("epoch", "The number of the membership.", float64(r.Epoch))
	e.gauge("suspicion_timeout_seconds", "The timeout in force at this replica.", r.Config.Timeout.Seconds())
	e.gauge("committed_slot", "The last slot committed.", float64(r.Committed.Slot))
	e.gauge("executed_slot", "The last slot applied.", float64(r.Executed))
	e.gauge("checkpoint_slot", "The slot of the latest stable snapshot.", float64(r.Stable))
	e.gauge("lag_slots", "How far this replica's log is behind the cluster's.", r.lags[r.Self])
	e.gauge("local_commit", "Whether writes are acknowledged before they are off site.", flag(r.Config.LocalCommit))
	if r.knowsOffSite() {
		e.gauge("offsite_lag_slots", "Committed slots that are not yet off site.", float64(r.standing.OffSiteLag))
		e.gauge("offsite_at_risk", "With local commit, whether too few public replicas work, or they are far behind.", flag(r.standing.OffSiteWarning() != ""))
	}
	e.gauge("catching_up", "Whether a snapshot is being fetched.", flag(r.Transferring))
}

func (e emitter) store(u wire.Usage) {
	if u.QuotaBytes == 0 {
		return
	}
	e.gauge("store_size_bytes", "What counts against the quota.", float64(u.Bytes))
	e.gauge("store_quota_bytes", "The size at which the store refuses writes.", float64(u.QuotaBytes))
	for alarm, raised := range map[string]bool{"NOSPACE": u.NoSpace, "CORRUPT": u.Corrupt} {
		e.with("alarm", alarm).gauge("store_alarm", "Whether the store refuses writes for this reason.", flag(raised))
	}
}

func (e emitter) views(r *reading) {
	view, auto := wire.NoView, false
	if r.View != nil {
		view, auto = r.View.View, r.View.Policy.Auto
	}
	e.gauge("view", "The latest view entered, or -1.", float64(view))
	e.gauge("is_primary", "Whether this replica is the primary.", flag(r.leads(int(r.Self))))
	e.gauge("mode_auto", "Whether the cluster chooses its own mode.", flag(auto))
	for mode := cluster.Lion; mode <= cluster.Peacock; mode++ {
		e.with("mode", mode.String()).gauge("mode", "1 for the current mode.", flag(mode == r.mode()))
	}
	// Every cause is there from the start, or increase() would miss its first.
	for cause := wire.CauseStart; cause.String() != "unknown"; cause++ {
		e.with("cause", cause.String()).counter("view_changes_total", "Views entered.", r.Causes[cause])
	}
}

func (e emitter) work(r *reading) {
	const second = float64(time.Second)
	e.histogram("commit_duration_seconds", "From holding a slot's batch to committing it.", &r.Commits, second)
	e.histogram("log_sync_duration_seconds", "Writing and syncing one group of log records.", &r.Syncs, second)
	e.gauge("log_sync_pending_seconds", "How long the sync that is under way has taken.", r.Syncing.Seconds())
	e.histogram("batch_size_bytes", "The size of a committed batch.", &r.BatchBytes, 1)
	e.histogram("batch_operations", "The operations that a slot executed.", &r.BatchOperations, 1)
	e.counter("operations_total", "Operations executed from the log.", r.BatchOperations.Sum)
	e.counter("reads_total", "Bundles of queries, and barriers, served without the log.", r.Reads)
	e.gauge("pending_requests", "Requests that wait to be committed.", float64(r.Waiting))
	e.gauge("client_connections", "Connections from clients and operators.", float64(r.Clients.Connections))
	e.counter("client_sent_bytes_total", "Bytes sent to clients.", r.Clients.SentBytes)
	e.counter("client_received_bytes_total", "Bytes received from clients.", r.Clients.ReceivedBytes)
}

func (e emitter) peers(r *reading) {
	for i, replica := range r.Config.Replicas {
		if wire.Replica(i) == r.Self {
			continue
		}
		peer, link := r.Peers[i], r.Links[i]
		p := e.with("peer", strconv.Itoa(replica.ID)).with("peer_trust", replica.Trust.String())
		p.gauge("peer_up", "Whether heartbeats get to the peer and back.", flag(peer.Reachable))
		p.gauge("peer_lying", "Whether this replica has caught the peer lying.", flag(peer.Caught))
		p.gauge("peer_lag_slots", "How far the peer says its log is behind the cluster's.", r.lags[i])
		if peer.Reachable && peer.RoundTrip > 0 {
			p.gauge("peer_round_trip_seconds", "The smoothed round trip of heartbeats.", peer.RoundTrip.Seconds())
		}
		p.gauge("peer_queued_bytes", "Bytes that wait to be sent to the peer.", float64(link.QueuedBytes))
		p.counter("peer_dropped_frames_total", "Frames dropped because the link was down or full.", link.DroppedFrames)
		p = p.with("cross_cloud", strconv.FormatBool(r.crosses(replica)))
		p.counter("peer_sent_bytes_total", "Bytes sent to the peer, before TLS.", link.SentBytes)
		p.counter("peer_received_bytes_total", "Bytes received from the peer, after TLS.", link.ReceivedBytes)
	}
	for _, found := range r.Evidence {
		e.with("peer", strconv.Itoa(found.Culprit.ID)).with("offence", found.Offence.String()).
			gauge("evidence", "1 for each offence at which a peer was caught.", 1)
	}
}

// emitter sends metrics with a set of labels.
type emitter struct {
	out           chan<- prometheus.Metric
	names, values []string
}

func (e emitter) with(name, value string) emitter {
	n := len(e.names)
	return emitter{e.out, append(e.names[:n:n], name), append(e.values[:n:n], value)}
}

func (e emitter) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("seemore_"+name, help, e.names, nil)
}

func (e emitter) gauge(name, help string, value float64) {
	e.out <- prometheus.MustNewConstMetric(e.describe(name, help), prometheus.GaugeValue, value, e.values...)
}

func (e emitter) counter(name, help string, value uint64) {
	e.out <- prometheus.MustNewConstMetric(e.describe(name, help), prometheus.CounterValue, float64(value), e.values...)
}

func (e emitter) histogram(name, help string, h *node.Histogram, unit float64) {
	e.out <- prometheus.MustNewConstHistogram(e.describe(name, help), h.Count(), float64(h.Sum)/unit, h.Cumulative(unit), e.values...)
}

func flag(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
