//go:build !linux

package child

import (
	"errors"
	"os/exec"
)

var errNeedsLinux = errors.New("measuring local processes needs Linux; only --cluster works on this system")

// tieToParent refuses to start a child that could outlive its parent.
func tieToParent(cmd *exec.Cmd) { cmd.Err = errNeedsLinux }

// UsageOf reads the kernel's accounts of a process.
func UsageOf(int) (Usage, error) { return Usage{}, errNeedsLinux }
