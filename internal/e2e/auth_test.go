package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admin"
	"github.com/seemore-smr/seemore/internal/auth/keyring"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/internal/proctest"
)

// authClient is a connection to one private replica's etcd API.
type authClient struct {
	pb.KVClient
	pb.AuthClient
	pb.MaintenanceClient
	t *testing.T
}

func dialAuth(t *testing.T, address string, security credentials.TransportCredentials) authClient {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(security), grpc.WithDefaultCallOptions(grpc.WaitForReady(true)))
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return authClient{pb.NewKVClient(conn), pb.NewAuthClient(conn), pb.NewMaintenanceClient(conn), t}
}

func serveAuth(o *operator, id int) authClient {
	_, address := o.place()
	o.running[id] = o.Run("serve", o.folders[id], "--supervised", "--etcd-listen", address, "--bcrypt-cost", "4")
	o.running[id].AwaitOutput("is serving on")
	return dialAuth(o.t, address, insecure.NewCredentials())
}

// settle repeats a call while the cluster is unavailable. One that timed out may have happened.
func (c authClient) settle(call func() error) (err error) {
	c.t.Helper()
	repeated := false
	proctest.Await(c.t, "an answer", func() bool {
		if err = call(); repeated && strings.Contains(status.Convert(err).Message(), "already exists") {
			err = nil
		}
		repeated = true
		return status.Code(err) != codes.Unavailable
	})
	return err
}

func onlyErr[T any](_ T, err error) error { return err }

func passwordOf(user string) string { return user + "-" + marker }

// enable turns auth on, with root and with the user app, who may read and write the keys from a to b.
func (c authClient) enable() {
	c.t.Helper()
	ctx := c.t.Context()
	for _, name := range []string{"root", "app"} {
		check(c.t, c.settle(func() error {
			return onlyErr(c.UserAdd(ctx, &pb.AuthUserAddRequest{Name: name, Password: passwordOf(name)}))
		}))
		check(c.t, c.settle(func() error { return onlyErr(c.RoleAdd(ctx, &pb.AuthRoleAddRequest{Name: name})) }))
		check(c.t, c.settle(func() error {
			return onlyErr(c.UserGrantRole(ctx, &pb.AuthUserGrantRoleRequest{User: name, Role: name}))
		}))
	}
	grant := &pb.AuthRoleGrantPermissionRequest{Name: "app", Perm: &authpb.Permission{PermType: authpb.Permission_READWRITE, Key: []byte("a"), RangeEnd: []byte("b")}}
	check(c.t, c.settle(func() error { return onlyErr(c.RoleGrantPermission(ctx, grant)) }))
	if err := c.settle(func() error { return onlyErr(c.AuthEnable(ctx, &pb.AuthEnableRequest{})) }); !errors.Is(err, rpctypes.ErrGRPCUserEmpty) {
		check(c.t, err)
	}
}

func (c authClient) tryLogin(user, password string) (token string, err error) {
	err = c.settle(func() error {
		answer, err := c.Authenticate(c.t.Context(), &pb.AuthenticateRequest{Name: user, Password: password})
		token = answer.GetToken()
		return err
	})
	return token, err
}

func (c authClient) login(user string) string {
	c.t.Helper()
	token, err := c.tryLogin(user, passwordOf(user))
	check(c.t, err)
	return token
}

func (c authClient) as(token string) context.Context {
	if token == "" {
		return c.t.Context()
	}
	return metadata.AppendToOutgoingContext(c.t.Context(), rpctypes.TokenFieldNameGRPC, token)
}

func (c authClient) wantPut(token, key string, want error) {
	c.t.Helper()
	err := c.settle(func() error {
		return onlyErr(c.Put(c.as(token), &pb.PutRequest{Key: []byte(key), Value: []byte("by etcd")}))
	})
	if !errors.Is(err, want) {
		c.t.Fatalf("a put of %s: got %v, want %v", key, err, want)
	}
}

// wantRights checks that app can log in, and has its rights and no more.
func (c authClient) wantRights() {
	c.t.Helper()
	token := c.login("app")
	c.wantPut(token, "a1", nil)
	c.wantPut(token, "b1", rpctypes.ErrGRPCPermissionDenied)
	c.wantPut("", "a1", rpctypes.ErrGRPCUserEmpty)
}

func (o *operator) native(folder string, args ...string) *proctest.Process {
	return o.Run(append(args, "--cluster", folder, "--timeout", proctest.WaitLimit.String())...)
}

func (o *operator) resetPassword(user, input string) {
	o.t.Helper()
	cmd := exec.Command(proctest.Binary(o.t), "auth", "passwd", user, "--cluster", "admin", "--timeout", proctest.WaitLimit.String())
	cmd.Dir, cmd.Stdin = o.Dir, strings.NewReader(input)
	if output, err := cmd.CombinedOutput(); err != nil {
		o.t.Fatalf("%v: %s", err, output)
	}
}

func TestAuthOnAnUpgradedCluster(t *testing.T) {
	t.Parallel()
	o := operate(t, initFormat1(t))
	o.Start(2, 3, 4, 5)
	first, second := serveAuth(o, 0), serveAuth(o, 1)
	first.wantPut("", "b-old", nil)
	if err := first.settle(func() error { return onlyErr(first.RoleAdd(t.Context(), &pb.AuthRoleAddRequest{Name: "r"})) }); !strings.Contains(fmt.Sprint(err), "seemore upgrade") {
		t.Fatalf("before the upgrade: %v", err)
	}
	o.member("add", "client", "--out", "early", "--user", "app").Expect(1, "seemore upgrade")
	o.native("admin", "upgrade").Expect(0, "is in format 2")
	first.enable()
	second.wantRights()

	o.member("add", "client", "--out", "billing", "--user", "app").Expect(0, "Its name is billing")
	o.member("list").Expect(0, "billing  app")
	for _, mode := range []cluster.Mode{cluster.Dog, cluster.Peacock, cluster.Lion} {
		setMode(t, o.Cluster, mode)
		o.native("billing", "put", "a2", "v").Expect(0, "OK")
		o.native("billing", "put", "b2", "v").Expect(1, "permission denied")
		o.native("billing", "get", "b-old").Expect(1, "permission denied")
		o.native("client", "get", "a2").Expect(1, "member bind")
		o.native("admin", "get", "b-old").Expect(0, "by etcd")
	}
	o.native("billing", "watch", "b-old").Expect(1, "permission denied")
	o.native("billing", "auth", "disable").Expect(1, "admin folder")
	o.change("unbind", "billing")
	o.native("billing", "get", "a2").Expect(1, "member bind")
	o.change("remove", "billing")
	o.member("remove", "billing").Expect(0, "already had")
	o.member("remove", "biling").Expect(1, "no member")

	// A token outlives the replica that issued it, and its successor gets the key to the passwords.
	token := first.login("app")
	o.kill(0)
	second.wantPut(token, "a3", nil)
	o.change("replace", "0", "--out", "successor")
	o.folders[0] = "successor"
	serveAuth(o, 0).wantRights()
	second.wantPut(token, "a3", rpctypes.ErrGRPCInvalidAuthToken)

	token = second.login("root")
	o.resetPassword("root", "\ufeffnew password\r\n")
	second.wantPut(token, "b3", rpctypes.ErrGRPCInvalidAuthToken)
	check(t, onlyErr(second.tryLogin("root", "new password")))
	o.native("admin", "auth", "disable").Expect(0, "Auth is off")
	o.native("client", "get", "b-old").Expect(0, "by etcd")
	o.AwaitConverged()
}

func TestPublicReplicasSeeNoPasswordOrToken(t *testing.T) {
	t.Parallel()
	c := startTapped(t, "--checkpoint-bytes", "50000")
	c.tap.recording.Store(true)
	etcd := dialAuth(t, c.etcd, insecure.NewCredentials())
	etcd.enable()
	// Each hash that bcrypt makes here begins with the second.
	secrets := []string{marker, "$2a$10$"}
	for _, mode := range []cluster.Mode{cluster.Peacock, cluster.Dog, cluster.Lion} {
		setMode(t, c.Cluster, mode)
		c.resetPassword("root", passwordOf("root"))
		root, app := etcd.login("root"), etcd.login("app")
		etcd.wantPut(app, "a1", nil)
		change := &pb.AuthUserChangePasswordRequest{Name: "app", Password: passwordOf("app")}
		check(t, etcd.settle(func() error { return onlyErr(etcd.UserChangePassword(etcd.as(root), change)) }))
		for _, token := range []string{root, app} {
			signature := token[strings.LastIndexByte(token, '.')+1:]
			raw, err := base64.RawURLEncoding.DecodeString(signature)
			check(t, err)
			secrets = append(secrets, signature, string(raw))
		}
	}
	settings, err := admin.Auth{Operator: c.Admin}.Settings(t.Context())
	check(t, err)
	secret, _ := keyring.Holder{Key: c.open("admin").Key}.Secret(settings.Keyring)
	secrets = append(secrets, string(secret[:]))
	c.native("admin", "snapshot", "save", "file").Expect(0, "Saved")
	proctest.Await(t, "a snapshot", func() bool { return hasSnapshot(t, filepath.Join(c.Dir, "replica-5")) })

	seen := map[string][]byte{"logs and metrics": []byte(c.said()), "messages": c.tap.recorded()}
	for id := range c.pages {
		c.kill(id)
		check(t, filepath.WalkDir(filepath.Join(c.Dir, c.folders[id]), func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				var content []byte
				content, err = os.ReadFile(path)
				seen["files"] = append(seen["files"], bytes.Trim(content, "\x00")...)
			}
			return err
		}))
		if _, opens := (keyring.Holder{Key: c.open(c.folders[id]).Key}).Secret(settings.Keyring); opens {
			t.Errorf("public replica %d opens the keyring", id)
		}
	}
	// The log cuts its records into sectors, which leaves at least one end of a long secret whole.
	has := func(content []byte, secret string) bool {
		end := min(len(secret), 16)
		return bytes.Contains(content, []byte(secret[:end])) || bytes.Contains(content, []byte(secret[len(secret)-end:]))
	}
	for where, content := range seen {
		if where != "logs and metrics" && !has(content, string(settings.Keyring.Wrapped)) {
			t.Errorf("the search of the %s does not find what is there", where)
		}
		for _, secret := range secrets {
			if has(content, secret) {
				t.Errorf("the %s have %q", where, secret)
			}
		}
	}
}

func TestUsersOutliveTheirCluster(t *testing.T) {
	t.Parallel()
	for _, sealed := range []bool{false, true} {
		t.Run(fmt.Sprint("sealed ", sealed), func(t *testing.T) {
			old := operate(t, proctest.Init(t, fmt.Sprint("--sealed=", sealed)))
			old.Start(2, 3, 4, 5)
			old.serve(1, "replica-1")
			etcd := serveAuth(old, 0)
			etcd.enable()
			old.change("bind", "client", "app")
			old.change("add", "operator", "--out", "second") // a fresh key to the passwords
			root := etcd.login("root")
			check(t, etcd.settle(func() error {
				return onlyErr(etcd.UserChangePassword(etcd.as(root), &pb.AuthUserChangePasswordRequest{Name: "app", Password: passwordOf("app")}))
			}))
			old.native("client", "put", "a-native", "kept").Expect(0, "OK")
			old.native("client", "put", "b-native", "refused").Expect(1, "permission denied")
			old.native("admin", "snapshot", "save", "file").Expect(0, "Saved")
			etcd.saveSnapshot(root, filepath.Join(old.Dir, "etcdctl-file"))
			old.kill(0)
			old.kill(1)
			old.Kill(2, 3, 4, 5)

			in := func(name string) string { return filepath.Join(old.Dir, name) }
			oldKey, trust, restore := in("admin"), []string{"--cluster", in("admin")}, []string{"snapshot", "restore", in("file"), "."}
			if sealed {
				oldKey, trust = in("recovery.key"), []string{"--recovery", in("recovery.key"), "--unseal"}
				restore = append(restore, trust...)
			}
			seed := func(args ...string) *operator {
				o := operate(t, initSingle(t))
				p := o.Run(args...)
				if p.Expect(0, "Seeded"); strings.Contains(p.Output(), "Warning: the users") {
					t.Error(p.Output())
				}
				return o
			}
			initFormat1(t).Run("snapshot", "restore", in("etcdctl-file"), ".").Expect(1, "format 2")
			inherited := filepath.Join("replica-0", "inherited.passkey")
			for _, args := range [][]string{
				restore, {"snapshot", "restore", in("etcdctl-file"), "."},
				append([]string{"recover", ".", in("replica-2"), in("replica-3"), in("replica-4"), in("replica-5")}, trust...),
			} {
				o := seed(args...)
				serveAuth(o, 0).wantRights()
				o.native("admin", "get", "a-native").Expect(0, "kept")
				o.native("admin", "get", "b-native").Expect(1, "")
				proctest.Await(t, "the inherited key to go", func() bool { return errors.Is(onlyErr(os.Stat(filepath.Join(o.Dir, inherited))), fs.ErrNotExist) })
				o.kill(0)
				serveAuth(o, 0).wantRights()
				o.kill(0)
			}

			for _, remedy := range []func(*operator){
				func(o *operator) { o.native("admin", "auth", "share-key", "--from", oldKey).Expect(0, "have the key") },
				func(o *operator) { o.resetPassword("app", passwordOf("app")) },
			} {
				o := seed(restore...)
				check(t, os.Remove(filepath.Join(o.Dir, inherited)))
				etcd := serveAuth(o, 0)
				if _, err := etcd.tryLogin("app", passwordOf("app")); !strings.Contains(fmt.Sprint(err), "share-key") {
					t.Fatalf("without the key: %v", err)
				}
				o.native("admin", "auth", "status").Expect(0, "No member has the key")
				remedy(o)
				etcd.wantRights()
				o.kill(0)
			}
		})
	}
}

func (c authClient) saveSnapshot(token, path string) {
	c.t.Helper()
	stream, err := c.Snapshot(c.as(token), &pb.SnapshotRequest{})
	check(c.t, err)
	var file []byte
	for part, err := stream.Recv(); err == nil; part, err = stream.Recv() {
		file = append(file, part.Blob...)
	}
	check(c.t, os.WriteFile(path, file, 0o600))
}

func TestAScheduledBackupKeepsThePasswords(t *testing.T) {
	t.Parallel()
	old := operate(t, initSingle(t))
	serveAuth(old, 0).enable()
	old.kill(0)
	check(t, os.Mkdir(filepath.Join(old.Dir, "backups"), 0o700))
	old.Run("serve", "replica-0", "--supervised", "--backup-dir", "backups", "--backup-interval", "1s", "--backup-keep", "1000")
	var files []string
	proctest.Await(t, "a backup", func() bool {
		files, _ = filepath.Glob(filepath.Join(old.Dir, "backups", "[^.]*.backup"))
		return len(files) > 0
	})
	o := operate(t, initSingle(t))
	o.Run("snapshot", "restore", files[0], ".").Expect(0, "Seeded")
	serveAuth(o, 0).wantRights()
}

func TestImportBringsTheUsers(t *testing.T) {
	t.Parallel()
	old := operate(t, initSingle(t))
	serveAuth(old, 0).enable()
	o := operate(t, initSingle(t))
	o.Run("import", ".", "--endpoints", fmt.Sprint("127.0.0.1:", old.port-1), "--user", "root:"+passwordOf("root")).Expect(0, "sets it:\n  app\n")
	etcd := serveAuth(o, 0)
	root := etcd.login("root")
	for _, password := range []string{"", passwordOf("app")} {
		if _, err := etcd.tryLogin("app", password); !errors.Is(err, rpctypes.ErrGRPCAuthFailed) {
			t.Fatalf("a login before the password is set: %v", err)
		}
	}
	check(t, onlyErr(etcd.UserChangePassword(etcd.as(root), &pb.AuthUserChangePasswordRequest{Name: "app", Password: passwordOf("app")})))
	etcd.wantRights()
}

func TestRemovingAKeyShutsOutItsCertificate(t *testing.T) {
	t.Parallel()
	o := operate(t, initSingle(t))
	_, address := o.place()
	o.Run("serve", "replica-0", "--supervised", "--etcd-listen", "https://"+address).AwaitOutput("is serving on")
	o.change("add", "client", "--out", "app")
	dial := func(folder string) authClient {
		own, err := tls.LoadX509KeyPair(certs.Path(filepath.Join(o.Dir, folder), certs.ClientName))
		check(t, err)
		path, _ := certs.Path(filepath.Join(o.Dir, folder), certs.AuthorityName)
		authority, err := os.ReadFile(path)
		check(t, err)
		config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{own}}
		config.RootCAs.AppendCertsFromPEM(authority)
		return dialAuth(t, address, credentials.NewTLS(config))
	}
	app, other := dial("app"), dial("client")
	other.enable()
	app.wantPut("", "a1", nil)
	other.wantPut("", "a1", rpctypes.ErrGRPCPermissionDenied)
	o.change("remove", "app")
	if _, err := app.Put(t.Context(), &pb.PutRequest{Key: []byte("a1")}, grpc.WaitForReady(false)); err == nil {
		t.Error("the certificate still works on its open connection")
	}
	other.wantPut(other.login("app"), "a1", nil)
}

func TestStatusAndAMetricWarnOfAnExpiringCertificate(t *testing.T) {
	t.Parallel()
	o := operate(t, initSingle(t))
	_, address := o.place()
	_, page := o.place()
	o.Run("serve", "replica-0", "--supervised", "--etcd-listen", "https://"+address, "--http-listen", page).AwaitOutput("is serving on")
	wantMetric := func(line string) {
		t.Helper()
		response, err := http.Get("http://" + page + "/metrics")
		check(t, err)
		defer func() { _ = response.Body.Close() }()
		if text, err := io.ReadAll(response.Body); err != nil || !bytes.Contains(text, []byte(line)) {
			t.Errorf("the metrics lack %s: %v", line, err)
		}
	}
	wantMetric(`seemore_certificate_expiring{certificate="authority"} 0`)

	key := o.open("client").Key
	old := &x509.Certificate{Subject: pkix.Name{CommonName: "old"}, NotBefore: time.Now().AddDate(-1, 0, 0), NotAfter: time.Now().AddDate(0, 0, 7)}
	der, err := x509.CreateCertificate(rand.Reader, old, old, key.Public(), key)
	check(t, err)
	path, _ := certs.Path(filepath.Join(o.Dir, "replica-0"), certs.AuthorityName)
	trusted, err := os.ReadFile(path)
	check(t, err)
	check(t, os.WriteFile(path, append(trusted, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...), 0o600))
	wantMetric(`seemore_certificate_expiring{certificate="authority"} 1`)
	wantMetric(`seemore_certificate_expiry_timestamp_seconds{certificate="server"}`)
	o.AwaitStatus("a warning", func(s seemore.ClusterStatus) bool { return s.Replicas[0].CertificateWarning != "" })
	o.native("admin", "status", "--check").Expect(3, `the authority certificate "old" expires`)
}
