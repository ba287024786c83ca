package storage

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	iofs "io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// A snapshot's file is:
//
//	header (slot, size, chunk size, CRC-32C of the hashes) | content | hashes
const (
	defaultChunkBytes = 1 << 20
	maxChunkBytes     = 64 << 20

	snapshotSuffix = ".snap"
	draftSuffix    = ".snap.tmp"
)

// Snapshots is a folder of snapshots, at most one for each slot. It is safe
// for concurrent use.
type Snapshots struct {
	fs         FS
	dir        string
	chunkBytes int
	drafts     atomic.Uint64

	// mu hides a renamed snapshot until its name is durable.
	mu sync.RWMutex
}

// OpenSnapshots opens the snapshots in dir and removes unfinished ones; dir is
// created, its parent is not. Digests depend on chunkBytes, so all replicas
// must use the same; zero means 1 MiB.
func OpenSnapshots(fs FS, dir string, chunkBytes int) (*Snapshots, error) {
	if chunkBytes < 0 || chunkBytes > maxChunkBytes {
		return nil, fmt.Errorf("a snapshot chunk of %d bytes is outside the range 0 to %d", chunkBytes, maxChunkBytes)
	}
	names, err := openFolder(fs, dir)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if strings.HasSuffix(name, draftSuffix) {
			if err := fs.Remove(filepath.Join(dir, name)); err != nil {
				return nil, err
			}
		}
	}
	return &Snapshots{fs: fs, dir: dir, chunkBytes: cmp.Or(chunkBytes, defaultChunkBytes)}, nil
}

// List returns the slots of the committed snapshots, lowest first.
func (s *Snapshots) List() ([]uint64, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	names, err := s.fs.List(s.dir)
	return numbersOf(names, snapshotSuffix), err
}

// NewestSnapshot returns the highest slot in a folder of snapshots, without opening that. It is only
// a hint, and zero if the folder cannot be read.
func NewestSnapshot(fs FS, dir string) uint64 {
	names, _ := fs.List(dir) // OpenSnapshots reports it
	return slices.Max(append(numbersOf(names, snapshotSuffix), 0))
}

// Remove durably deletes the snapshot of slot, if there is one. A [Snapshot]
// that is open on it stays readable.
func (s *Snapshots) Remove(slot uint64) error {
	if err := s.fs.Remove(s.path(slot)); err != nil && !errors.Is(err, iofs.ErrNotExist) {
		return err
	}
	return s.fs.SyncDir(s.dir)
}

// Open opens the snapshot of slot, or returns [ErrNotFound]. It verifies the
// manifest; the chunks are verified as they are read.
func (s *Snapshots) Open(slot uint64) (*Snapshot, error) {
	path := s.path(slot)
	s.mu.RLock()
	f, err := s.fs.Open(path)
	s.mu.RUnlock()
	if errors.Is(err, iofs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %s", ErrNotFound, path)
	}
	if err != nil {
		return nil, err
	}
	snapshot := &Snapshot{file: f, path: path}
	if err := snapshot.load(slot); err != nil {
		release(f)
		return nil, err
	}
	return snapshot, nil
}

func (s *Snapshots) path(slot uint64) string {
	return filepath.Join(s.dir, numberedName(slot, snapshotSuffix))
}

// Snapshot is a committed snapshot, open for reading. It is safe for
// concurrent use.
type Snapshot struct {
	file       File
	path       string
	chunkBytes int
	manifest   Manifest
}

func (s *Snapshot) load(slot uint64) error {
	var ownSlot, size, chunkBytes, checksum uint64
	if err := readHeader(s.file, s.path, snapshotMagic, &ownSlot, &size, &chunkBytes, &checksum); err != nil {
		return err
	}
	if ownSlot != slot {
		return damaged(s.path, "the header belongs to slot %d", ownSlot)
	}
	fileSize, err := s.file.Size()
	if err != nil {
		return err
	}
	rest := uint64(fileSize) - sectorBytes
	if chunkBytes == 0 || chunkBytes > maxChunkBytes || size > rest || rest-size != chunkCount(size, chunkBytes)*sha256.Size {
		return damaged(s.path, "a length of %d bytes does not fit the header", fileSize)
	}
	hashes := make([]byte, rest-size)
	if err := readAt(s.file, s.path, hashes, sectorBytes+int64(size)); err != nil {
		return err
	}
	if uint64(crc32.Checksum(hashes, castagnoli)) != checksum {
		return damaged(s.path, "the manifest fails its checksum")
	}
	s.chunkBytes = int(chunkBytes)
	s.manifest, err = ParseManifest(size, hashes)
	return err
}

// Manifest returns a copy of the snapshot's manifest.
func (s *Snapshot) Manifest() Manifest { return s.manifest.clone() }

// ReadChunk returns chunk i after verifying it.
func (s *Snapshot) ReadChunk(i int) ([]byte, error) { return s.readChunk(s.file, i, nil) }

func (s *Snapshot) readChunk(file File, i int, buf []byte) ([]byte, error) {
	if i < 0 || i >= len(s.manifest.Chunks) {
		return nil, fmt.Errorf("%s has %d chunks and no chunk %d", s.path, len(s.manifest.Chunks), i)
	}
	offset, length := s.manifest.chunkSpan(i, s.chunkBytes)
	if cap(buf) < length {
		buf = make([]byte, length)
	}
	buf = buf[:length]
	if err := readAt(file, s.path, buf, offset); err != nil {
		return nil, err
	}
	if sha256.Sum256(buf) != s.manifest.Chunks[i] {
		return nil, damaged(s.path, "the chunk at byte %d fails its checksum", offset)
	}
	return buf, nil
}

// Reader returns a new reader of the content, from its start. It hands out no
// byte of a chunk before it has verified the whole chunk.
func (s *Snapshot) Reader() io.Reader { return &snapshotReader{snapshot: s, file: readOnce(s.file)} }

// Close releases the file.
func (s *Snapshot) Close() error { return s.file.Close() }

type snapshotReader struct {
	snapshot *Snapshot
	file     File
	next     int
	chunk    []byte
	unread   []byte
}

func (r *snapshotReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		if r.next == len(r.snapshot.manifest.Chunks) {
			return 0, io.EOF
		}
		chunk, err := r.snapshot.readChunk(r.file, r.next, r.chunk)
		if err != nil {
			return 0, err
		}
		r.chunk, r.unread = chunk, chunk
		r.next++
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
