//go:build !linux

package usage

import "errors"

// Of reads the kernel's accounts of a process.
func Of(int) (Usage, error) { return Usage{}, errors.New("measuring local processes needs Linux") }
