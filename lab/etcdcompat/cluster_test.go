package etcdcompat

import (
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/kv"
	"github.com/seemore-smr/seemore/seemoretest"
)

// six is a cluster of 2 + 4 replicas in this process, with the etcd API on the two private ones.
type six struct {
	*seemoretest.Cluster
	addresses []string
}

func startCluster(tb testing.TB, mode cluster.Mode) *six {
	return startClusterWith(tb, seemoretest.Options{Mode: mode})
}

func startClusterWith(tb testing.TB, options seemoretest.Options) *six {
	c := &six{Cluster: seemoretest.Start(tb, func(int) seemore.StateMachine { return kv.NewStore() }, options)}
	config := ok(cluster.Open(filepath.Join(c.Dir(), "admin"))).Config
	for id := range 2 {
		listener := listen()
		options := etcdapi.Options{Cluster: config, Index: id, Listener: listener, ProgressInterval: time.Second}
		options.Auth.BcryptCost = bcrypt.MinCost
		tb.Cleanup(ok(etcdapi.Start(etcdapi.Adapt(c.Replica(id)), c.App(id).(*kv.Store), options)).Close)
		c.addresses = append(c.addresses, listener.Addr().String())
	}
	return c
}
