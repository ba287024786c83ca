package memfs

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
)

// The errors of injected faults.
var (
	ErrInjected = errors.New("injected input/output error")
	ErrFull     = errors.New("no space left on device")
)

// Kill ends the process and leaves the machine running: handles stop working,
// locks are released, and FailAt and FailSync are disarmed. Unsynced data
// stays visible, and stays unsynced.
func (m *FS) Kill() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.kill()
}

func (m *FS) kill() {
	m.life++
	clear(m.locks)
	m.failAt, m.failSync = 0, false
}

// Crash cuts the power. Beyond what Kill does, each unsynced sector and each
// unsynced change to a folder survives or not, whatever their order was.
func (m *FS) Crash(seed uint64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.kill()
	m.root.crash(newDice(seed))
}

// FailAt makes the nth change from now, counting from one, and all later ones
// fail with [ErrInjected] and do nothing, until Kill or Crash. Followed by one
// of those, it is a crash in the middle of a call. A change is a write, sync,
// create, mkdir, rename, remove or lock. Zero disarms it.
func (m *FS) FailAt(n int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.failAt = 0
	if n > 0 {
		m.failAt = m.operations + n
	}
}

// Operations returns the number of changes that have been attempted.
func (m *FS) Operations() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.operations
}

func (m *FS) count() error {
	m.operations++
	if m.failAt > 0 && m.operations >= m.failAt {
		return ErrInjected
	}
	return nil
}

// FailSync makes the next sync of a file fail with [ErrInjected], as on Linux:
// the sectors that missed the disk stay readable until a Crash, and later
// syncs succeed without writing them.
func (m *FS) FailSync() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.failSync = true
}

// SetCapacity limits the bytes in all files; zero lifts the limit. A write
// that would pass it is cut short and fails with [ErrFull].
func (m *FS) SetCapacity(bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.capacity = bytes
}

// Used returns the bytes in all files.
func (m *FS) Used() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.root.used()
}

// fits returns how much of a write the disk has room for. Space comes in sectors.
func (m *FS) fits(n *node, offset int64, length int) int {
	if m.capacity == 0 {
		return length
	}
	size := int64(len(n.cache))
	limit := max(size, (size+m.capacity-m.root.used())/sectorBytes*sectorBytes)
	return int(min(max(limit-offset, 0), int64(length)))
}

// FlipBit inverts one synced bit of a file, on the disk and in the cache.
func (m *FS) FlipBit(name string, bit int64) error {
	return m.look("flip", name, func() error {
		n, err := m.file(name)
		if err != nil {
			return err
		}
		if bit < 0 || bit/8 >= int64(len(n.disk)) {
			return fmt.Errorf("bit %d is outside the %d synced bytes", bit, len(n.disk))
		}
		n.disk[bit/8] ^= 1 << (bit % 8)
		n.cache[bit/8] ^= 1 << (bit % 8)
		return nil
	})
}

// Files returns the paths of all files, sorted within each folder.
func (m *FS) Files() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.root.files("", nil)
}

func (n *node) files(prefix string, paths []string) []string {
	if !n.isFolder() {
		return append(paths, prefix)
	}
	for _, name := range slices.Sorted(maps.Keys(n.names)) {
		paths = n.names[name].files(path.Join(prefix, name), paths)
	}
	return paths
}

// ReadFile returns a copy of a file's content.
func (m *FS) ReadFile(name string) (data []byte, err error) {
	err = m.look("read", name, func() error {
		n, err := m.file(name)
		if err == nil {
			data = slices.Clone(n.cache)
		}
		return err
	})
	return data, err
}

// WriteFile creates or replaces a file, and syncs it and its folder.
func (m *FS) WriteFile(name string, data []byte) error {
	return m.change("write", name, func(dir *node, base string) error {
		dir.link(base, &node{cache: slices.Clone(data), disk: slices.Clone(data)})
		dir.syncNames()
		return nil
	})
}

// Wipe does what Kill does and durably empties the folder dir, which stays.
func (m *FS) Wipe(dir string) error {
	return m.look("wipe", dir, func() error {
		n := m.find(dir)
		if n == nil || !n.isFolder() {
			return fs.ErrNotExist
		}
		m.kill()
		*n = *newFolder()
		return nil
	})
}

// Clone returns an independent copy, unsynced changes included, with no
// handles, locks or armed faults.
func (m *FS) Clone() *FS {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &FS{root: m.root.clone(map[*node]*node{}), locks: map[*node]bool{}, capacity: m.capacity}
}
