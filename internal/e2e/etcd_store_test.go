package e2e

import (
	"encoding/base64"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/kv"
)

// startWithEtcd starts a cluster, and returns the first replica's etcd port and page.
func startWithEtcd(t *testing.T, c *proctest.Cluster, flags ...string) (etcd, page string) {
	port := proctest.FreePorts(t)
	etcd, page = "http://"+proctest.Loopback(port), "http://"+proctest.Loopback(port+1)
	first := c.Run(append([]string{"serve", "replica-0", "--supervised", "--etcd-listen", etcd, "--http-listen", page}, flags...)...)
	c.Start(c.All()[1:]...)
	first.AwaitOutput("is serving on")
	proctest.Await(t, "the etcd API", func() bool { return fetch(t, etcd+"/readyz", "") == "200 ok\n" })
	return etcd, page
}

func TestAFullStoreShowsEverywhere(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t)
	etcd, page := startWithEtcd(t, c, "--quota-backend-bytes", fmt.Sprint(1<<20))
	awaitMetric := func(line string) {
		proctest.Await(t, line, func() bool { return strings.Contains(fetch(t, page+"/metrics", ""), "\n"+line+"\n") })
	}
	awaitMetric("seemore_store_quota_bytes 1.048576e+06")
	store := kv.NewClient(c.Dial("client"))
	_, err := store.Put(t.Context(), []byte("k"), make([]byte, 900<<10))
	check(t, err)
	c.AwaitConverged()
	c.Run("status", "--cluster", "admin", "--check").Expect(3, "Store: 0.9 of 1.0 MiB (88%). The store is nearly full")
	wantAll(t, "/readyz", fetch(t, page+"/readyz?verbose", ""), "200 ", "0.9 of 1.0 MiB")

	// A native client raises no alarm, and the store is full all the same.
	if _, err := store.Put(t.Context(), []byte("k"), make([]byte, 200<<10)); err == nil {
		t.Fatal("the quota was passed")
	}
	awaitMetric(`seemore_store_alarm{alarm="NOSPACE"} 1`)
	c.AwaitConverged()
	c.Run("status", "--cluster", "admin", "--check").Expect(1, "alarm NOSPACE. The store is full")
	c.Run("status", "--cluster", "admin", "--json").Expect(0, `"quota_bytes": 1048576`)
	wantAll(t, "/readyz", fetch(t, page+"/readyz", ""), "503 ", "0.9 of 1.0 MiB (88%), alarm NOSPACE")
	wantAll(t, "/readyz without that alarm", fetch(t, page+"/readyz?exclude=NOSPACE", ""), "200 ok")
	wantAll(t, "the page", fetch(t, page+"/state.json", ""), "0.9 of 1.0 MiB", "The store is full")

	large := base64.StdEncoding.EncodeToString(make([]byte, 200<<10))
	wantAll(t, "a put", fetch(t, etcd+"/v3/kv/put", `{"key":"aw==","value":"`+large+`"}`), "database space exceeded")
	wantAll(t, "etcd's metrics", fetch(t, etcd+"/metrics", ""), `etcd_debugging_server_alarms{alarm_type="NOSPACE"`)
	wantAll(t, "etcd's /readyz", fetch(t, etcd+"/readyz?verbose", ""), "200 ", "alarm NOSPACE")
}

func TestARestoreOrARecoveryCanBumpTheRevision(t *testing.T) {
	t.Parallel()
	old := proctest.Init(t, "--sealed")
	old.Start(old.All()...)
	for range 3 {
		old.Run("put", "k", "v", "--cluster", "client", "--timeout", proctest.WaitLimit.String()).Expect(0, "OK")
	}
	backup, recovery := filepath.Join(old.Dir, "backup"), "--recovery="+filepath.Join(old.Dir, "recovery.key")
	old.Run("snapshot", "save", backup, "--cluster", "admin").Expect(0, "")
	old.AwaitConverged()
	old.Kill(old.All()...)
	for _, seed := range [][]string{
		{"snapshot", "restore", backup, ".", recovery},
		{"recover", ".", filepath.Join(old.Dir, "replica-2"), filepath.Join(old.Dir, "replica-3"), filepath.Join(old.Dir, "replica-4"), recovery, "--accept-loss"},
	} {
		c := proctest.Init(t, "--sealed")
		c.Run(append(seed, "--bump-revision=1000")...).Expect(2, "go together")
		c.Run(append(seed, "--bump-revision=1000", "--mark-compacted")...).Expect(0, "Seeded")
		etcd, _ := startWithEtcd(t, c)
		wantAll(t, seed[0], fetch(t, etcd+"/v3/kv/range", `{"key":"aw=="}`), `"revision":"1004"`, `"mod_revision":"4"`)
		wantAll(t, seed[0], fetch(t, etcd+"/v3/kv/range", `{"key":"aw==","revision":9}`), "has been compacted")
		proctest.Init(t, "--sealed").Run(seed...).Expect(0, "--bump-revision 1000000000 --mark-compacted")
	}
}
