//go:build linux

package pagecache

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// Drop writes a file out, and takes it out of the page cache.
func Drop(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close())
}
