//go:build !linux

package slowdisk

import (
	"os/exec"

	"github.com/seemore-smr/seemore/internal/child"
)

// Start returns [ErrUnsupported].
func (*Disk) Start(*exec.Cmd) (*child.Process, error) { return nil, ErrUnsupported }
