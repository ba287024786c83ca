package etcdapi

import (
	"context"
	"crypto/ed25519"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/wire"
	"github.com/seemore-smr/seemore/kv"
)

var testKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

var testCluster = cluster.Config{Epoch: 1, Timeout: time.Second, Replicas: []cluster.Replica{
	{ID: 0, Trust: cluster.Private, Address: "a:1", Key: wire.Ed25519(testKey).Public()}, {ID: 1, Trust: cluster.Private, Address: "b:1"}, {ID: 2, Trust: cluster.Public, Address: "c:1"},
}}

// A fakeCluster applies each operation to the stores of two private replicas.
type fakeCluster struct {
	mu     sync.Mutex
	stores [2]*kv.Store
	// down holds every call back. answerDelay, in nanoseconds, holds back only answers.
	down        atomic.Bool
	answerDelay atomic.Int64
	view        atomic.Int64
	// writesDown holds back only writes, as when the private replicas have lost the public ones.
	writesDown atomic.Bool
	env        execution.Environment
	epochs     atomic.Pointer[[]wire.Membership]
	// barrierDelay, in nanoseconds, holds back only barriers.
	barrierDelay atomic.Int64
	// These, if set, are called by Apply and by Position.
	applying    atomic.Pointer[func(op []byte)]
	positioning atomic.Pointer[func()]
}

func newFakeCluster() *fakeCluster { return newFakeClusterIn(cluster.Format2) }

func newFakeClusterIn(format cluster.Format) *fakeCluster {
	c := &fakeCluster{stores: [2]*kv.Store{kv.NewStore(), kv.NewStore()}, env: execution.Environment{Format: format}}
	c.env.Caller.Role = cluster.RoleReplica
	members := testCluster
	members.Format = format
	c.epochs.Store(&[]wire.Membership{{Config: members}})
	for _, store := range c.stores {
		store.SetEnvironment(&c.env)
	}
	return c
}

func (c *fakeCluster) Apply(ctx context.Context, op []byte) ([]byte, error) {
	for c.writesDown.Load() && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
	}
	if err := c.awaitQuorum(ctx); err != nil {
		return nil, err
	}
	if hook := c.applying.Load(); hook != nil {
		(*hook)(op)
	}
	c.mu.Lock()
	c.env.Epoch = uint64(len(c.Epochs()))
	c.stores[1].Apply(op)
	answer := c.stores[0].Apply(op)
	c.mu.Unlock()
	time.Sleep(time.Duration(c.answerDelay.Load()))
	return answer, nil
}

func (c *fakeCluster) Barrier(ctx context.Context) error {
	select {
	case <-time.After(time.Duration(c.barrierDelay.Load())):
	case <-ctx.Done():
	}
	return c.awaitQuorum(ctx)
}

func (c *fakeCluster) awaitQuorum(ctx context.Context) error {
	for c.down.Load() && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
	}
	return ctx.Err()
}

func (c *fakeCluster) Position() Position {
	if hook := c.positioning.Load(); hook != nil {
		(*hook)()
	}
	p := Position{View: c.view.Load(), Members: testCluster}
	if p.Members.Format = c.env.Format; c.writesDown.Load() {
		p.OutOfReach = []int{2}
	}
	return p
}

func (c *fakeCluster) Epochs() []wire.Membership { return *c.epochs.Load() }

// Folder gives both private replicas one key.
func (c *fakeCluster) Folder() *cluster.Folder { return &cluster.Folder{Key: testKey} }

// A client has every stub of a connection to one server.
type client struct {
	pb.KVClient
	pb.LeaseClient
	pb.WatchClient
	pb.MaintenanceClient
	pb.ClusterClient
	t      *testing.T
	conn   *grpc.ClientConn
	server *Server
}

// serve starts a replica's server on a connection in memory, which also works under a fake clock.
func (c *fakeCluster) serve(t *testing.T, opts Options) client {
	listener := bufconn.Listen(1 << 16)
	opts.Listener = listener
	server := c.start(t, opts)
	conn := ok(grpc.NewClient("passthrough:///test", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) })))
	t.Cleanup(func() { _ = conn.Close() })
	return client{
		pb.NewKVClient(conn), pb.NewLeaseClient(conn), pb.NewWatchClient(conn),
		pb.NewMaintenanceClient(conn), pb.NewClusterClient(conn), t, conn, server,
	}
}

func (c *fakeCluster) start(t *testing.T, opts Options) *Server {
	opts.Cluster = testCluster
	server := ok(Start(c, c.stores[opts.Index], opts))
	t.Cleanup(server.Close)
	// Or the test's first steps would race with the server's own.
	if !c.down.Load() {
		<-server.ready
	}
	return server
}

func ok[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errOf[T any](_ T, err error) error { return err }

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if g, w := status.Convert(got), status.Convert(want); g.Code() != w.Code() || g.Message() != w.Message() {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func (c client) put(key, value string, lease int64) int64 {
	return ok(c.Put(c.t.Context(), &pb.PutRequest{Key: []byte(key), Value: []byte(value), Lease: lease})).Header.Revision
}

func (c client) has(key string) bool {
	return ok(c.Range(c.t.Context(), &pb.RangeRequest{Key: []byte(key), Serializable: true})).Count > 0
}

func (c client) watch(ctx context.Context, r *pb.WatchCreateRequest) pb.Watch_WatchClient {
	c.t.Helper()
	stream := ok(c.Watch(ctx))
	wantError(c.t, stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}), nil)
	if created := ok(stream.Recv()); !created.Created || created.Canceled {
		c.t.Fatalf("got %v", created)
	}
	return stream
}
