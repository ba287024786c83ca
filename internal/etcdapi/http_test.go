package etcdapi

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"golang.org/x/net/websocket"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
)

// firstLine makes a request, a POST if it has a body, and returns the status and the answer's first line without spaces.
func firstLine(t *testing.T, client *http.Client, url, body string, header http.Header) (string, error) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	request := ok(http.NewRequestWithContext(ctx, map[bool]string{true: "GET", false: "POST"}[body == ""], url, strings.NewReader(body)))
	request.Header = header
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	line, err := bufio.NewReader(response.Body).ReadString('\n')
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return response.Status[:3] + strings.ReplaceAll(line, " ", ""), err
}

func TestJSONGateway(t *testing.T) {
	url := newFakeCluster().start(t, Options{Listener: ok(net.Listen("tcp", "127.0.0.1:0"))}).ClientURLs()[0]
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	for _, step := range [][3]string{
		{"/version", "", `200{"etcdserver":"3.7.4","etcdcluster":"3.7.0"`},
		{"/v3/lease/grant", `{"ID":7,"TTL":60}`, `"ID":"7","TTL":"60"`},
		{"/health", "", `200{"health":"true","reason":""}`},
		{"/readyz", "", `200ok`},
		{"/v3/lease/keepalive", `{"ID":7}`, `"ID":"7","TTL":"60"}}`},
		{"/v3/kv/put", `{"key":"aw==","value":"dg==","unknown":1}`, `"revision":"2","raft_term":"1"`},
		{"/v3beta/kv/range", `{"key":"aw=="}`, `"mod_revision":"2","version":"1","value":"dg=="`},
		{"/v3/kv/put", `{}`, `400{"code":3,"message":"etcdserver:keyisnotprovided"}`},
		{"/v3/kv/put", `{"key":"` + strings.Repeat("A", 4<<20), `400`},
		{"/v3/watch", `{"create_request":{"key":"aw=="}}`, `"created":true}}`},
		{"/v3/lock/lock", `{"name":"bA==","lease":7}`, `"key":"bC83"`},
		{"/v3/lock/unlock", `{"key":"bC83"}`, `"revision":"4"`},
		{"/v3/election/leader", `{"name":"bA=="}`, `election:noleader`},
		{"/v3/election/campaign", `{"name":"bA==","lease":7,"value":"dg=="}`, `"rev":"5","lease":"7"`},
		{"/v3/election/observe", `{"name":"bA=="}`, `"value":"dg==","lease":"7"}}}`},
		{"/v3/election/resign", `[`, `400`},
		{"/v3/maintenance/alarm", `{"action":"ACTIVATE","alarm":"NOSPACE"}`, `"alarm":"NOSPACE"`},
		{"/health", "", `503{"health":"false","reason":"ALARMNOSPACE"}`},
		{"/health?exclude=NOSPACE", "", `200`},
	} {
		if got, err := firstLine(t, client, url+step[0], step[1], http.Header{}); err != nil || !strings.Contains(got, step[2]) {
			t.Errorf("%s: got %s, %v, want %s", step[0], got, err, step[2])
		}
	}
	if got := ok(firstLine(t, client, url+"/v3/kv/range", `{"key":"aw=="}`, http.Header{"Origin": {"https://example.com"}})); got[:3] != "403" {
		t.Errorf("a web page got %s", got)
	}
}

func TestTLSAdmitsOnlyTheClustersClients(t *testing.T) {
	own, authority := t.TempDir(), ok(certs.NewAuthority("own"))
	member, stranger := t.TempDir(), t.TempDir()
	wantError(t, errors.Join(authority.IssueServer(own, "example.com"), authority.IssueClient(member), ok(certs.NewAuthority("own")).IssueClient(stranger)), nil)
	var files certs.ServerFiles
	files.Cert, files.Key = certs.Path(own, certs.ServerName)
	files.TrustedCA, _ = certs.Path(own, certs.AuthorityName)
	edited := "\ufeff" + strings.ReplaceAll(string(ok(os.ReadFile(files.TrustedCA))), "\n", "\r\n")
	wantError(t, os.WriteFile(files.TrustedCA, []byte(edited), 0o600), nil)
	config, listener := ok(files.Config()), ok(net.Listen("tcp", "127.0.0.1:0"))
	url := newFakeCluster().start(t, Options{Listener: listener, TLS: config}).ClientURLs()[0]

	for folder, admitted := range map[string]bool{member: true, stranger: false, "": false} {
		clientTLS := &tls.Config{RootCAs: x509.NewCertPool()}
		clientTLS.RootCAs.AppendCertsFromPEM([]byte(strings.TrimPrefix(edited, "\ufeff")))
		if folder != "" {
			clientTLS.Certificates = []tls.Certificate{ok(tls.LoadX509KeyPair(certs.Path(folder, certs.ClientName)))}
		}
		conn := ok(grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(credentials.NewTLS(clientTLS))))
		_, grpcErr := healthpb.NewHealthClient(conn).Check(t.Context(), &healthpb.HealthCheckRequest{})
		wantError(t, conn.Close(), nil)
		browserLike := &http.Client{Transport: &http.Transport{TLSClientConfig: clientTLS, ForceAttemptHTTP2: true, DisableKeepAlives: true}}
		_, httpErr := firstLine(t, browserLike, url+"/version", "", http.Header{})
		if (grpcErr == nil) != admitted || (httpErr == nil) != admitted {
			t.Errorf("admitted should be %v, got %v and %v", admitted, grpcErr, httpErr)
		}
	}
}

func TestAJSONWatchTakesRequestsAfterItsFirstAnswer(t *testing.T) {
	url := newFakeCluster().start(t, Options{Listener: ok(net.Listen("tcp", "127.0.0.1:0"))}).ClientURLs()[0]
	later, requests := io.Pipe()
	response, err := http.Post(url+"/v3/watch", "application/json", io.MultiReader(strings.NewReader(`{"create_request":{"key":"aw=="}}`), later))
	wantError(t, err, nil)
	defer func() { _ = errors.Join(requests.Close(), response.Body.Close()) }()
	answers := bufio.NewReader(response.Body)
	ok(answers.ReadString('\n'))
	ok(io.WriteString(requests, `{"cancel_request":{}}`))
	if line := ok(answers.ReadString('\n')); !strings.Contains(line, "canceled") {
		t.Fatal(line)
	}
}

func TestJSONOverAWebSocket(t *testing.T) {
	options := Options{Listener: ok(net.Listen("tcp", "127.0.0.1:0")), Connections: Connections{Origins: []string{"https://app.example"}}}
	url := "ws" + strings.TrimPrefix(newFakeCluster().start(t, options).ClientURLs()[0], "http")
	if _, err := websocket.Dial(url+"/v3/watch", "", "https://other.example"); err == nil {
		t.Fatal("another web page was let in")
	}
	exchange := func(conn *websocket.Conn, request, want string) {
		t.Helper()
		if request != "" {
			wantError(t, websocket.Message.Send(conn, request), nil)
		}
		var answer string
		if err := websocket.Message.Receive(conn, &answer); err != nil || !strings.Contains(answer, want) {
			t.Fatalf("got %s, %v, want %s", answer, err, want)
		}
	}
	watch, put := ok(websocket.Dial(url+"/v3/watch", "", "https://app.example")), ok(websocket.Dial(url+"/v3/kv/put", "", "https://app.example"))
	defer func() { _ = errors.Join(watch.Close(), put.Close()) }()
	exchange(watch, `{"create_request":{"key":"aw=="}}`, "created")
	exchange(put, `{"key":"aw==","value":"dg=="}`, "revision")
	exchange(watch, "", "dg==")
	exchange(watch, `{"cancel_request":{}}`, "canceled")
}

func TestAJSONStreamIsBoundedByRequestAndNotInAll(t *testing.T) {
	read := func(text string) (string, error) {
		all, err := io.ReadAll(newRequestStream(io.NopCloser(strings.NewReader(text)), 20))
		return string(all), err
	}
	if got, err := read(strings.Repeat("{\"ID\":7}\n", 100)); err != nil || got != strings.Repeat(`{"ID":7}`, 100) {
		t.Errorf("got %s, %v", got, err)
	}
	if _, err := read(`{"ID":"` + strings.Repeat("7", 100) + `"}`); err == nil {
		t.Error("a long request was read")
	}
}
