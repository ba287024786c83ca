package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore/internal/proctest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestServeNamesWhatStopsIt(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t)
	elsewhere := fmt.Sprintf("127.0.0.1:%d", proctest.FreePorts(t))

	squatter, err := net.Listen("tcp", c.Config.Replicas[0].Address)
	check(t, err)
	c.Run("serve", "replica-0").Expect(75, c.Config.Replicas[0].Address+": address already in use")
	check(t, squatter.Close())

	c.Start(0)
	c.Run("serve", "replica-0", "--listen", elsewhere).Expect(75, "locked")

	check(t, os.Rename(filepath.Join(c.Dir, "replica-2", "replica-2.key"), filepath.Join(c.Dir, "replica-1", "replica-1.key")))
	c.Run("serve", "replica-1").Expect(1, "wrong key")

	check(t, os.Remove(filepath.Join(c.Dir, "replica-3", "data")))
	c.Run("serve", "replica-3").Expect(1, filepath.Join("replica-3", "data"))

	c.Run("serve", "client").Expect(1, "serve needs a replica's folder")
}

func TestListenBindsAnotherAddress(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t)
	elsewhere := fmt.Sprintf("127.0.0.1:%d", proctest.FreePorts(t))
	c.Run("serve", "replica-0", "--listen", elsewhere).AwaitOutput("serving on " + elsewhere)
	conn, err := net.Dial("tcp", elsewhere)
	check(t, err)
	check(t, conn.Close())
}

func TestClientOfAnotherClusterIsShutOut(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t, "--crash", "0", "--byzantine", "0")
	c.Start(0)
	c.Run("init", "other", "--crash", "0", "--byzantine", "0", "--private", c.Config.Replicas[0].Address).Expect(0, "")
	c.Run("put", "k", "v", "--cluster", "other/client", "--timeout", "2s").Expect(1, "belongs to another cluster")
	c.Run("get", "k", "--cluster", "client").Expect(1, "not found")
}
