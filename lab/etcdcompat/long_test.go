//go:build long

package etcdcompat

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/seemore-smr/seemore/internal/proctest"
)

func TestMain(m *testing.M) { proctest.Main(m) }

// processes is a cluster of six real processes, with the etcd API on the two private ones.
type processes struct {
	*proctest.Cluster
	addresses []string
	private   [2]*proctest.Process
}

func startProcesses(t *testing.T) *processes {
	// etcdctl is built in this module, and seemore in its own.
	etcdctlPath()
	t.Chdir("../..")
	p, port := &processes{Cluster: proctest.Init(t)}, proctest.FreePorts(t)
	for id := range p.private {
		p.addresses = append(p.addresses, fmt.Sprint("127.0.0.1:", port+id))
		p.startPrivate(id)
	}
	p.Start(2, 3, 4, 5)
	p.Status()
	return p
}

func (p *processes) startPrivate(id int) {
	p.private[id] = p.Run("serve", fmt.Sprint("replica-", id), "--supervised", "--etcd-listen", p.addresses[id])
	p.private[id].AwaitOutput("is serving on")
}

func (p *processes) killPrimary() (id int) {
	id = p.Status().Primary
	p.private[id].Signal(syscall.SIGKILL)
	p.private[id].Wait()
	return id
}

// Each load runs for a minute, and etcdctl judges the times itself.
func TestEtcdctlCheckPerf(t *testing.T) {
	p := startProcesses(t)
	ctl := etcdctl{t, p.addresses}
	for _, load := range []string{"s", "m"} {
		t.Log(load, ctl.expect("(PASS: Throughput.*\nPASS\n)$", "", "check", "perf", "--load", load))
	}
}
