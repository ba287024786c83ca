//go:build !linux

package child

import "os/exec"

// KillWithParent does nothing, since only Linux offers it.
func KillWithParent(*exec.Cmd) {}
