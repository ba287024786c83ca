package etcdcompat

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/kv"
)

// etcdctlPath builds the etcdctl that go.mod names as a tool.
var etcdctlPath = sync.OnceValue(func() string {
	return strings.TrimSpace(string(ok(exec.Command("go", "tool", "-n", "etcdctl").Output())))
})

type etcdctl struct {
	t         *testing.T
	endpoints []string
}

func (e etcdctl) command(args ...string) *exec.Cmd {
	path := etcdctlPath()
	ctx, cancel := context.WithTimeout(e.t.Context(), 3*time.Minute)
	e.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, path, append([]string{"--endpoints", strings.Join(e.endpoints, ",")}, args...)...)
	cmd.Env = []string{}
	return cmd
}

// expect runs a command and returns the last group of the pattern that its output must match.
func (e etcdctl) expect(pattern, input string, args ...string) string {
	e.t.Helper()
	cmd := e.command(args...)
	cmd.Stdin = strings.NewReader(input)
	output, err := cmd.CombinedOutput()
	match := regexp.MustCompile("(?s)" + pattern).FindSubmatch(output)
	if match == nil || (err != nil) != strings.HasPrefix(pattern, "Error") {
		e.t.Fatalf("etcdctl %q: %v, and the output does not match %q:\n%s", args, err, pattern, output)
	}
	return string(match[len(match)-1])
}

// A session is a command that keeps running.
type session struct {
	t     *testing.T
	cmd   *exec.Cmd
	lines *bufio.Scanner
}

func (e etcdctl) start(args ...string) session {
	cmd := e.command(args...)
	lines := bufio.NewScanner(ok(cmd.StdoutPipe()))
	check(e.t, cmd.Start())
	e.t.Cleanup(func() { _ = cmd.Wait() })
	return session{e.t, cmd, lines}
}

func (s session) expect(prefixes ...string) {
	s.t.Helper()
	for _, prefix := range prefixes {
		if !s.lines.Scan() || !strings.HasPrefix(s.lines.Text(), prefix) {
			s.t.Fatalf("%q printed %q, want %q", s.cmd.Args, s.lines.Text(), prefix)
		}
	}
}

func (s session) interrupt() { check(s.t, s.cmd.Process.Signal(os.Interrupt)) }

func TestEtcdctl(t *testing.T) {
	addresses := startCluster(t, cluster.Lion).addresses
	both, first, second := etcdctl{t, addresses}, etcdctl{t, addresses[:1]}, etcdctl{t, addresses[1:]}

	first.expect("^OK\n$", "", "put", "a", "1")
	second.expect("^a\n1\n$", "", "get", "a")
	both.expect("^SUCCESS\n\nOK\n\nb\n2\n$", "value(\"a\") = \"1\"\n\nput b 2\nget b\n\ndel a\n\n", "txn")
	both.expect("^b\n2\na\n1\n$", "", "get", "", "--prefix", "--order", "DESCEND")
	watcher := second.start("watch", "--prefix", "", "--rev", "3")
	first.expect("^1\n$", "", "del", "a")
	watcher.expect("PUT", "b", "2", "DELETE", "a")
	both.expect("^compacted revision 4\n$", "", "compaction", "4")
	both.expect("Error: etcdserver: mvcc: required revision has been compacted", "", "get", "a", "--rev", "2")

	lease := first.expect(`^lease (\w+) granted with TTL\(600s\)`, "", "lease", "grant", "600")
	both.expect("OK", "", "put", "c", "3", "--lease", lease)
	second.expect(`keepalived with TTL\(600\)`, "", "lease", "keep-alive", "--once", lease)
	second.expect(`remaining\(\d+s\), attached keys\(\[c\]\)`, "", "lease", "timetolive", "--keys", lease)
	both.expect("^found 1 leases\n"+lease, "", "lease", "list")
	both.expect("revoked", "", "lease", "revoke", lease)
	watcher.expect("", "PUT", "c", "3", "DELETE", "c")

	holder := first.start("lock", "l")
	holder.expect("l/")
	waiter := second.start("lock", "l")
	watcher.expect("", "PUT", "l/", "", "PUT", "l/")
	holder.interrupt()
	waiter.expect("l/")

	listener, leader := second.start("elect", "--listen", "e"), first.start("elect", "e", "one")
	leader.expect("e/", "one")
	listener.expect("e/", "one")
	successor := second.start("elect", "e", "two")
	leader.interrupt()
	successor.expect("e/", "two")
	listener.expect("e/", "two")

	first.expect(`"version":"3.7.4".*"leader":\d+.*"version":"3.7.4"`, "", "endpoint", "status", "--cluster", "-w", "json")
	both.expect("is healthy.*is healthy", "", "endpoint", "health")
	hash := first.expect(`^[^,]+, (\d+), `, "", "endpoint", "hashkv", "--rev", "5")
	second.expect(", "+hash+", ", "", "endpoint", "hashkv", "--rev", "5")
	both.expect("replica-0, [^,]+, http://"+addresses[0]+".*replica-1, [^,]+, http://"+addresses[1]+".*replica-5, [^,]+, , false\n$", "", "member", "list")
	both.expect("Finished defragmenting.*Finished defragmenting", "", "defrag")
	both.expect("^$", "", "alarm", "list")
	both.expect("Authentication Status: false", "", "auth", "status")
	both.expect("Error: .*Unimplemented.*`seemore ", "", "member", "remove", "1")

	path := filepath.Join(t.TempDir(), "backup")
	second.expect("Snapshot saved", "", "snapshot", "save", path)
	file, store := ok(os.ReadFile(path)), kv.NewStore()
	check(t, store.Restore(ok(etcdapi.OpenBackup(strings.NewReader(string(file)), int64(len(file))))))
	if value, _, err := kv.NewClient(&unreplicated{store: store}).Get(t.Context(), []byte("b")); string(value) != "2" {
		t.Fatalf("the backup holds %q, %v", value, err)
	}
}
