package storage

import (
	"errors"
	iofs "io/fs"
	"math"
	"path/filepath"
)

// head says which segments make up the log, so that a missing one is noticed.
// Its file is one sector, overwritten in place. It is not written with every
// group, so on disk synced and size are lower bounds.
type head struct {
	first, last uint64 // last is zero until there is a segment
	synced      uint32 // sectors of the last segment, its header included
	size        int64  // of the last segment's file
}

func (h head) write(f File) error {
	return writeHeader(f, headMagic, h.first, h.last, uint64(h.synced), uint64(h.size))
}

func readHead(f File, path string) (head, error) {
	var first, last, synced, size uint64
	if err := readHeader(f, path, headMagic, &first, &last, &synced, &size); err != nil {
		return head{}, err
	}
	if first == 0 || first > max(last, 1) || last > math.MaxInt64 || synced > math.MaxUint32 || size > math.MaxInt64 {
		return head{}, damaged(path, "the header contradicts itself")
	}
	return head{first: first, last: last, synced: uint32(synced), size: int64(size)}, nil
}

// createHead starts an empty log. The rename keeps a crash from leaving half a head.
func createHead(fs FS, dir string) error {
	path := filepath.Join(dir, headName)
	draft := path + ".new"
	if err := fs.Remove(draft); err != nil && !errors.Is(err, iofs.ErrNotExist) {
		return err
	}
	f, err := fs.Create(draft)
	if err != nil {
		return err
	}
	defer release(f)
	if err := (head{first: 1}).write(f); err != nil {
		return err
	}
	if err := fs.Rename(draft, path); err != nil {
		return err
	}
	return fs.SyncDir(dir)
}
