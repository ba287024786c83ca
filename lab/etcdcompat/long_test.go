//go:build long

package etcdcompat

import (
	"fmt"
	"os"
	"strconv"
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
	// etcdctl paces itself without making up for lost time. If the replicas may take its core,
	// it offers less load than it then expects back.
	for _, process := range []*proctest.Process{p.private[0], p.private[1], p.Replica(2), p.Replica(3), p.Replica(4), p.Replica(5)} {
		for _, thread := range ok(os.ReadDir(fmt.Sprintf("/proc/%d/task", process.PID()))) {
			if err := syscall.Setpriority(syscall.PRIO_PROCESS, ok(strconv.Atoi(thread.Name())), 15); err != nil {
				t.Fatal(err)
			}
		}
	}
	ctl := etcdctl{t, p.addresses}
	for _, load := range []string{"s", "m"} {
		t.Log(load, ctl.expect("(PASS: Throughput.*\nPASS\n)$", "", "check", "perf", "--load", load))
	}
}
