package etcdcompat

import (
	"context"
	"crypto/ed25519"
	"net"
	"net/url"
	"sync"
	"testing"
	"time"

	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/internal/wire"
	"github.com/seemore-smr/seemore/kv"
)

func ok[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func listen() net.Listener { return ok(net.Listen("tcp", "127.0.0.1:0")) }

func dial(tb testing.TB, address string) *grpc.ClientConn {
	conn := ok(grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials())))
	tb.Cleanup(func() { _ = conn.Close() })
	return conn
}

// startEtcd runs a real etcd of one member, without syncing, and returns its address.
func startEtcd(tb testing.TB) string { return startEtcdWith(tb, func(*embed.Config) {}) }

func startEtcdWith(tb testing.TB, adjust func(*embed.Config)) string {
	anyPort := []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}
	config := embed.NewConfig()
	config.Dir, config.UnsafeNoFsync, config.EnableGRPCGateway = tb.TempDir(), true, false
	config.BcryptCost = uint(bcrypt.MinCost)
	config.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.NewNop())
	config.ListenClientUrls, config.AdvertiseClientUrls = anyPort, anyPort
	config.ListenPeerUrls, config.AdvertisePeerUrls = anyPort, anyPort
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	adjust(config)
	server := ok(embed.StartEtcd(config))
	tb.Cleanup(server.Close)
	<-server.Server.ReadyNotify()
	return server.Clients[0].Addr().String()
}

// unreplicated applies operations straight to a store, to measure the store and the API without the protocol.
type unreplicated struct {
	mu    sync.Mutex
	store *kv.Store
}

func (u *unreplicated) Apply(_ context.Context, op []byte) ([]byte, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.store.Apply(op), nil
}

func (u *unreplicated) Query(_ context.Context, query []byte) ([]byte, error) {
	return u.store.Query(query), nil
}

func (*unreplicated) Barrier(context.Context) error { return nil }
func (*unreplicated) Position() etcdapi.Position    { return etcdapi.Position{} }
func (*unreplicated) Epochs() []wire.Membership     { return firstEpoch }
func (*unreplicated) Folder() *cluster.Folder {
	return &cluster.Folder{Key: make([]byte, ed25519.PrivateKeySize)}
}

var firstEpoch = []wire.Membership{{}}

func startUnreplicated(tb testing.TB) string {
	listener, store := listen(), kv.NewStore()
	config := cluster.Config{Epoch: 1, Timeout: time.Second, Replicas: []cluster.Replica{{Trust: cluster.Private}}}
	tb.Cleanup(ok(etcdapi.Start(&unreplicated{store: store}, store, etcdapi.Options{Cluster: config, Listener: listener, ProgressInterval: time.Second})).Close)
	return listener.Addr().String()
}
