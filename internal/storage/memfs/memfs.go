// Package memfs is an in-memory [storage.FS] that fails the way disks do. It
// is for tests and the simulator, and is deterministic: the same calls and
// seeds give the same bytes.
//
// Every file and folder exists twice, as the page cache shows it and as the
// disk holds it. A sync copies the first to the second, and [FS.Crash] copies
// a random part and then forgets the cache.
package memfs

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/seemore-smr/seemore/internal/storage"
)

// FS is an in-memory file system. Absolute and relative paths start at the
// same root. It is safe for concurrent use.
type FS struct {
	mu    sync.Mutex
	root  *node
	life  uint64 // counts Kill and Crash; a handle works in its own life only
	locks map[*node]bool

	operations int
	failAt     int // the first operation to fail, or zero
	failSync   bool
	capacity   int64 // zero: no limit
}

var _ storage.FS = (*FS)(nil)

// New returns a file system that durably holds these folders and their parents.
func New(folders ...string) *FS {
	m := &FS{root: newFolder(), locks: map[*node]bool{}}
	for _, folder := range folders {
		dir := m.root
		for name := range strings.SplitSeq(clean(folder), "/") {
			if name == "" {
				continue
			}
			if dir.names[name] == nil {
				dir.link(name, newFolder())
				dir.syncNames()
			}
			dir = dir.names[name]
		}
	}
	return m
}

func clean(name string) string { return path.Clean("/" + name)[1:] }

func (m *FS) find(name string) *node {
	n := m.root
	for part := range strings.SplitSeq(clean(name), "/") {
		if n != nil && part != "" {
			n = n.names[part]
		}
	}
	return n
}

// parent returns the folder that holds name, and the name within it.
func (m *FS) parent(name string) (*node, string, error) {
	dirName, base := path.Split(clean(name))
	dir := m.find(dirName)
	if dir == nil || !dir.isFolder() {
		return nil, "", fs.ErrNotExist
	}
	return dir, base, nil
}

// look runs an operation that changes nothing on disk.
func (m *FS) look(op, name string, do func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := do(); err != nil {
		return &fs.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

// change runs an operation on the folder that holds name.
func (m *FS) change(op, name string, do func(dir *node, base string) error) error {
	return m.look(op, name, func() error {
		if err := m.count(); err != nil {
			return err
		}
		dir, base, err := m.parent(name)
		if err != nil {
			return err
		}
		return do(dir, base)
	})
}

func (m *FS) add(op, name string, n *node) error {
	return m.change(op, name, func(dir *node, base string) error {
		if base == "" || dir.names[base] != nil {
			return fs.ErrExist
		}
		dir.link(base, n)
		return nil
	})
}

// Create implements [storage.FS].
func (m *FS) Create(name string) (storage.File, error) {
	if err := m.add("create", name, &node{}); err != nil {
		return nil, err
	}
	return m.Open(name)
}

// Mkdir implements [storage.FS].
func (m *FS) Mkdir(dir string) error { return m.add("mkdir", dir, newFolder()) }

// Open implements [storage.FS].
func (m *FS) Open(name string) (storage.File, error) {
	var f storage.File
	err := m.look("open", name, func() error {
		n, err := m.file(name)
		if err == nil {
			f = &handle{fs: m, node: n, name: name, life: m.life}
		}
		return err
	})
	return f, err
}

func (m *FS) file(name string) (*node, error) {
	n := m.find(name)
	if n == nil {
		return nil, fs.ErrNotExist
	}
	if n.isFolder() {
		return nil, errors.New("is a folder")
	}
	return n, nil
}

// Rename implements [storage.FS].
func (m *FS) Rename(from, to string) error {
	return m.change("rename", from, func(dir *node, base string) error {
		n := dir.names[base]
		if n == nil {
			return fs.ErrNotExist
		}
		toDir, toBase, err := m.parent(to)
		if err != nil || toDir != dir {
			return errors.New("the new name is in another folder")
		}
		delete(dir.names, base)
		dir.link(toBase, n)
		return nil
	})
}

// Remove implements [storage.FS].
func (m *FS) Remove(name string) error {
	return m.change("remove", name, func(dir *node, base string) error {
		n, err := m.file(name)
		if err != nil {
			return err
		}
		delete(dir.names, base)
		dir.links = append(dir.links, link{node: n})
		return nil
	})
}

// List implements [storage.FS].
func (m *FS) List(dir string) ([]string, error) {
	var names []string
	err := m.look("list", dir, func() error {
		n := m.find(dir)
		if n == nil || !n.isFolder() {
			return fs.ErrNotExist
		}
		names = slices.Sorted(maps.Keys(n.names))
		return nil
	})
	return names, err
}

// SyncDir implements [storage.FS].
func (m *FS) SyncDir(dir string) error {
	return m.change("sync", dir, func(*node, string) error {
		n := m.find(dir)
		if n == nil || !n.isFolder() {
			return fs.ErrNotExist
		}
		n.syncNames()
		return nil
	})
}

// Lock implements [storage.FS].
func (m *FS) Lock(name string) (io.Closer, error) {
	if err := m.add("lock", name, &node{}); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	n, err := m.file(name)
	if err != nil {
		return nil, &fs.PathError{Op: "lock", Path: name, Err: err}
	}
	if m.locks[n] {
		return nil, storage.ErrLocked
	}
	m.locks[n] = true
	return &handle{fs: m, node: n, name: name, life: m.life, locked: true}, nil
}

type handle struct {
	fs     *FS
	node   *node
	name   string
	life   uint64
	closed bool
	locked bool
}

func (h *handle) use(op string, do func() error) error {
	return h.fs.look(op, h.name, func() error {
		if h.closed || h.life != h.fs.life {
			return fs.ErrClosed
		}
		return do()
	})
}

func (h *handle) ReadAt(p []byte, offset int64) (n int, err error) {
	err = h.use("read", func() error {
		if offset < 0 {
			return fs.ErrInvalid
		}
		n = copy(p, h.node.cache[min(offset, int64(len(h.node.cache))):])
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (h *handle) WriteAt(p []byte, offset int64) (n int, err error) {
	err = h.use("write", func() error {
		if offset < 0 {
			return fs.ErrInvalid
		}
		if err := h.fs.count(); err != nil {
			return err
		}
		n = h.fs.fits(h.node, offset, len(p))
		h.node.write(p[:n], int(offset))
		if n < len(p) {
			return ErrFull
		}
		return nil
	})
	return n, err
}

func (h *handle) Sync() error {
	return h.use("sync", func() error {
		if err := h.fs.count(); err != nil {
			return err
		}
		if h.fs.failSync {
			h.fs.failSync = false
			h.node.tear(newDice(uint64(h.fs.operations)))
			return ErrInjected
		}
		h.node.syncData()
		return nil
	})
}

func (h *handle) Size() (size int64, err error) {
	err = h.use("stat", func() error {
		size = int64(len(h.node.cache))
		return nil
	})
	return size, err
}

func (h *handle) Close() error {
	return h.use("close", func() error {
		h.closed = true
		if h.locked {
			delete(h.fs.locks, h.node)
		}
		return nil
	})
}
