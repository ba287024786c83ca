package execution

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

// A snapshot's content is the executor's own state and then the application's:
//
//	magic, the cluster's format (1 byte), length of the next part (4 bytes), wire.Table, the application's bytes
const (
	snapshotMagic = "SeeMoRe state"
	maxTableBytes = 128 << 20
)

// CheckpointDue reports whether the slot that was just applied is one to take a snapshot at.
func (e *Executor) CheckpointDue() bool { return e.forced || e.sinceCheckpoint >= e.interval }

// Capture is the state at one slot, to be written out while execution goes on.
type Capture struct {
	At         wire.Point
	head       []byte
	app        io.WriterTo
	keyring    *seal.Keyring
	generation seal.Generation
	sizeBytes  atomic.Pointer[uint64] // nil until it is written
}

// written stands for a snapshot that is already on disk.
func written(sizeBytes uint64) *Capture {
	c := new(Capture)
	c.sizeBytes.Store(&sizeBytes)
	return c
}

// Capture takes the snapshot that is due. The one before must have been written out by now: its
// size sets the distance to the next, so that checkpoints cost each write the same whatever the
// size of the state.
func (e *Executor) Capture() (*Capture, error) {
	lastBytes := e.last.sizeBytes.Load()
	if lastBytes == nil {
		return nil, fmt.Errorf("no snapshot of slot %d: that of slot %d has not been written", e.at.Slot, e.last.At.Slot)
	}
	if e.disk == nil {
		e.interval = max(e.limits.CheckpointBytes, *lastBytes)
	} else {
		e.setStride(*lastBytes)
		if err := e.disk.settle(e.at.Slot); err != nil {
			return nil, err
		}
	}
	app, err := e.app.Snapshot()
	if err != nil {
		return nil, fmt.Errorf("the application's snapshot at slot %d: %w", e.at.Slot, err)
	}
	e.sinceCheckpoint, e.forced = 0, false

	e.last = &Capture{At: e.at, head: Head(e.export()), app: app, keyring: e.keyring, generation: e.generation}
	return e.last, nil
}

// WriteTo writes the snapshot, once. It may run on another goroutine than the executor.
func (c *Capture) WriteTo(w io.Writer) (int64, error) {
	stored := &countingWriter{w: w}
	var err error
	if c.keyring == nil {
		err = c.writeContent(stored)
	} else {
		err = SealSnapshot(stored, c.keyring, c.generation, c.At, c.writeContent)
	}
	return stored.n, err
}

func (c *Capture) writeContent(w io.Writer) error {
	counter := &countingWriter{w: w}
	_, err := counter.Write(c.head)
	if err == nil {
		_, err = c.app.WriteTo(counter)
	}
	if c.head, c.app = nil, nil; err == nil {
		c.sizeBytes.Store(new(uint64(counter.n)))
	}
	return err
}

// countingWriter measures for itself, since replicas must agree even if the application miscounts.
type countingWriter struct {
	w io.Writer
	n int64
}

func (c *countingWriter) Write(p []byte) (int, error) {
	n, err := c.w.Write(p)
	c.n += int64(n)
	return n, err
}

// SnapshotReader is what an application in memory restores from.
type SnapshotReader struct {
	*bufio.Reader
	// SizeBytes is the stored size, which is a little more than there is to read.
	SizeBytes uint64
}

// Restore replaces all state with that of a checkpoint's snapshot. It measures the content as
// WriteTo did, since the checkpoint gives the stored size, which sealing changes.
func (e *Executor) Restore(checkpoint wire.Claim, content io.Reader) error {
	if e.keyring != nil {
		opened, err := OpenSnapshot(content, e.keyring, checkpoint.Point)
		if err != nil {
			return err
		}
		content, e.generation = opened, opened.Generation
	}
	counter := &countingWriter{w: io.Discard}
	r := bufio.NewReader(io.TeeReader(content, counter))
	saved, err := ReadHead(r)
	if err == nil && saved.At != checkpoint.Point {
		err = fmt.Errorf("it holds slot %d of another log", saved.At.Slot)
	}
	if err == nil {
		saved.Members.Keyring = bytes.Clone(saved.Members.Keyring) // or it would hold the whole table in memory
		e.adopt(saved.Members)
		if e.disk != nil {
			err = e.restoreDisk(checkpoint, r)
			e.disk.logBytes, counter.n = saved.LogBytes, int64(checkpoint.SizeBytes) // it may not have been read
		} else if err = e.app.Restore(SnapshotReader{r, checkpoint.SizeBytes}); err == nil {
			_, err = io.Copy(io.Discard, r)
		}
	}
	if err != nil {
		return fmt.Errorf("restoring the snapshot of slot %d: %w", checkpoint.Slot, err)
	}
	e.at, e.interval, e.table = saved.At, saved.IntervalBytes, importTable(e.limits, saved)
	e.timeNanos = saved.TimeNanos
	e.sinceCheckpoint, e.forced, e.last = 0, false, written(uint64(counter.n))
	return nil
}

// Export captures the application's state alone, for a backup.
func (e *Executor) Export() (io.WriterTo, error) {
	if err := e.Commit(); err != nil {
		return nil, err
	}
	return e.app.Snapshot()
}

// Head returns a snapshot's content up to where the application's bytes begin.
func Head(saved *wire.Table) []byte {
	table := saved.Encode()
	head := append([]byte(snapshotMagic), byte(saved.Members.Format.Number()))
	return append(binary.BigEndian.AppendUint32(head, uint32(len(table))), table...)
}

// ReadHead reads a snapshot's content up to where the application's bytes begin.
func ReadHead(r io.Reader) (*wire.Table, error) {
	var fixed [len(snapshotMagic) + 5]byte
	if _, err := io.ReadFull(r, fixed[:]); err != nil {
		return nil, cutShort(err)
	}
	rest, found := bytes.CutPrefix(fixed[:], []byte(snapshotMagic))
	if !found || rest[0] == 0 {
		return nil, fmt.Errorf("%w: not a snapshot of replicated state", wire.ErrMalformed)
	}
	if int(rest[0]) > cluster.NewestFormat.Number() {
		return nil, fmt.Errorf("its format %d was %w; this one reads up to format %v", rest[0], wire.ErrNewerRecord, cluster.NewestFormat)
	}
	size := int64(binary.BigEndian.Uint32(rest[1:]))
	if size > maxTableBytes {
		return nil, fmt.Errorf("%w: a table of %d bytes is past the limit of %d", wire.ErrMalformed, size, maxTableBytes)
	}
	var table bytes.Buffer
	if _, err := io.CopyN(&table, r, size); err != nil {
		return nil, cutShort(err)
	}
	saved, err := wire.DecodeTable(table.Bytes())
	if err == nil && saved.Members.Format.Number() != int(rest[0]) {
		return nil, fmt.Errorf("%w: the snapshot names two formats", wire.ErrMalformed)
	}
	return saved, err
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: the snapshot is cut short", wire.ErrMalformed)
	}
	return err
}

func (e *Executor) export() *wire.Table {
	t := e.table
	saved := &wire.Table{At: e.at, IntervalBytes: e.interval, Serial: t.serial, Members: e.members, TimeNanos: e.timeNanos}
	if e.disk != nil {
		saved.LogBytes = e.disk.logBytes
	}
	for author, slot := range t.horizons {
		saved.Horizons = append(saved.Horizons, wire.Horizon{Author: author, Slot: slot})
	}
	slices.SortFunc(saved.Horizons, func(a, b wire.Horizon) int { return bytes.Compare(a.Author[:], b.Author[:]) })
	for use := t.byUse.Front(); use != nil; use = use.Next() {
		s := use.Value.(*session)
		row := wire.TableSession{Caller: s.caller, ID: s.id, Floor: s.floor}
		for _, k := range s.kept {
			row.Replies = append(row.Replies, wire.TableReply{Serial: k.serial, Reply: *k.reply})
		}
		saved.Sessions = append(saved.Sessions, row)
	}
	return saved
}

func importTable(limits Limits, saved *wire.Table) *table {
	t := newTable(limits)
	t.serial = saved.Serial
	for _, h := range saved.Horizons {
		t.horizons[h.Author] = h.Slot
	}
	var all []*kept
	for _, row := range saved.Sessions {
		s := t.open(row.Caller, row.ID)
		s.floor = row.Floor
		for _, r := range row.Replies {
			r.Results = slices.Clone(r.Results) // or one reply would hold the whole table in memory
			s.kept = append(s.kept, &kept{serial: r.Serial, reply: &r.Reply})
		}
		all = append(all, s.kept...)
	}
	slices.SortFunc(all, func(a, b *kept) int { return cmp.Compare(a.serial, b.serial) })
	for _, k := range all {
		t.countResults(k)
	}
	return t
}
