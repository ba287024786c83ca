package storage

import (
	"errors"
	"fmt"
	iofs "io/fs"
	"math"
	"slices"
)

// scanSectors is how much of a segment is held in memory at once.
const scanSectors = 512

// Read returns a copy of the synced record at a position that Append or the
// replay gave, after verifying its checksums. It never waits for a sync. It
// returns [ErrDiscarded] if the record is gone.
func (l *Log) Read(at Position) ([]byte, error) {
	oldest, synced := l.view()
	if at.Before(oldest) {
		return nil, ErrDiscarded
	}
	if at.sector == 0 || !at.Before(synced) {
		return nil, fmt.Errorf("log %s has no synced record at segment %d, sector %d", l.dir, at.segment, at.sector)
	}
	record, err := l.read(at)
	if err != nil {
		// The file may have been removed or used again during the read.
		if oldest, _ = l.view(); at.Before(oldest) {
			return nil, ErrDiscarded
		}
	}
	return record, err
}

func (l *Log) read(at Position) ([]byte, error) {
	seg, err := l.segmentFile(at.segment)
	if err != nil {
		return nil, err
	}
	defer release(seg.file)
	start := int(at.offset) + recordHeaderBytes
	end := start + int(at.size)
	buf := make([]byte, (end+payloadBytes-1)/payloadBytes*sectorBytes)
	if err := readAt(seg.file, seg.path, buf, sectorOffset(at.sector)); err != nil {
		return nil, err
	}
	joined, index := buf[:0], at.sector
	for b := range slices.Chunk(buf, sectorBytes) {
		s, err := seg.synced(b, index)
		if err != nil {
			return nil, err
		}
		joined = append(joined, s.payload...)
		index++
	}
	if len(joined) < end || le.Uint32(joined[at.offset:]) != at.size {
		return nil, damaged(seg.path, "the record in the sector at byte %d has changed", sectorOffset(at.sector))
	}
	return joined[start:end:end], nil
}

// segmentFile is a segment that is open for reading.
type segmentFile struct {
	file   File
	path   string
	number uint64
}

func (l *Log) segmentFile(number uint64) (segmentFile, error) {
	path := l.segmentPath(number)
	f, err := l.fs.Open(path)
	if errors.Is(err, iofs.ErrNotExist) {
		err = damaged(path, "this log segment is missing")
	}
	return segmentFile{file: f, path: path, number: number}, err
}

// previousEnd checks the header and returns the previous segment's length in sectors.
func (seg segmentFile) previousEnd() (uint32, error) {
	var number, end uint64
	if err := readHeader(seg.file, seg.path, segmentMagic, &number, &end); err != nil {
		return 0, err
	}
	if number != seg.number || end > math.MaxUint32 {
		return 0, damaged(seg.path, "the header belongs to segment %d", number)
	}
	return uint32(end), nil
}

// synced parses a sector that is known to have been synced.
func (seg segmentFile) synced(b []byte, index uint32) (sector, error) {
	s, state := parseSector(b, seg.number, index)
	switch state {
	case sectorBlank:
		return s, seg.lost(index)
	case sectorCorrupt:
		return s, seg.corrupt(index)
	default:
		return s, nil
	}
}

func (seg segmentFile) lost(index uint32) error {
	return damaged(seg.path, "synced data is gone from byte %d on", sectorOffset(index))
}

func (seg segmentFile) corrupt(index uint32) error {
	return damaged(seg.path, "the sector at byte %d is corrupt", sectorOffset(index))
}

// blocks streams the sectors in [from, to), many at a time.
func (seg segmentFile) blocks(from, to uint32, visit func(block []byte, index uint32) error) error {
	if from >= to {
		return nil
	}
	buf := make([]byte, min(to-from, scanSectors)*sectorBytes)
	for from < to {
		n := min(to-from, scanSectors)
		block := buf[:n*sectorBytes]
		if err := readAt(seg.file, seg.path, block, sectorOffset(from)); err != nil {
			return err
		}
		if err := visit(block, from); err != nil {
			return err
		}
		from += n
	}
	return nil
}

// sectors streams the sectors in [from, to), one at a time.
func (seg segmentFile) sectors(from, to uint32, visit func(b []byte, index uint32) error) error {
	return seg.blocks(from, to, func(block []byte, index uint32) error {
		for b := range slices.Chunk(block, sectorBytes) {
			if err := visit(b, index); err != nil {
				return err
			}
			index++
		}
		return nil
	})
}

// records streams the records in the sectors before end, which are all synced.
func (seg segmentFile) records(end uint32, visit func(at Position, keep uint64, record []byte) error) error {
	r := recordJoiner{seg: seg, visit: visit}
	group := uint32(1)
	err := seg.sectors(1, end, func(b []byte, index uint32) error {
		s, err := seg.synced(b, index)
		if err != nil {
			return err
		}
		if s.group != group {
			return seg.corrupt(index)
		}
		if err := r.add(s.payload, index); err != nil {
			return err
		}
		if s.final {
			if len(r.buf) > 0 {
				return seg.corrupt(index)
			}
			group = index + 1
		}
		return nil
	})
	if err == nil && group != end {
		return seg.lost(end)
	}
	return err
}

// recordJoiner turns payloads back into records. Its buffer grows with the
// bytes that were read, never with a size that the file merely claims.
type recordJoiner struct {
	seg   segmentFile
	visit func(at Position, keep uint64, record []byte) error
	at    Position
	buf   []byte // the unfinished record, with its header
}

func (r *recordJoiner) add(payload []byte, index uint32) error {
	for offset := 0; offset < len(payload); {
		if len(r.buf) == 0 {
			r.at = Position{segment: r.seg.number, sector: index, offset: uint32(offset)}
		}
		n := min(r.missing(), len(payload)-offset)
		r.buf = append(r.buf, payload[offset:offset+n]...)
		offset += n
		if len(r.buf) == recordHeaderBytes {
			if r.at.size = le.Uint32(r.buf); r.at.size > MaxRecordBytes {
				return r.seg.corrupt(index)
			}
		}
		if r.missing() == 0 {
			if err := r.visit(r.at, le.Uint64(r.buf[4:]), r.buf[recordHeaderBytes:]); err != nil {
				return err
			}
			r.buf = r.buf[:0]
		}
	}
	return nil
}

// missing counts the bytes to the end of the header, and then of the record.
func (r *recordJoiner) missing() int { return recordHeaderBytes + int(r.at.size) - len(r.buf) }
