package storage

import (
	"crypto/sha256"
	"fmt"
	"hash"
	"hash/crc32"
	"path/filepath"
)

const (
	// draftSyncBytes bounds a snapshot's dirty pages, and with them how long
	// the log's next sync can queue behind it.
	draftSyncBytes = 2 << 20

	writerBufferBytes = 256 << 10
)

// draft is a snapshot under a temporary name.
type draft struct {
	store    *Snapshots
	slot     uint64
	path     string
	file     File // nil once committed or aborted
	unsynced int
	err      error // once set, nothing more is written
}

func (s *Snapshots) newDraft(slot uint64) (*draft, error) {
	path := filepath.Join(s.dir, numberedName(slot, fmt.Sprintf("-%d%s", s.drafts.Add(1), draftSuffix)))
	f, err := s.fs.Create(path)
	if err != nil {
		return nil, err
	}
	return &draft{store: s, slot: slot, path: path, file: f}, nil
}

func (d *draft) write(b []byte, offset int64) error {
	if d.err != nil || len(b) == 0 {
		return d.err
	}
	_, d.err = d.file.WriteAt(b, offset)
	if d.unsynced += len(b); d.err == nil && d.unsynced >= draftSyncBytes {
		d.unsynced, d.err = 0, d.file.Sync()
		// Few snapshots are ever read, and this one would take the size of the state in memory again.
		uncache(d.file)
	}
	return d.err
}

// commit finishes the draft whether it succeeds or not.
func (d *draft) commit(m Manifest) error {
	defer d.abort()
	hashes := m.Bytes()
	if err := d.write(hashes, sectorBytes+int64(m.Size)); err != nil {
		return err
	}
	s := d.store
	checksum := uint64(crc32.Checksum(hashes, castagnoli))
	if err := writeHeader(d.file, snapshotMagic, d.slot, m.Size, uint64(s.chunkBytes), checksum); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.fs.Rename(d.path, s.path(d.slot)); err != nil {
		return err
	}
	d.close()
	return s.fs.SyncDir(s.dir)
}

func (d *draft) abort() {
	if d.file != nil {
		d.close()
		_ = d.store.fs.Remove(d.path) // if it stays, the next OpenSnapshots removes it
	}
}

func (d *draft) close() {
	release(d.file)
	d.file, d.err = nil, fmt.Errorf("snapshot of slot %d: %w", d.slot, ErrClosed)
}

// SnapshotWriter streams a new snapshot to disk. One goroutine uses it at a time.
type SnapshotWriter struct {
	draft    *draft
	manifest Manifest // of the bytes that have left buf
	hash     hash.Hash
	buf      []byte
}

// Create starts a snapshot of slot. End it with Commit or Abort.
func (s *Snapshots) Create(slot uint64) (*SnapshotWriter, error) {
	d, err := s.newDraft(slot)
	if err != nil {
		return nil, err
	}
	return &SnapshotWriter{draft: d, hash: sha256.New()}, nil
}

// Write adds to the content. After an error, Commit fails too.
func (w *SnapshotWriter) Write(p []byte) (int, error) {
	n := 0
	for n < len(p) && w.draft.err == nil {
		take := min(len(p)-n, writerBufferBytes-len(w.buf))
		w.buf = append(w.buf, p[n:n+take]...)
		if len(w.buf) == writerBufferBytes {
			if err := w.flush(); err != nil {
				return n, err
			}
		}
		n += take
	}
	return n, w.draft.err
}

func (w *SnapshotWriter) flush() error {
	if err := w.draft.write(w.buf, sectorBytes+int64(w.manifest.Size)); err != nil {
		return err
	}
	chunkBytes := uint64(w.draft.store.chunkBytes)
	for rest := w.buf; len(rest) > 0; {
		n := min(uint64(len(rest)), chunkBytes-w.manifest.Size%chunkBytes)
		w.hash.Write(rest[:n])
		rest = rest[n:]
		if w.manifest.Size += n; w.manifest.Size%chunkBytes == 0 {
			w.endChunk()
		}
	}
	w.buf = w.buf[:0]
	return nil
}

func (w *SnapshotWriter) endChunk() {
	w.manifest.Chunks = append(w.manifest.Chunks, [32]byte(w.hash.Sum(nil)))
	w.hash.Reset()
}

// Commit makes the snapshot durable and visible in one step, replacing any of
// the same slot. It finishes the writer, even if it fails.
func (w *SnapshotWriter) Commit() (Manifest, error) {
	if err := w.flush(); err != nil {
		w.Abort()
		return Manifest{}, err
	}
	if w.manifest.Size%uint64(w.draft.store.chunkBytes) != 0 {
		w.endChunk()
	}
	if err := w.draft.commit(w.manifest); err != nil {
		return Manifest{}, err
	}
	return w.manifest, nil
}

// Abort throws the snapshot away. After Commit it does nothing.
func (w *SnapshotWriter) Abort() { w.draft.abort() }

// SnapshotReceiver assembles a snapshot from chunks that others send. One
// goroutine uses it at a time.
type SnapshotReceiver struct {
	draft    *draft
	manifest Manifest
	have     []bool
	missing  int
}

// Receive starts a snapshot of slot whose content must match m. End it with
// Commit or Abort. It returns [ErrMismatch] if m's size and hashes disagree.
func (s *Snapshots) Receive(slot uint64, m Manifest) (*SnapshotReceiver, error) {
	if want := chunkCount(m.Size, uint64(s.chunkBytes)); want != uint64(len(m.Chunks)) {
		return nil, fmt.Errorf("%w: %d bytes make %d chunks, not %d", ErrMismatch, m.Size, want, len(m.Chunks))
	}
	d, err := s.newDraft(slot)
	if err != nil {
		return nil, err
	}
	return &SnapshotReceiver{draft: d, manifest: m.clone(), have: make([]bool, len(m.Chunks)), missing: len(m.Chunks)}, nil
}

// WriteChunk stores chunk i. Chunks may come in any order, and more than once.
// A wrong one gets [ErrMismatch] and leaves the receiver as it was.
func (r *SnapshotReceiver) WriteChunk(i int, data []byte) error {
	if r.draft.err != nil {
		return r.draft.err
	}
	if i < 0 || i >= len(r.have) {
		return fmt.Errorf("%w: there is no chunk %d among %d", ErrMismatch, i, len(r.have))
	}
	offset, length := r.manifest.chunkSpan(i, r.draft.store.chunkBytes)
	if len(data) != length || sha256.Sum256(data) != r.manifest.Chunks[i] {
		return fmt.Errorf("%w: chunk %d has the wrong length or hash", ErrMismatch, i)
	}
	if r.have[i] {
		return nil
	}
	if err := r.draft.write(data, offset); err != nil {
		return err
	}
	r.have[i] = true
	r.missing--
	return nil
}

// Missing returns the number of chunks that have yet to be written.
func (r *SnapshotReceiver) Missing() int { return r.missing }

// Commit is like [SnapshotWriter.Commit], except that while chunks are missing
// it fails and leaves the receiver open.
func (r *SnapshotReceiver) Commit() error {
	if r.missing > 0 && r.draft.err == nil {
		return fmt.Errorf("snapshot of slot %d still lacks %d of %d chunks", r.draft.slot, r.missing, len(r.have))
	}
	return r.draft.commit(r.manifest)
}

// Abort throws the snapshot away. After Commit it does nothing.
func (r *SnapshotReceiver) Abort() { r.draft.abort() }
