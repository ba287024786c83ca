package e2e

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/proctest"
)

func TestPassingTroubleExitsWith75(t *testing.T) {
	t.Parallel()
	c := initSingle(t)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer func() { _ = taken.Close() }()
	for _, flag := range []string{"--listen", "--http-listen", "--etcd-listen"} {
		c.Run("serve", "replica-0", flag, taken.Addr().String()).Expect(75, "address already in use")
		// A name with an empty label fails as an unknown one does, and no name server is asked.
		c.Run("serve", "replica-0", flag, fmt.Sprint("no..name:", proctest.FreePorts(t))).Expect(75, "no such host")
	}
}

func TestAReplicaTellsSystemdAndOutlivesAHangUp(t *testing.T) {
	c := initSingle(t)
	dir, err := os.MkdirTemp("", "notify") // a socket's path must be short
	check(t, err)
	defer func() { _ = os.RemoveAll(dir) }()
	systemd, err := net.ListenPacket("unixgram", filepath.Join(dir, "socket"))
	check(t, err)
	defer func() { _ = systemd.Close() }()
	check(t, systemd.SetDeadline(time.Now().Add(time.Minute)))
	expect := func(want string) {
		message := make([]byte, 64)
		if n, _, err := systemd.ReadFrom(message); err != nil || string(message[:n]) != want {
			t.Fatalf("systemd heard %q, %v; want %s", message[:n], err, want)
		}
	}
	t.Setenv("NOTIFY_SOCKET", systemd.LocalAddr().String())
	replica := c.Run("serve", "replica-0", "--supervised")
	expect("READY=1")
	replica.Signal(syscall.SIGHUP)
	replica.AwaitOutput("ignored SIGHUP")
	c.Run("put", "k", "v", "--cluster", "client").Expect(0, "OK")
	replica.Signal(syscall.SIGTERM)
	expect("STOPPING=1")
	replica.Expect(0, "")
}

func TestVerifyNeedsNoRightToWrite(t *testing.T) {
	t.Parallel()
	c := initSingle(t)
	c.Start(0)
	c.Run("put", "k", "v", "--cluster", "client").Expect(0, "OK")
	c.Kill(0)
	chmod := func(mode fs.FileMode) {
		check(t, filepath.WalkDir(filepath.Join(c.Dir, "replica-0"), func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, mode) }))
	}
	defer chmod(0o700)
	chmod(0o500)
	c.Run("verify", "replica-0").Expect(0, "is intact")

	// This part holds for root too, whom modes do not bind.
	chmod(0o700)
	lock := filepath.Join(c.Dir, "replica-0", "data", "lock")
	check(t, os.Remove(lock))
	c.Run("verify", "replica-0").Expect(0, "is intact")
	if _, err := os.Stat(lock); err == nil {
		t.Error("verify made a lock file")
	}
}

func TestVerifyAndRecoverOnAReadOnlyMount(t *testing.T) {
	t.Parallel()
	old := proctest.Init(t, "--sealed", "--checkpoint-bytes", "200000")
	// The mount is in a namespace that ends with the command.
	const script = `mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && ! touch "$0/file" 2>/dev/null && exec "$@"`
	readOnly := []string{"--map-root-user", "--mount", "sh", "-c", script, old.Dir}
	if out, err := exec.Command("unshare", append(readOnly, "true")...).CombinedOutput(); err != nil {
		t.Skipf("this system gives a test no mounts of its own: %v: %s", err, out)
	}
	old.Start(old.All()...)
	w := startWriters(t, old)
	w.await(t, 200)
	old.Run("snapshot", "save", "backup", "--cluster", "admin").Expect(0, "")
	old.Kill(old.All()...) // under load, so that the logs have tails that a replica would mend
	w.stop()

	fresh := proctest.Init(t, "--crash", "0", "--byzantine", "0", "--sealed")
	run := func(args ...string) *proctest.Process {
		return proctest.SpawnProgram(t, "unshare", fresh.Dir, slices.Concat(readOnly, []string{proctest.Binary(t)}, args)...)
	}
	recovery := "--recovery=" + filepath.Join(old.Dir, "recovery.key")
	run("verify", filepath.Join(old.Dir, "backup"), recovery).Expect(0, "is intact")
	command := []string{"recover", ".", recovery}
	for _, id := range old.All() {
		command = append(command, filepath.Join(old.Dir, fmt.Sprint("replica-", id)))
		run("verify", command[len(command)-1]).Expect(0, "is intact")
	}
	run("serve", command[len(command)-1]).Expect(1, "read-only file system")
	run(command...).Expect(0, "no acknowledged write is lost")
	expectKeys(t, fresh, w.acknowledged(), ownName)
}

func TestTheUnitFitsTheProgram(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile("../../deploy/seemore.service")
	check(t, err)
	setting := func(name string) string {
		_, rest, _ := strings.Cut(string(text), "\n"+name+"=")
		value, _, _ := strings.Cut(rest, "\n")
		return strings.Trim(value, `"`)
	}
	if setting("Type") != "notify" || setting("Restart") != "always" {
		t.Errorf("the unit has Type=%s and Restart=%s", setting("Type"), setting("Restart"))
	}
	c, page := initSingle(t), proctest.Loopback(proctest.FreePorts(t))
	flags := regexp.MustCompile(`127\.0\.0\.1:\d+`).ReplaceAllString(strings.TrimPrefix(setting("Environment"), "SEEMORE_FLAGS="), page)
	command := strings.Fields(strings.NewReplacer("$SEEMORE_FLAGS", flags, "/var/lib/seemore", "replica-0").Replace(setting("ExecStart")))
	restarts := func(p *proctest.Process) bool {
		return !slices.Contains(strings.Fields(setting("RestartPreventExitStatus")), strconv.Itoa(p.Wait()))
	}
	first := c.Run(command[1:]...)
	first.AwaitOutput(page)
	if !restarts(c.Run(command[1:]...)) {
		t.Error("a replica whose predecessor is still leaving would stay down")
	}
	first.Signal(syscall.SIGTERM)
	first.Expect(0, "")
	check(t, os.WriteFile(filepath.Join(c.Dir, "replica-0", "data", "log", "head"), []byte("damaged"), 0o600))
	if restarts(c.Run(command[1:]...)) {
		t.Error("a replica with a damaged disk would be restarted for ever")
	}
}
