package child

import (
	"os/exec"
	"syscall"
)

// KillWithParent has the kernel kill the process that cmd will start when its parent ends. That
// also reaches a child which is paused, or which ignores its standard input.
func KillWithParent(cmd *exec.Cmd) { attributes(cmd).Pdeathsig = syscall.SIGKILL }
