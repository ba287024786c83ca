package etcdapi

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/seemore-smr/seemore/cluster"
)

func TestOnlyListedPagesAndHostNamesAreServed(t *testing.T) {
	guarded := Connections{Origins: []string{"https://app.example"}, Hosts: []string{"db1", "::1"}}.guard(http.NotFoundHandler())
	for request, want := range map[[3]string]int{
		{"POST", "DB1:2379", ""}:                    http.StatusNotFound,
		{"POST", "[::1]:2379", ""}:                  http.StatusNotFound,
		{"POST", "rebound.example", ""}:             http.StatusMisdirectedRequest,
		{"POST", "db1", "https://app.example"}:      http.StatusNotFound,
		{"OPTIONS", "db1", "https://app.example"}:   http.StatusOK,
		{"OPTIONS", "db1", "https://other.example"}: http.StatusForbidden,
	} {
		r, answer := httptest.NewRequest(request[0], "http://"+request[1]+"/", nil), httptest.NewRecorder()
		r.Header.Set("Origin", request[2])
		if guarded.ServeHTTP(answer, r); answer.Code != want {
			t.Errorf("%q: got %d, want %d", request, answer.Code, want)
		}
	}
}

func TestUnknownMethodsMakeNoSeries(t *testing.T) {
	c := newFakeCluster().serve(t, Options{Connections: Connections{NoGateway: true}})
	if c.conn.Invoke(t.Context(), "/made.Up/Method", &pb.StatusRequest{}, &pb.StatusResponse{}) == nil {
		t.Fatal("the call succeeded")
	}
	answer := httptest.NewRecorder()
	c.server.metricsHandler().ServeHTTP(answer, httptest.NewRequest("GET", "/metrics", nil))
	if series := answer.Body.String(); strings.Contains(series, "made.Up") || !strings.Contains(series, "v3lockpb.Lock") {
		t.Fatalf("got %.1000s", series)
	}
	c.wantPage("POST", "/v3/kv/range", http.StatusNotFound, "")
}

func TestTheLeaderIsAlwaysAPrivateReplica(t *testing.T) {
	members := cluster.Config{Replicas: []cluster.Replica{{ID: 7, Trust: cluster.Private}, {ID: 1, Trust: cluster.Private}, {ID: 2, Trust: cluster.Public}}}
	if lion, peacock := leaderOf(members, 4, 7), leaderOf(members, 5, 2); lion != 7 || peacock != 1 {
		t.Fatalf("the leaders are %d and %d", lion, peacock)
	}
}
