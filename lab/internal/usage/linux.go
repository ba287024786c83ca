//go:build linux

package usage

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Of reads the kernel's accounts of a process.
func Of(pid int) (Usage, error) {
	// The process's CPU clock, as clock_getcpuclockid names it. /proc counts only in ticks of 10 ms.
	var cpu unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|2), &cpu); err != nil {
		return Usage{}, fmt.Errorf("the CPU clock of process %d: %w", pid, err)
	}
	counts := make(map[string]int64)
	for _, file := range []string{"io", "status"} {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
		if err != nil {
			return Usage{}, err
		}
		for line := range strings.Lines(string(text)) {
			if fields := strings.Fields(line); len(fields) > 1 {
				counts[fields[0]], _ = strconv.ParseInt(fields[1], 10, 64) // the lines used below hold numbers
			}
		}
	}
	return Usage{
		CPU:  time.Duration(cpu.Nano()),
		Read: counts["rchar:"], Written: counts["wchar:"], Disk: counts["write_bytes:"], ResidentBytes: counts["VmRSS:"] << 10,
		PeakResidentBytes: counts["VmHWM:"] << 10,
	}, nil
}
