package console_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/kv"
	"github.com/seemore-smr/seemore/seemoretest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestARealClusterShows(t *testing.T) {
	c := seemoretest.Start(t, func(int) seemore.StateMachine { return kv.NewStore() }, seemoretest.Options{})
	handler := c.Replica(1).Handler()
	get := func(path string) string {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil))
		return w.Body.String()
	}
	shows := func(path string, wants ...string) {
		t.Helper()
		for _, want := range wants {
			proctest.Await(t, path+" to show "+want, func() bool {
				body := get(path)
				if strings.Contains(body, "secret") {
					t.Fatalf("%s shows a key or a value:\n%s", path, body)
				}
				return strings.Contains(body, want)
			})
		}
	}
	for range 3 {
		_, err := kv.NewClient(c.Client()).Put(t.Context(), []byte("secret key"), []byte("secret value"))
		check(t, err)
	}
	check(t, c.Replica(1).Barrier(t.Context()))
	shows("/readyz", "ok")
	shows("/metrics", "seemore_operations_total 3\n", `seemore_headroom_replicas{cloud="any"} 2`, `seemore_mode{mode="lion"} 1`)
	scrape := get("/metrics")
	for _, name := range []string{
		"commit_duration_seconds_sum", "log_sync_duration_seconds_sum", "batch_size_bytes_sum", "reads_total",
		`peer_sent_bytes_total{cross_cloud="true",peer="2",peer_trust="public"}`,
	} {
		if !strings.Contains(scrape, "\nseemore_"+name+" ") || strings.Contains(scrape, name+" 0\n") {
			t.Errorf("%s has not counted:\n%s", name, scrape)
		}
	}

	check(t, c.Admin().SetMode(t.Context(), cluster.Dog))
	shows("/metrics", `seemore_view_changes_total{cause="operator"} 1`, `seemore_mode{mode="dog"} 1`)
	c.Crash(0)
	shows("/metrics", "seemore_is_primary 1", `seemore_peer_up{peer="0",peer_trust="private"} 0`)
	shows("/state.json", "can take 1 more public failure", `"cause":"operator","mode":"dog"`, `"role":"proxy"`)
	c.Crash(4)
	c.Crash(5)
	shows("/readyz", "too few replicas")
	shows("/healthz", "ok")
	c.Crash(1)
	shows("/healthz", "has stopped")
}
