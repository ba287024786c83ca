package e2e

import (
	"errors"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/kv"
)

func TestALeaseOfTheGoClientExpiresInEachFormat(t *testing.T) {
	t.Parallel()
	for name, initCluster := range map[string]func(*testing.T, ...string) *proctest.Cluster{
		"1": initFormat1,
		"2": func(t *testing.T, flags ...string) *proctest.Cluster { return proctest.Init(t, flags...) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := initCluster(t, "--private", "3", "--byzantine", "0")
			c.Start(c.All()...)
			ctx, store, key := t.Context(), kv.NewClient(c.Dial("client")), []byte("leased")
			lease, err := store.Grant(ctx, 4*time.Second)
			check(t, err)
			_, err = store.PutWithLease(ctx, key, nil, lease)
			check(t, err)
			renewed := time.Now()
			ttl, err := store.Renew(ctx, lease)
			check(t, err)
			proctest.Await(t, "the key is gone", func() bool {
				_, found, err := store.Get(ctx, key)
				check(t, err)
				return !found
			})
			if _, err := store.Renew(ctx, lease); !errors.Is(err, kv.ErrLeaseNotFound) || time.Since(renewed) < ttl {
				t.Errorf("%v after its renewal for %v, the lease gives %v", time.Since(renewed), ttl, err)
			}
		})
	}
}
