package node

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"runtime"
	"time"

	"github.com/seemore-smr/seemore/internal/pace"
)

// watchLoad tells the core how busy this replica is: the machine as a whole where the system
// says so, and at least this process's use of the cores that it may have.
func (n *Node) watchLoad(interval time.Duration) {
	process, machine := n.processUse(), machineUse()
	for pace.Sleep(n.ctx, interval); n.ctx.Err() == nil; pace.Sleep(n.ctx, interval) {
		nextProcess, nextMachine := n.processUse(), machineUse()
		percent := max(nextProcess.percentSince(process), nextMachine.percentSince(machine))
		process, machine = nextProcess, nextMachine
		n.post(func() { n.core.SetLoad(percent) })
	}
}

// cpuUse is two running totals in any one unit. The zero value means unknown.
type cpuUse struct{ busy, total float64 }

func (u cpuUse) percentSince(before cpuUse) uint8 {
	if u.total <= before.total || before.total == 0 {
		return 0
	}
	return uint8(min(max(100*(u.busy-before.busy)/(u.total-before.total), 0), 100))
}

func (n *Node) processUse() cpuUse {
	return cpuUse{processTime().Seconds() / float64(runtime.GOMAXPROCS(0)), n.now().Seconds()}
}

func machineUse() cpuUse {
	stat, err := os.Open("/proc/stat")
	if err != nil {
		return cpuUse{}
	}
	defer func() { _ = stat.Close() }()
	return parseProcStat(stat)
}

func parseProcStat(stat io.Reader) cpuUse {
	var user, nice, system, idle, waiting, irq, softIRQ, stolen float64
	_, err := fmt.Fscanf(bufio.NewReader(stat), "cpu %f %f %f %f %f %f %f %f", &user, &nice, &system, &idle, &waiting, &irq, &softIRQ, &stolen)
	if err != nil {
		return cpuUse{}
	}
	// Work of low priority gives way to the replica, so it is no load.
	busy := user + system + irq + softIRQ + stolen
	return cpuUse{busy, busy + nice + idle + waiting}
}
