package mvcc

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
	"io"
)

// A snapshot is:
//
//	the users and roles, if there have been any (authcodec.go)
//	"SMRKV", the format version
//	revision, compacted revision, last lease stamp, quota
//	alarms, members and leases, each a counted and sorted list
//	from version 2: the renewers, the lapsed leases up to an id of zero, and the uploads
//	the versions older than the compacted revision and in force at it, in key order
//	every change from the compacted revision on, in the order made
//	a zero byte, and the CRC-32C of all that came before, little-endian
//
// A version or change is its key's length, value's length, mod and create revisions,
// version and lease, and then the key and the value. Nothing in it depends on the shape
// of a tree or on how far the sweep has come.
const snapshotMagic = "SMRKV"

const newestSnapshotVersion = 2

const snapshotBuffer = 64 << 10

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// BeginsSnapshot reports whether r is at the start of a store's snapshot. It reads nothing.
func BeginsSnapshot(r *bufio.Reader) bool {
	start, _ := r.Peek(len(snapshotMagic)) // whoever reads on gets the error
	return string(start) == snapshotMagic || string(start) == authMagic
}

// records yields every version that a read or a watch can still see, in the snapshot's order.
func (s *state) records(yield func(*record) bool) {
	more := true
	if s.compacted > 1 {
		s.index.Scan(func(_ string, v versions) bool {
			if r := v.at(s.compacted); r != nil && r.mod < s.compacted {
				more = yield(r)
			}
			return more
		})
	}
	for i := s.log.start; i < s.log.end && more; i++ {
		more = yield(s.log.at(i).record)
	}
}

func (e *encoder) recordHeader(r *record) {
	e.length(len(r.name))
	e.length(len(r.value()))
	e.int(r.mod)
	e.int(r.create)
	e.int(r.version)
	e.int(r.lease)
}

type snapshotWriter struct {
	encoder
	to      io.Writer
	sum     uint32
	written int64
	err     error
}

// spill writes the buffer out if it holds at least threshold bytes, and reports whether all is well.
func (w *snapshotWriter) spill(threshold int) bool {
	if len(w.buf) >= threshold && w.err == nil {
		var n int
		n, w.err = w.to.Write(w.buf)
		w.sum = crc32.Update(w.sum, castagnoli, w.buf)
		w.written += int64(n)
		w.buf = w.buf[:0]
	}
	return w.err == nil
}

// WriteTo streams the view as a snapshot. It may be called any number of times.
func (v *View) WriteTo(to io.Writer) (int64, error) {
	w := snapshotWriter{to: to}
	w.tables(v.state)
	for r := range v.state.records {
		w.recordHeader(r)
		w.buf = append(append(w.buf, r.name...), r.data...)
		if !w.spill(snapshotBuffer) {
			break
		}
	}
	w.byte(0)
	w.spill(0)
	w.buf = binary.LittleEndian.AppendUint32(w.buf, w.sum)
	w.spill(0)
	return w.written, w.err
}

func (w *snapshotWriter) tables(s *state) {
	w.buf = append(AppendAuthSection(w.buf, s.auth), snapshotMagic...)
	w.byte(s.version)
	w.int(s.revision)
	w.int(s.compacted)
	w.uint(s.stamps)
	w.int(s.quota)
	w.length(len(s.alarms))
	for _, a := range s.alarms {
		w.uint(a.Member)
		w.byte(byte(a.Kind))
	}
	w.length(len(s.members))
	for _, m := range s.members {
		w.uint(m.Member)
		w.bytes([]byte(m.URLs))
	}
	w.length(s.leases.Len())
	s.leases.Scan(func(_ int64, l Lease) bool {
		w.int(l.ID)
		w.int(l.TTL)
		w.uint(l.Stamp)
		w.int(int64(l.Slack))
		return w.spill(snapshotBuffer)
	})
	if s.version >= 2 {
		w.version2Tables(s)
	}
}
