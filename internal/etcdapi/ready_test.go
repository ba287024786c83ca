package etcdapi

import (
	"context"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
)

// wantPage checks the status and the text of an HTTP answer, without a socket.
func (c client) wantPage(method, path string, code int, text string) {
	c.t.Helper()
	answer := httptest.NewRecorder()
	c.server.front.http.Handler.ServeHTTP(answer, httptest.NewRequest(method, path, strings.NewReader(`{"key":"aw==","serializable":true}`)))
	if answer.Code != code || !strings.Contains(answer.Body.String(), text) {
		c.t.Errorf("%s: got %d %q, want %d %q", path, answer.Code, answer.Body, code, text)
	}
}

func TestNothingIsAnsweredBeforeTheReplicaHasCaughtUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		cluster.down.Store(true)
		c := cluster.serve(t, Options{})
		stale := &pb.RangeRequest{Key: []byte("k"), Serializable: true}
		for name, call := range map[string]func(context.Context) error{
			"range":  func(ctx context.Context) error { return errOf(c.Range(ctx, stale)) },
			"status": func(ctx context.Context) error { return errOf(c.Status(ctx, &pb.StatusRequest{})) },
			"watch":  func(ctx context.Context) error { return errOf(c.Watch(ctx)) },
			"health": func(ctx context.Context) error {
				return errOf(healthpb.NewHealthClient(c.conn).Check(ctx, &healthpb.HealthCheckRequest{}))
			},
		} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			if call(ctx) == nil {
				t.Errorf("%s was answered", name)
			}
			cancel()
		}
		c.wantPage("POST", "/v3/kv/range", 503, `"code":14`)
		c.wantPage("GET", "/health?serializable=true", 503, "has not caught up")
		c.wantPage("GET", "/readyz?exclude=linearizable_read", 503, "[-]serializable_read")
		c.wantPage("GET", "/livez", 200, "ok")

		cluster.down.Store(false)
		ok(c.Range(t.Context(), stale, grpc.WaitForReady(true)))
		// Once it has caught up, it answers without a quorum.
		cluster.down.Store(true)
		ok(c.Range(t.Context(), stale))
		c.wantPage("GET", "/health?serializable=true", 200, `"true"`)
		c.wantPage("GET", "/readyz?exclude=linearizable_read", 200, "ok")
		c.wantPage("GET", "/readyz", 503, "[-]linearizable_read failed")
	})
}

func TestSingleHealthChecks(t *testing.T) {
	c := newFakeCluster().serve(t, Options{})
	ok(c.Alarm(t.Context(), &pb.AlarmRequest{Action: pb.AlarmRequest_ACTIVATE, Alarm: pb.AlarmType_NOSPACE}))
	c.wantPage("GET", "/readyz?verbose", 200, "[+]non_learner ok\nok\n")
	ok(c.Alarm(t.Context(), &pb.AlarmRequest{Action: pb.AlarmRequest_ACTIVATE, Alarm: pb.AlarmType_CORRUPT}))
	c.wantPage("GET", "/readyz", 503, "[-]data_corruption failed: alarm activated: CORRUPT")
	c.wantPage("GET", "/readyz/data_corruption", 503, "CORRUPT")
	c.wantPage("GET", "/readyz?exclude=data_corruption&exclude=unknown", 200, "ok")
	c.wantPage("GET", "/readyz/linearizable_read", 200, "ok")
	c.wantPage("GET", "/livez/serializable_read", 200, "ok")
	c.wantPage("GET", "/livez/unknown", 404, "")
}

func TestAClusterThatOnlyReadsIsNotHealthy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		c := cluster.serve(t, Options{})
		c.put("k", "", 0)
		cluster.writesDown.Store(true)
		c.wantPage("GET", "/health", 503, "NO LEADER")
		c.wantPage("GET", "/readyz", 503, "[-]write_quorum")
		c.wantPage("GET", "/readyz?exclude=write_quorum", 200, "ok")
	})
}
