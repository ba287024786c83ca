// Package etcdapi serves etcd's v3 API from a private replica that runs the built-in store.
//
// Writes go through the replicated log, and reads come from the local store after a barrier.
// The package also does what the store cannot, having no clock: it orders the expiry of leases
// and automatic compactions. Both are conditional, so any number of private replicas may do so at once.
package etcdapi

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/etcdapi/watch"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/internal/wire"
	"github.com/seemore-smr/seemore/kv"
)

const (
	// DefaultProgressInterval is etcd's.
	DefaultProgressInterval = 10 * time.Minute
	minProgressInterval     = 100 * time.Millisecond
)

// ErrPublicReplica is why a public replica does not serve the API.
var ErrPublicReplica = errors.New("a public replica cannot serve the etcd API: an etcd client believes " +
	"a single answer, and a public replica may lie; serve it from a private replica")

// Replica is what the server needs of the replica that runs its store.
type Replica interface {
	// Apply orders an operation exactly once, and returns its result once the store has executed it.
	Apply(ctx context.Context, op []byte) ([]byte, error)
	// Barrier returns once the store has applied every write acknowledged before the call.
	Barrier(ctx context.Context) error
	// Position says where the replica stands.
	Position() Position
	// Epochs returns the memberships up to the current one, which must not be changed. It is called for each request.
	Epochs() []wire.Membership
	// Folder has the replica's key.
	Folder() *cluster.Folder
}

// Position is a replica's place in the protocol.
type Position struct {
	View int64
	// Primary is the primary's replica id, or -1.
	Primary  int
	Executed uint64
	// Members is the membership that the replica is in.
	Members cluster.Config
	// OutOfReach has the ids of the replicas that this one does not hear from.
	OutOfReach []int
}

// Options configure a Server.
type Options struct {
	Cluster cluster.Config
	// Index is the replica's position in Cluster.Replicas.
	Index int
	// Listener takes gRPC and HTTP, and is closed with the server. Without one the
	// server only expires leases and compacts.
	Listener net.Listener
	// TLS, if set, wraps every connection.
	TLS *tls.Config
	// MorePorts are served as Listener is.
	MorePorts []Port
	// MetricsPorts serve only the metrics and the health checks.
	MetricsPorts []Port
	Connections  Connections
	// ClientURLs are what MemberList tells clients. They default to the listener's address.
	ClientURLs []string
	// ProgressInterval is how often a quiet watcher that asks for it hears of progress.
	ProgressInterval time.Duration
	Retention        Retention
	// Quota, unless zero, becomes the whole cluster's quota in bytes.
	Quota int64
	// MaxTxnOps and MaxRequestBytes bound what this replica's clients may ask. Zero means etcd's default.
	MaxTxnOps, MaxRequestBytes int
	Auth                       AuthOptions
	Logger                     *slog.Logger
}

// Port is a listener, with its TLS settings if it has any.
type Port struct {
	Listener net.Listener
	TLS      *tls.Config
}

func (o Options) ports() []Port { return append([]Port{{o.Listener, o.TLS}}, o.MorePorts...) }

// Server is the etcd API of one replica.
type Server struct {
	opts     Options
	replica  Replica
	store    *mvcc.Store
	hub      *watch.Hub
	leases   *leaseClock
	quorum   *quorumMonitor
	front    *frontEnd
	uploader *uploader
	meter    *meter
	authParts

	loggedRenewals *semaphore.Weighted
	// slack is what the next renewal through the log asks for, in nanoseconds.
	slack atomic.Int64
	// slowBarrier says that the last barrier for renewals took too long to promise anything after it.
	slowBarrier atomic.Bool

	clusterID, memberID uint64
	// requestTimeout is how long a call waits for the cluster: etcd's 7 s at the default settings.
	requestTimeout time.Duration

	// ready is closed once the store may be read.
	ready chan struct{}
	// running ends when Close begins.
	running context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Start serves until Close. The store must be the replica's state machine, and have no other Server.
func Start(replica Replica, store *kv.Store, opts Options) (*Server, error) {
	self := opts.Cluster.Replicas[opts.Index]
	if self.Trust != cluster.Private {
		return nil, ErrPublicReplica
	}
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	opts.ProgressInterval = max(cmp.Or(opts.ProgressInterval, DefaultProgressInterval), minProgressInterval)
	opts.MaxTxnOps, opts.MaxRequestBytes = cmp.Or(opts.MaxTxnOps, mvcc.MaxTxnOps), cmp.Or(opts.MaxRequestBytes, DefaultMaxRequestBytes)
	if opts.Listener != nil && len(opts.ClientURLs) == 0 {
		opts.ClientURLs = []string{clientURL(opts.Listener.Addr(), self.Address, opts.TLS != nil)}
	}
	s := &Server{
		opts: opts, replica: replica, store: (*mvcc.Store)(store), leases: newLeaseClock(), ready: make(chan struct{}),
		uploader: newUploader(), meter: newMeter(), loggedRenewals: semaphore.NewWeighted(maxLoggedRenewals),
		clusterID: hashID(opts.Cluster.ID, -1), memberID: hashID(opts.Cluster.ID, self.ID),
		requestTimeout: 5*time.Second + 2*opts.Cluster.Timeout,
	}
	s.hub = watch.NewHub(s.store)
	s.quorum = newQuorumMonitor(replica, opts.Cluster.Timeout)
	s.running, s.stop = context.WithCancel(asServer(context.Background()))
	s.startAuth()
	if opts.Listener != nil {
		var err error
		if s.front, err = newFrontEnd(s); err != nil {
			s.stop()
			return nil, err
		}
	}
	s.store.Observe(observer{s.hub, s.leases, s.uploader})
	s.startWorkers()
	return s, nil
}

func (s *Server) startWorkers() {
	start := func(work ...func(context.Context)) {
		for _, run := range work {
			s.workers.Go(func() { run(s.running) })
		}
	}
	if s.front != nil {
		s.quorum.refresh()
		s.front.serve(&s.workers)
		start(s.quorum.followPosition, s.clients.reviewAll, s.watchExpiry)
	}
	start(s.quorum.probe, s.sampleReplica, s.serveMetricsPorts, s.hub.Run, func(ctx context.Context) {
		if s.becomeReady(ctx) {
			start(s.tendRenewers, s.logPromises, s.expireLeases, s.autoCompact, s.publishSettings, s.shareKeyring)
		}
	})
}

// ClientURLs returns where clients are told to find this server.
func (s *Server) ClientURLs() []string { return s.opts.ClientURLs }

// Close ends all streams, lets calls in flight finish for a moment, and stops. Close the replica afterwards.
func (s *Server) Close() {
	s.stop()
	if s.front != nil {
		s.front.close()
	}
	s.workers.Wait()
	s.resignAsRenewer()
	s.store.Observe(nil)
}

// observer passes the store's news to those who follow it.
type observer struct {
	*watch.Hub
	*leaseClock
	*uploader
}

func (o observer) Reset(leases []mvcc.Lease, renewers mvcc.Renewers) {
	o.reset(leases, renewers)
	o.Advanced()
}

// every calls do at intervals until ctx ends.
func every(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			do()
		case <-ctx.Done():
			return
		}
	}
}
