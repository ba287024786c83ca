//go:build long

package etcdcompat

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/seemore-smr/seemore/internal/proctest"
)

// patroniTTL is the shortest life that Patroni allows its leader key.
const patroniTTL = 20 * time.Second

// Without use_proxies, Patroni 3.0 lists the members before it logs in, which etcd 3.7 refuses too.
const patroniConfig = `scope: pair
name: %[1]s
etcd3: {hosts: "%[2]s", username: patroni, password: secret, use_proxies: true}
restapi: {listen: "127.0.0.1:%[3]d", connect_address: "127.0.0.1:%[3]d"}
watchdog: {mode: "off"}
bootstrap:
  dcs: {ttl: %[7]d, loop_wait: 2, retry_timeout: 8}
  initdb: [no-sync, {auth: trust}]
postgresql:
  listen: "127.0.0.1:%[4]d"
  connect_address: "127.0.0.1:%[4]d"
  data_dir: %[5]s/data
  bin_dir: %[6]s
  pgpass: %[5]s/pgpass
  parameters: {unix_socket_directories: %[5]s}
  authentication:
    superuser: {username: postgres}
    replication: {username: replicator, password: test}
`

// A database is one Patroni and its PostgreSQL.
type database struct {
	t         *testing.T
	name, dir string
	port      int
	patroni   *exec.Cmd
}

func startDatabase(t *testing.T, name string, endpoints []string) *database {
	binaries := ok(filepath.Glob("/usr/lib/postgresql/*/bin/initdb"))
	if _, err := exec.LookPath("patroni"); err != nil || len(binaries) == 0 {
		t.Fatal("this test needs: apt-get install patroni python3-etcd postgresql")
	}
	// t.TempDir is inside a folder that another user cannot enter.
	d := &database{t: t, name: name, dir: ok(os.MkdirTemp("", "patroni-")), port: proctest.FreePorts(t)}
	t.Cleanup(func() { check(t, os.RemoveAll(d.dir)) })
	config := fmt.Sprintf(patroniConfig, name, strings.Join(endpoints, ","), d.port+1, d.port, d.dir, filepath.Dir(binaries[0]), patroniTTL/time.Second)
	log := ok(os.Create(filepath.Join(d.dir, "log")))
	defer func() { _ = log.Close() }()
	d.patroni = exec.Command("patroni")
	d.patroni.Dir, d.patroni.Stdout, d.patroni.Stderr = d.dir, log, log
	d.patroni.Env = []string{"PATH=/usr/bin:/bin", "HOME=" + d.dir, "PATRONI_CONFIGURATION=" + config}
	if os.Geteuid() == 0 {
		// PostgreSQL refuses to run as root.
		account := ok(user.Lookup("postgres"))
		uid, gid := ok(strconv.Atoi(account.Uid)), ok(strconv.Atoi(account.Gid))
		check(t, os.Chown(d.dir, uid, gid))
		d.patroni.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
	}
	check(t, d.patroni.Start())
	t.Cleanup(func() {
		if d.crash(); t.Failed() {
			t.Logf("%s:\n%s", name, d.log())
		}
	})
	return d
}

func (d *database) log() string { return string(ok(os.ReadFile(filepath.Join(d.dir, "log")))) }

// crash ends both processes without giving Patroni a chance to release its leader key.
func (d *database) crash() {
	_ = d.patroni.Process.Kill()
	_ = d.patroni.Wait()
	pidFile := filepath.Join(d.dir, "data", "postmaster.pid")
	if text, err := os.ReadFile(pidFile); err == nil {
		pid, _, _ := strings.Cut(string(text), "\n")
		check(d.t, syscall.Kill(ok(strconv.Atoi(pid)), syscall.SIGQUIT))
		proctest.Await(d.t, "PostgreSQL to stop", func() bool { return errOf(os.Stat(pidFile)) != nil })
	}
}

func errOf[T any](_ T, err error) error { return err }

func (d *database) await(query, want string) {
	d.t.Helper()
	proctest.Await(d.t, fmt.Sprintf("%q from %s", query, d.name), func() bool {
		output, err := exec.Command("psql", "-XAtq", "-h", "127.0.0.1", "-p", strconv.Itoa(d.port), "-U", "postgres", "-c", query).Output()
		time.Sleep(200 * time.Millisecond)
		return err == nil && strings.TrimSpace(string(output)) == want
	})
}

func TestPatroni(t *testing.T) {
	replicas := startProcesses(t)
	ctl := etcdctl{t, replicas.addresses}
	for _, command := range []string{
		"user add root:root", "user add patroni:secret", "role add patroni", "user grant-role patroni patroni",
		"role grant-permission patroni readwrite /service/ --prefix", "auth enable",
	} {
		ctl.expect("", "", strings.Fields(command)...)
	}
	leaderKey := func(via int) string {
		s := &side{conn: dial(t, replicas.addresses[via])}
		s.token = ok(pb.NewAuthClient(s.conn).Authenticate(t.Context(), &pb.AuthenticateRequest{Name: "root", Password: "root"})).Token
		response := ok(pb.NewKVClient(s.conn).Range(s.context(t), &pb.RangeRequest{Key: []byte("/service/pair/leader")}))
		for _, kv := range response.Kvs {
			return fmt.Sprintf("%s since revision %d", kv.Value, kv.CreateRevision)
		}
		return "nobody"
	}
	first := startDatabase(t, "first", replicas.addresses)
	first.await("create table t as select 1 as n", "")
	second := startDatabase(t, "second", replicas.addresses)
	second.await("select sum(n) from t", "1")
	leader := leaderKey(0)

	// Whichever replica Patroni talks to, one of the two rounds kills it.
	for range 2 {
		dead := replicas.killPrimary()
		time.Sleep(patroniTTL + 5*time.Second)
		if now := leaderKey(1 - dead); now != leader || !strings.HasPrefix(now, "first") || strings.Contains(first.log(), "demot") {
			t.Fatalf("with replica %d dead the leader is %s; it was %s", dead, now, leader)
		}
		replicas.startPrivate(dead)
		replicas.AwaitConverged()
	}

	first.await("insert into t values (2)", "")
	second.await("select sum(n) from t", "3")
	first.crash()
	second.await("insert into t values (4)", "")
	second.await("select sum(n) from t", "7")
	if now := leaderKey(0); !strings.HasPrefix(now, "second") {
		t.Fatalf("after the failover the leader is %s", now)
	}
}
