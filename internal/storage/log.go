package storage

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"sync"
)

const (
	// MaxRecordBytes is the size of the largest record.
	MaxRecordBytes = 64 << 20

	defaultSegmentBytes = 16 << 20
	maxSegmentBytes     = 1 << 30

	// maxSectors keeps a sector's index within 32 bits, with room for a record.
	maxSectors = math.MaxUint32 - 2*MaxRecordBytes/sectorBytes

	headName      = "head"
	segmentSuffix = ".log"
)

// Position is where a record lies in the log. It stays the same across
// restarts. The zero Position is before every record.
type Position struct {
	segment uint64
	sector  uint32
	offset  uint32 // within the sector's payload
	size    uint32
}

// Before reports whether p comes earlier in the log than q.
func (p Position) Before(q Position) bool {
	return cmp.Or(cmp.Compare(p.segment, q.segment), cmp.Compare(p.sector, q.sector), cmp.Compare(p.offset, q.offset)) < 0
}

// LogOptions tunes a log. It may differ from one start to the next.
type LogOptions struct {
	// RereadAbove is a hint: records with a tag above it will soon be read again, and the others not.
	RereadAbove uint64
	// SegmentBytes is the size past which the next group of records starts a
	// new file. Zero means 16 MiB. A record may be larger.
	SegmentBytes int64
}

// Log is an append-only sequence of records. The records appended between two
// syncs are a group, and a crash keeps or loses a group whole.
//
// It is safe for concurrent use. Read runs beside everything; the other
// methods take turns.
type Log struct {
	fs           FS
	dir          string
	segmentBytes int64

	mu       sync.Mutex
	err      error // once set, every write returns it
	head     head
	headFile File
	keeps    []uint64 // the highest tag in each segment from head.first on
	spares   []uint64 // discarded segments whose files wait to be used again
	file     File     // the segment head.last; nil until the first write after opening
	size     int64    // of file
	group    groupBuffer

	// Read looks only at these, so it never waits for the disk behind mu.
	viewMu sync.Mutex
	oldest Position
	synced Position
}

// Append adds one record, the concatenation of parts, and does not retain
// them. The record is durable after the next Sync. Discard never drops it
// while its argument is below keep.
func (l *Log) Append(keep uint64, parts ...[]byte) (Position, error) {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	if size > MaxRecordBytes {
		return Position{}, fmt.Errorf("a log record of %d bytes is over the limit of %d", size, MaxRecordBytes)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		return Position{}, l.err
	}
	if l.group.empty() && (l.file == nil || sectorOffset(l.group.start) >= l.segmentBytes) {
		l.group.startSegment(l.head.last + 1)
		l.keeps = append(l.keeps, 0)
	}
	at := l.group.position()
	at.size = uint32(size)
	if at.sector > maxSectors {
		return Position{}, errors.New("too much was appended to the log without a sync")
	}
	l.keeps[len(l.keeps)-1] = max(l.keeps[len(l.keeps)-1], keep)

	var header [recordHeaderBytes]byte
	le.PutUint32(header[:], at.size)
	le.PutUint64(header[4:], keep)
	err := l.buffer(header[:])
	for i := 0; i < len(parts) && err == nil; i++ {
		err = l.buffer(parts[i])
	}
	if err != nil {
		return Position{}, l.poison(err)
	}
	return at, nil
}

// Sync makes every appended record durable. After a failed write or sync the
// log refuses all further writes: the kernel may have dropped the data, and a
// second sync would succeed without it.
func (l *Log) Sync() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.sync()
}

func (l *Log) sync() error {
	if l.err != nil || l.group.empty() {
		return l.err
	}
	if err := l.commitGroup(); err != nil {
		return l.poison(err)
	}
	l.publish()
	return nil
}

// Discard drops the longest run of oldest segments in which no tag is above
// through, but never the newest segment. A record is gone if and only if its
// position is before oldest. Discard syncs first, so a record appended to
// stand in for an old one is durable before the old one goes.
func (l *Log) Discard(through uint64) (oldest Position, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.sync(); err != nil {
		return l.oldest, err
	}
	n := 0
	for n < len(l.keeps)-1 && l.keeps[n] <= through {
		n++
	}
	if n == 0 {
		return l.oldest, nil
	}
	first := l.head.first
	l.head.first += uint64(n)
	l.keeps = l.keeps[n:]
	if err := l.head.write(l.headFile); err != nil {
		return l.oldest, l.poison(err)
	}
	l.publish()
	for segment := first; segment < l.head.first; segment++ {
		if err := l.retire(segment); err != nil {
			return l.oldest, l.poison(err)
		}
	}
	return l.oldest, nil
}

// Close syncs the log and releases its files. It also records where the log
// ends, so that the next start takes nothing for a torn tail.
func (l *Log) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if errors.Is(l.err, ErrClosed) {
		return nil
	}
	err := l.sync()
	if err == nil && l.file != nil {
		err = l.head.write(l.headFile)
	}
	if l.file != nil {
		release(l.file)
	}
	release(l.headFile)
	l.err = fmt.Errorf("log %s: %w", l.dir, ErrClosed)
	return err
}

func (l *Log) poison(err error) error {
	l.err = fmt.Errorf("log %s takes no more writes: %w; free some space or mend the disk, then restart the replica", l.dir, err)
	return l.err
}

// publish shows Read what is durable.
func (l *Log) publish() {
	l.viewMu.Lock()
	defer l.viewMu.Unlock()
	l.oldest = Position{segment: l.head.first}
	l.synced = Position{segment: l.head.last, sector: l.head.synced}
}

func (l *Log) view() (oldest, synced Position) {
	l.viewMu.Lock()
	defer l.viewMu.Unlock()
	return l.oldest, l.synced
}

func (l *Log) segmentPath(segment uint64) string {
	return filepath.Join(l.dir, numberedName(segment, segmentSuffix))
}
