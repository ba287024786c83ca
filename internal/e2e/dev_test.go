package e2e

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"strconv"
	"syscall"
	"testing"

	"github.com/seemore-smr/seemore/internal/dev"
	"github.com/seemore-smr/seemore/internal/proctest"
)

// anyEtcdPort keeps dev away from port 2379, which is not the tests' to use.
const anyEtcdPort = "--etcd-listen=127.0.0.1:0"

var devRow = regexp.MustCompile(`(?m)^\d+ +\w+ +(\S+) +(\d+)$`)

// startDev returns a running dev, and the addresses and process ids that it printed.
func startDev(t *testing.T, dir string, flags ...string) (p *proctest.Process, addresses []string, pids []int) {
	t.Helper()
	p = proctest.Spawn(t, dir, append([]string{"dev", anyEtcdPort}, flags...)...)
	p.AwaitOutput("Ready.")
	for _, row := range devRow.FindAllStringSubmatch(p.Output(), -1) {
		pid, err := strconv.Atoi(row[2])
		check(t, err)
		addresses, pids = append(addresses, row[1]), append(pids, pid)
	}
	if len(pids) != 6 {
		t.Fatalf("dev listed %d replicas", len(pids))
	}
	return p, addresses, pids
}

func TestDevLifeCycle(t *testing.T) {
	t.Parallel()
	dir, port := t.TempDir(), strconv.Itoa(proctest.FreePorts(t))
	run := func(args ...string) *proctest.Process { return proctest.Spawn(t, dir, args...) }

	first, addresses, pids := startDev(t, dir, "--base-port", port)
	run("put", "greeting", "hello").Expect(0, "OK")
	run("dev", anyEtcdPort).Expect(1, "already running?")

	check(t, syscall.Kill(pids[0], syscall.SIGKILL))
	first.AwaitOutput("Replica 0 is down")
	run("put", "after", "failover").Expect(0, "OK")
	check(t, dev.CheckFree(addresses[:1]))

	first.Signal(syscall.SIGINT)
	first.Expect(0, "The data stays")
	check(t, dev.CheckFree(addresses))

	run("dev", anyEtcdPort, "--byzantine", "2").Expect(1, "made with another --byzantine")
	second, _, _ := startDev(t, dir, "--base-port", port)
	run("get", "greeting").Expect(0, "hello\n")
	run("get", "after").Expect(0, "failover\n")

	second.Signal(syscall.SIGKILL)
	proctest.Await(t, "the orphans to stop", func() bool { return dev.CheckFree(addresses) == nil })
}

func TestDevWithLocalCommitWritesWithoutThePublicCloud(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p, _, pids := startDev(t, dir, "--base-port", strconv.Itoa(proctest.FreePorts(t)), "--local-commit", "--sealed")
	p.AwaitOutput("The cluster is sealed")
	p.AwaitOutput("Local commit is on.")
	// A cluster's first view needs the public replicas.
	proctest.Spawn(t, dir, "put", "first", "write").Expect(0, "OK")
	for id := 2; id < len(pids); id++ {
		check(t, syscall.Kill(pids[id], syscall.SIGKILL))
		p.AwaitOutput(fmt.Sprintf("Replica %d is down", id))
	}
	proctest.Spawn(t, dir, "put", "greeting", "hello").Expect(0, "OK")
}

func TestDevMakesNothingOnTakenPorts(t *testing.T) {
	t.Parallel()
	dir, port := t.TempDir(), proctest.FreePorts(t)
	squatter, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port+3))
	check(t, err)
	defer func() { _ = squatter.Close() }()
	proctest.Spawn(t, dir, "dev", anyEtcdPort, "--base-port", strconv.Itoa(port)).Expect(1, "address already in use; choose other ports with --base-port")
	if entries, err := os.ReadDir(dir); err != nil || len(entries) > 0 {
		t.Errorf("dev left %v, %v", entries, err)
	}
}

func TestDevStopsTheRestIfOneCannotStart(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t)
	check(t, os.Remove(c.Dir+"/replica-3/data"))
	c.Run("dev", anyEtcdPort, ".").Expect(1, "replica 3 did not start: ")
	for _, r := range c.Config.Replicas {
		check(t, dev.CheckFree([]string{r.Address}))
	}
}
