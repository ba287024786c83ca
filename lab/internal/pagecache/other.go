//go:build !linux

package pagecache

import "errors"

// Drop needs Linux.
func Drop(string) error { return errors.ErrUnsupported }
