package mvcc

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"math"
	"time"
)

// Restore replaces the state with a snapshot's, at one stroke for readers and watchers.
// After an error the store is as it was.
func (s *Store) Restore(from io.Reader) error {
	r := snapshotReader{state: newState(), sum: crc32.New(castagnoli)}
	r.from = bufio.NewReaderSize(io.TeeReader(from, r.sum), snapshotBuffer)
	r.authSection()
	r.header()
	r.tables()
	r.records()
	r.trailer()
	if errors.Is(r.err, io.EOF) || errors.Is(r.err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("restore the store: the snapshot is cut off: %w", io.ErrUnexpectedEOF)
	}
	if r.err != nil {
		return fmt.Errorf("restore the store: %w", r.err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state, s.unswept = r.state, nil
	s.publishAuth()
	s.publishUsage(nil)
	s.observer.Reset(s.state.leases.Values(), s.state.renewers)
	return nil
}

// A snapshotReader builds a state as it reads. After the first error it yields zeros.
type snapshotReader struct {
	from  *bufio.Reader
	state *state
	sum   hash.Hash32 // of all that from has read ahead
	err   error
}

// check records damage, and reports whether all is well so far.
func (r *snapshotReader) check(ok bool, what string) bool {
	if !ok && r.err == nil {
		r.err = fmt.Errorf("the snapshot is damaged: bad %s", what)
	}
	return r.err == nil
}

func (r *snapshotReader) bytes(n int) []byte { return r.fill(make([]byte, n)) }

func (r *snapshotReader) fill(b []byte) []byte {
	if r.err == nil {
		_, r.err = io.ReadFull(r.from, b)
	}
	return b
}

func (r *snapshotReader) uint() uint64 {
	if r.err != nil {
		return 0
	}
	b, err := r.from.Peek(binary.MaxVarintLen64)
	n, size := binary.Uvarint(b)
	if size == 0 {
		r.err = err
	}
	if !r.check(size > 0, "number") {
		return 0
	}
	_, r.err = r.from.Discard(size)
	return n
}

func (r *snapshotReader) int() int64 {
	n := r.uint()
	return int64(n>>1) ^ -int64(n&1)
}

func (r *snapshotReader) length(limit int) int {
	if n := r.uint(); r.check(n <= uint64(limit), "length") {
		return int(n)
	}
	return 0
}

func (r *snapshotReader) header() {
	head := r.bytes(len(snapshotMagic) + 1)
	switch version := head[len(snapshotMagic)]; {
	case r.err != nil:
	case string(head[:len(snapshotMagic)]) != snapshotMagic || version == 0:
		r.err = errors.New("this is not a snapshot of the built-in store")
	case version > newestSnapshotVersion:
		r.err = fmt.Errorf("the snapshot has version %d and this release reads up to %d: %w", version, newestSnapshotVersion, ErrNewerFormat)
	}
	s := r.state
	s.version = head[len(snapshotMagic)]
	s.revision, s.compacted, s.stamps, s.quota = r.int(), r.int(), r.uint(), r.int()
	r.check(s.revision >= 1 && s.revision < maxRevision && s.compacted >= -1 && s.compacted <= s.revision && s.quota > 0, "header")
}

func (r *snapshotReader) tables() {
	s := r.state
	for i := range r.length(maxTableRows) {
		a := Alarm{Member: r.uint(), Kind: AlarmKind(r.bytes(1)[0])}
		r.check(Validate(&SetAlarm{Alarm: a}) == nil && (i == 0 || compareAlarms(s.alarms[i-1], a) < 0), "alarm")
		s.alarms = append(s.alarms, a)
	}
	for i := range r.length(maxTableRows) {
		m := Advertise{Member: r.uint(), URLs: string(r.bytes(r.length(maxURLBytes)))}
		r.check(i == 0 || s.members[i-1].Member < m.Member, "member")
		s.members = append(s.members, m)
	}
	for range r.length(math.MaxInt32) {
		l := Lease{ID: r.int(), TTL: r.int(), Stamp: r.uint(), Slack: time.Duration(r.int())}
		_, repeated := s.leases.Load(l.ID, l)
		if !r.check(!repeated && l.ID != 0 && l.TTL >= MinTTL && l.TTL <= MaxTTL && l.Slack >= 0 && l.Slack <= MaxSlack, "lease") {
			return
		}
		s.size += leaseOverhead
	}
	if s.version >= 2 {
		r.version2Tables()
	}
}

func (r *snapshotReader) records() {
	// The changes must cover every revision from first to the latest. After a Bump, first has none.
	first, longest := max(r.state.compacted, 2), MaxOpBytes
	latest, bumped := first-1, int64(0)
	if r.state.version >= 2 {
		longest, bumped = MaxAssembledBytes, r.state.compacted
	}
	var records []*record
	var keys []byte // the free part of a block
	for {
		keyLen := r.length(longest)
		if keyLen == 0 {
			if r.check(max(latest, bumped) == r.state.revision, "end of the history") {
				r.rebuild(records)
			}
			return
		}
		valueLen := r.length(longest)
		rec := &record{mod: r.int(), create: r.int(), version: r.int(), lease: r.int()}
		if len(keys) < keyLen {
			keys = make([]byte, max(keyLen, keyBlockBytes))
		}
		rec.name, rec.data, keys = borrow(r.fill(keys[:keyLen])), borrow(r.bytes(valueLen)), keys[keyLen:]
		inOrder := rec.mod > 1 && rec.mod <= max(latest, bumped)+1 && (rec.mod >= latest || latest < first)
		wellFormed := rec.version > 0 || (rec.deleted() && rec.lease == 0 && rec.mod >= first)
		if !r.check(inOrder && wellFormed, "version of a key") {
			return
		}
		latest, records = max(latest, rec.mod), append(records, rec)
	}
}

// checksumResidue is the CRC-32C of any bytes that end in their own CRC-32C. Checking for it lets
// the sum be taken a buffer at a time, which is much faster than a field at a time.
const checksumResidue = 0x48674bc7

func (r *snapshotReader) trailer() {
	if r.bytes(crc32.Size); r.err != nil {
		return
	}
	if _, err := r.from.ReadByte(); !errors.Is(err, io.EOF) {
		r.err = err
		r.check(false, "end: bytes follow the checksum")
	}
	r.check(r.sum.Sum32() == checksumResidue, "checksum")
}
