package etcdapi

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// certified is a guarded server with a second port, which asks for certificates.
type certified struct {
	guarded
	authority *certs.Authority
	files     certs.ServerFiles
	address   string
}

func newCertified(t *testing.T, certificateUsers bool) certified {
	c, own := certified{authority: ok(certs.NewAuthority(certs.AuthorityOf(testCluster.ID)))}, t.TempDir()
	wantError(t, c.authority.IssueServer(own, "localhost"), nil)
	c.files.Cert, c.files.Key = certs.Path(own, certs.ServerName)
	c.files.TrustedCA, _ = certs.Path(own, certs.AuthorityName)
	port := Port{Listener: ok(net.Listen("tcp", "127.0.0.1:0")), TLS: ok(c.files.Config())}
	c.address = port.Listener.Addr().String()
	c.guarded = newGuarded(t, Options{MorePorts: []Port{port}, Auth: AuthOptions{CertificateUsers: certificateUsers}})
	return c
}

func (c *fakeCluster) nextEpoch(edit func(*cluster.Config)) cluster.Config {
	next := c.Epochs()[len(c.Epochs())-1]
	next.Epoch++
	edit(&next.Config)
	epochs := append(slices.Clip(c.Epochs()), next)
	c.epochs.Store(&epochs)
	return next.Config
}

// A holder calls with one certificate, over gRPC and over HTTP.
type holder struct {
	client
	http *http.Client
	url  string
	cert *x509.Certificate
}

// holder issues a certificate for a folder's name, with a key unless that is zero.
func (c certified) holder(name string, key cluster.PublicKey) holder {
	folder := filepath.Join(c.t.TempDir(), name)
	if key == (cluster.PublicKey{}) {
		wantError(c.t, c.authority.IssueClient(folder), nil)
	} else {
		wantError(c.t, c.authority.IssueWithKey(folder, testCluster, key), nil)
	}
	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{ok(tls.LoadX509KeyPair(certs.Path(folder, certs.ClientName)))}}
	config.RootCAs.AppendCertsFromPEM(ok(os.ReadFile(c.files.TrustedCA)))
	conn := ok(grpc.NewClient(c.address, grpc.WithTransportCredentials(credentials.NewTLS(config))))
	web := &http.Client{Transport: &http.Transport{TLSClientConfig: config}}
	c.t.Cleanup(func() { _ = conn.Close(); web.CloseIdleConnections() })
	return holder{client{KVClient: pb.NewKVClient(conn), WatchClient: pb.NewWatchClient(conn), LeaseClient: pb.NewLeaseClient(conn), t: c.t}, web, "https://" + c.address, config.Certificates[0].Leaf}
}

func (h holder) post(path, body string, header http.Header, answer any) error {
	request := ok(http.NewRequestWithContext(h.t.Context(), http.MethodPost, h.url+path, strings.NewReader(body)))
	request.Header = header
	response, err := h.http.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusOK {
		return json.NewDecoder(response.Body).Decode(answer)
	}
	var refusal struct {
		Code    uint32
		Message string
	}
	wantError(h.t, json.NewDecoder(response.Body).Decode(&refusal), nil)
	return status.Error(codes.Code(refusal.Code), refusal.Message)
}

// read returns how a read of a key ends over gRPC, and over HTTP.
func (h holder) read(ctx context.Context, key string) [2]error {
	body := ok(json.Marshal(map[string][]byte{"key": []byte(key)}))
	return [2]error{errOf(h.Range(ctx, &pb.RangeRequest{Key: []byte(key)})), h.post("/v3/kv/range", string(body), http.Header{}, &struct{}{})}
}

func (h holder) wantRead(key string, want error) {
	h.t.Helper()
	for _, err := range h.read(h.t.Context(), key) {
		wantError(h.t, err, want)
	}
}

func TestACertificateNamesItsUser(t *testing.T) {
	c := newCertified(t, true)
	app, stranger := c.holder("app", cluster.PublicKey{}), c.holder("stranger", cluster.PublicKey{})
	app.wantRead("r/k", nil)
	app.wantRead("secret", denied)
	stranger.wantRead("r/k", denied)
	// A token comes before the certificate, even one that is no good.
	wantError(t, app.read(c.root, "secret")[0], nil)
	wantError(t, app.read(c.withToken("forged"), "r/k")[0], rpctypes.ErrGRPCInvalidAuthToken)

	var login struct{ Token string }
	wantError(t, stranger.post("/v3/auth/authenticate", `{"name": "app", "password": "app's password"}`, http.Header{}, &login), nil)
	const lock = `{"name": "cncvbG9jaw=="}` // rw/lock
	wantError(t, stranger.post("/v3/lock/lock", lock, http.Header{"Grpc-Metadata-Seemore-Origin": {"app"}}, &struct{}{}), denied)
	wantError(t, stranger.post("/v3/lock/lock", lock, http.Header{"Authorization": {login.Token}}, &struct{}{}), nil)

	newCertified(t, false).holder("app", cluster.PublicKey{}).wantRead("r/k", rpctypes.ErrGRPCUserEmpty)
}

// wantShutOut waits for a holder's watch to break, and checks that it gets in no more.
func wantShutOut(t *testing.T, h holder, watch pb.Watch_WatchClient) {
	t.Helper()
	if r, err := watch.Recv(); err == nil && !r.Canceled {
		t.Errorf("the watch got %v", r)
	}
	if errs := h.read(t.Context(), "r/k"); errs[0] == nil || errs[1] == nil {
		t.Errorf("new calls got %v", errs)
	}
}

func TestACertificateEndsWithItsKey(t *testing.T) {
	key, otherKey := cluster.PublicKey{1}, cluster.PublicKey{2}
	for _, inCertificate := range []cluster.PublicKey{key, {}} { // the first release did not record it
		t.Run(fmt.Sprint("key ", inCertificate[0]), func(t *testing.T) {
			c := newCertified(t, true)
			c.cluster.nextEpoch(func(m *cluster.Config) { m.Format, m.Clients = cluster.Format1, []cluster.PublicKey{key, otherKey} })
			c.cluster.nextEpoch(func(m *cluster.Config) {
				m.Format, m.Labels = cluster.Format2, []cluster.Label{{Key: key, Name: "app"}}
			})
			billing, other := c.holder("app", inCertificate), c.holder("app", otherKey)
			billing.wantRead("r/k", nil)
			watch := billing.watch(t.Context(), &pb.WatchCreateRequest{Key: []byte("r/k")})

			c.cluster.nextEpoch(func(m *cluster.Config) {
				m.Clients = []cluster.PublicKey{otherKey}
				m.SetLabel(cluster.Label{Key: otherKey, Name: "app"})
			})
			if errs := billing.read(c.root, "r/k"); errs[0] == nil || errs[1] == nil {
				t.Errorf("calls on the open connections got %v", errs)
			}
			ok(c.Put(c.root, &pb.PutRequest{Key: []byte("r/k")}))
			wantShutOut(t, billing, watch)
			other.wantRead("r/k", nil)
		})
	}
}

func TestAWatchEndsWhenItsKeyIsUnbound(t *testing.T) {
	c, key := newCertified(t, true), cluster.PublicKey{1}
	c.cluster.nextEpoch(func(m *cluster.Config) {
		m.Clients = []cluster.PublicKey{key}
		m.SetLabel(cluster.Label{Key: key, User: "app"})
	})
	// Its common name must not give it the rights back.
	billing := c.holder("app", key)
	watch := billing.watch(t.Context(), &pb.WatchCreateRequest{Key: []byte("r/k")})
	c.cluster.nextEpoch(func(m *cluster.Config) { m.SetLabel(cluster.Label{Key: key}) })
	wantShutOut(t, billing, watch)
}

func TestAnOldCertificateGetsNothingFromALaterKeyOfItsName(t *testing.T) {
	c, key := newCertified(t, true), cluster.PublicKey{1}
	c.cluster.nextEpoch(func(m *cluster.Config) {
		m.Clients, m.Labels = []cluster.PublicKey{key}, []cluster.Label{{Key: key, Name: "billing", User: "app"}}
	})
	old := c.holder("billing", cluster.PublicKey{})
	old.wantRead("r/k", denied)
	wantError(t, errOf(old.LeaseGrant(t.Context(), &pb.LeaseGrantRequest{TTL: 60})), denied)
	c.holder("billing", key).wantRead("r/k", nil)
}

func TestAWriteOnItsWayIsJudgedInTheNextEpoch(t *testing.T) {
	for name, next := range map[string]struct {
		edit func(*cluster.Config)
		keys int64
	}{
		"its key stays":   {func(*cluster.Config) {}, 1},
		"its key is gone": {func(m *cluster.Config) { m.Clients = nil }, 0},
		"it is unbound":   {func(m *cluster.Config) { m.Labels = nil }, 0},
	} {
		c, key := newCertified(t, true), cluster.PublicKey{1}
		c.cluster.nextEpoch(func(m *cluster.Config) {
			m.Clients, m.Labels = []cluster.PublicKey{key}, []cluster.Label{{Key: key, User: "app"}}
		})
		replica := heldReplica{c.cluster, make(chan struct{}, 2), make(chan struct{})}
		other := ok(Start(replica, c.cluster.stores[1], Options{Cluster: testCluster, Index: 1, Auth: AuthOptions{CertificateUsers: true}}))
		t.Cleanup(other.Close)
		raw, _ := net.Pipe()
		billing := &caller{server: other, from: &origin{raw: raw, cert: c.holder("billing", key).cert}}
		billing.identify(other.members())
		answer := make(chan error)
		go func() {
			answer <- errOf(other.write(context.WithValue(t.Context(), callerKey{}, billing), &mvcc.Put{Key: []byte("rw/hold me")}))
		}()
		<-replica.held
		c.cluster.nextEpoch(next.edit)
		close(replica.release)
		err := <-answer
		if keys := ok(c.Range(c.root, &pb.RangeRequest{Key: []byte("rw/hold me")})).Count; keys != next.keys || (err == nil) != (keys == 1) {
			t.Errorf("%s: %d keys, and %v", name, keys, err)
		}
	}
}

func TestConnectionsEndWithTheirAuthority(t *testing.T) {
	c, fresh := newCertified(t, true), t.TempDir()
	app := c.holder("app", cluster.PublicKey{})
	watch := app.watch(t.Context(), &pb.WatchCreateRequest{Key: []byte("r/k")})
	wantError(t, ok(certs.NewAuthority("fresh")).IssueClient(fresh), nil)
	path, _ := certs.Path(fresh, certs.AuthorityName)
	wantError(t, os.Rename(path, c.files.TrustedCA), nil)
	wantShutOut(t, app, watch)
}
