package e2e

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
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
