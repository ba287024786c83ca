package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/proctest"
)

// fetch returns an answer's status and body. With a body to send it posts.
func fetch(t *testing.T, url, body string) string {
	t.Helper()
	method := map[bool]string{true: http.MethodGet, false: http.MethodPost}[body == ""]
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	check(t, err)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	check(t, err)
	return fmt.Sprint(response.StatusCode, " ", string(answer))
}

func wantAll(t *testing.T, what, got string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(got, want) {
			t.Errorf("%s lacks %q:\n%.2000s", what, want, got)
		}
	}
}

func TestAnEtcdsSettingsCarryOver(t *testing.T) {
	t.Parallel()
	c, port := proctest.Init(t), proctest.FreePorts(t)
	plain, metrics, page := "http://"+proctest.Loopback(port), "http://"+proctest.Loopback(port+1), "http://"+proctest.Loopback(port+2)
	secure := fmt.Sprint("https://localhost:", port+3)
	check(t, os.WriteFile(filepath.Join(c.Dir, "etcd.yml"), fmt.Appendf(nil, `
name: infra0
data-dir: /var/lib/etcd
listen-client-urls: %s,%s
listen-metrics-urls: %s
max-txn-ops: 1
quota-backend-bytes: 123456789
tls-min-version: TLS1.3
client-transport-security:
  client-cert-auth: true
`, secure, plain, metrics), 0o600))
	replica := c.Run("serve", "replica-0", "--supervised", "--config-file", "etcd.yml", "--http-listen", page, "--election-timeout=5000")
	c.Start(1, 2, 3, 4, 5)
	replica.AwaitOutput("is serving on")
	// The name that was given is advertised, and not the address that it stands for.
	wantAll(t, "the output", replica.Output(), "the etcd API on "+secure+","+plain,
		"etcd.yml: data-dir has no effect: the data is in the replica's folder", "--election-timeout has no effect: all timers follow from timeout")

	proctest.Await(t, "the quota and a leader", func() bool {
		series := fetch(t, metrics+"/metrics", "")
		return strings.Contains(series, "etcd_server_quota_backend_bytes 1.23456789e+08") && strings.Contains(series, "etcd_server_has_leader 1") &&
			strings.Contains(series, "etcd_network_peer_round_trip_time_seconds_bucket")
	})
	put := `{"request_put":{"key":"aw=="}}`
	wantAll(t, "a short transaction", fetch(t, plain+"/v3/kv/txn", `{"success":[`+put+`]}`), "200 ")
	wantAll(t, "a long transaction", fetch(t, plain+"/v3/kv/txn", `{"success":[`+put+`,`+put+`]}`), "too many operations")
	wantAll(t, "a call to the metrics port", fetch(t, metrics+"/v3/kv/range", `{"key":"aw=="}`), "404 ")
	wantAll(t, "a check on the metrics port", fetch(t, metrics+"/livez", ""), "200 ok")
	for _, url := range []string{plain, metrics, page} {
		// These are all that etcd's standard alerts and dashboard read, but for the commits of its database file.
		wantAll(t, url, fetch(t, url+"/metrics", ""),
			"\netcd_server_has_leader ", "\netcd_server_leader_changes_seen_total ", "\netcd_server_proposals_failed_total ",
			"\netcd_mvcc_db_total_size_in_bytes ", "\netcd_mvcc_db_total_size_in_use_in_bytes ", "\netcd_debugging_mvcc_keys_total 1\n",
			"\netcd_disk_wal_fsync_duration_seconds_bucket{", "\netcd_network_peer_sent_failures_total{To=",
			"\netcd_network_peer_sent_bytes_total{To=", "\netcd_network_peer_received_bytes_total{From=",
			"\netcd_network_client_grpc_sent_bytes_total ", "\netcd_network_client_grpc_received_bytes_total ",
			"\ngrpc_server_handling_seconds_bucket{", `grpc_server_started_total{grpc_method="Watch",grpc_service="etcdserverpb.Watch",grpc_type="bidi_stream"} 0`,
			`grpc_server_handled_total{grpc_code="InvalidArgument",grpc_method="Txn",grpc_service="etcdserverpb.KV",grpc_type="unary"} 1`)
	}
}
