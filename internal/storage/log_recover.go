package storage

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"slices"
)

// OpenLog opens the log in dir, or starts one; dir is created, its parent is
// not. It passes each record to replay, oldest first; the bytes are valid only
// during the call. An error from replay ends the opening and is returned.
//
// What was replayed is durable once OpenLog returns, and a torn tail never
// comes back. On an error, what was replayed so far must be thrown away.
func OpenLog(fs FS, dir string, opts LogOptions, replay func(at Position, record []byte) error) (*Log, error) {
	if opts.SegmentBytes < 0 || opts.SegmentBytes > maxSegmentBytes {
		return nil, fmt.Errorf("a log segment of %d bytes is outside the range 0 to %d", opts.SegmentBytes, maxSegmentBytes)
	}
	l := &Log{fs: fs, dir: dir, segmentBytes: roundUp(cmp.Or(opts.SegmentBytes, defaultSegmentBytes), sectorBytes)}
	names, err := openFolder(fs, dir)
	if err != nil {
		return nil, err
	}
	segments := numbersOf(names, segmentSuffix)
	headPath := filepath.Join(dir, headName)
	if !slices.Contains(names, headName) {
		if len(segments) > 0 {
			return nil, damaged(headPath, "the file is missing")
		}
		if err := createHead(fs, dir); err != nil {
			return nil, err
		}
	}
	if l.headFile, err = fs.Open(headPath); err != nil {
		return nil, err
	}
	if l.head, err = readHead(l.headFile, headPath); err == nil {
		err = l.restore(segments, opts.RereadAbove, replay)
	}
	if err != nil {
		release(l.headFile)
		return nil, err
	}
	l.publish()
	return l, nil
}

func (l *Log) restore(segments []uint64, rereadAbove uint64, replay func(Position, []byte) error) error {
	for _, number := range segments {
		if number > l.head.last {
			if err := l.checkUnused(number); err != nil {
				return err
			}
		}
	}
	for number := l.head.first; number <= l.head.last; number++ {
		// Tags mostly rise, so the segments before tell what this one holds.
		once := len(l.keeps) > 0 && l.keeps[len(l.keeps)-1] < rereadAbove
		if err := l.replaySegment(number, once, replay); err != nil {
			return err
		}
	}
	// The head that was read may be only in the page cache, so it is written
	// again before any file that it disowns is touched.
	if err := l.head.write(l.headFile); err != nil {
		return err
	}
	return l.sweep(segments)
}

// checkUnused makes sure that a segment beyond the head's last is only the
// remains of an interrupted start of a new segment.
func (l *Log) checkUnused(number uint64) error {
	seg, err := l.segmentFile(number)
	if err != nil {
		return err
	}
	defer release(seg.file)
	size, err := seg.file.Size()
	if err != nil {
		return err
	}
	return seg.sectors(1, wholeSectors(size), func(b []byte, index uint32) error {
		if _, state := parseSector(b, number, index); state == sectorWritten {
			return damaged(filepath.Join(l.dir, headName), "the file is older than %s", seg.path)
		}
		return nil
	})
}

// sweep deals with the segment files that are not part of the log.
func (l *Log) sweep(segments []uint64) error {
	for _, number := range segments {
		var err error
		switch {
		case number < l.head.first:
			err = l.retire(number)
		case number > l.head.last:
			err = l.fs.Remove(l.segmentPath(number))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *Log) replaySegment(number uint64, once bool, replay func(Position, []byte) error) error {
	seg, err := l.segmentFile(number)
	if err != nil {
		return err
	}
	defer release(seg.file)
	if _, err := seg.previousEnd(); err != nil {
		return err
	}
	end, err := l.segmentEnd(seg)
	if err != nil {
		return err
	}
	if once {
		seg.file = readOnce(seg.file)
	}
	var highest uint64
	err = seg.records(end, func(at Position, keep uint64, record []byte) error {
		highest = max(highest, keep)
		return replay(at, record)
	})
	l.keeps = append(l.keeps, highest)
	return err
}

// segmentEnd returns the number of sectors of seg that belong to the log.
func (l *Log) segmentEnd(seg segmentFile) (uint32, error) {
	if seg.number == l.head.last {
		err := l.settleTail(seg)
		return l.head.synced, err
	}
	next, err := l.segmentFile(seg.number + 1)
	if err != nil {
		return 0, err
	}
	defer release(next.file)
	return next.previousEnd()
}

// settleTail moves head.synced past the last segment's last whole group.
func (l *Log) settleTail(seg segmentFile) error {
	size, err := seg.file.Size()
	if err != nil {
		return err
	}
	if size < l.head.size {
		return damaged(seg.path, "the file has shrunk from %d bytes to %d", l.head.size, size)
	}
	start, end, err := seg.lastGroup(l.head.synced, wholeSectors(size))
	if err != nil || start == end {
		return err
	}
	// After a failed sync Linux keeps the pages but calls them clean, so a
	// sync alone would not make this group durable. The same bytes are
	// written again, which a crash cannot harm.
	err = seg.blocks(start, end, func(block []byte, index uint32) error {
		_, err := seg.file.WriteAt(block, sectorOffset(index))
		return err
	})
	if err != nil {
		return err
	}
	l.head.synced = end
	return seg.file.Sync()
}

// lastGroup finds the last whole group among the sectors in [from, to).
//
// A crash leaves each sector of the unsynced group either written or blank.
// So a corrupt sector is damage. So is a gap with a later group behind it,
// because a group is written only after the one before it was synced.
func (seg segmentFile) lastGroup(from, to uint32) (start, end uint32, err error) {
	start, end = from, from
	gap := false
	err = seg.sectors(from, to, func(b []byte, index uint32) error {
		s, state := parseSector(b, seg.number, index)
		switch {
		case state == sectorCorrupt:
			return seg.corrupt(index)
		case state == sectorBlank:
			gap = true
		case s.group != end:
			return seg.lost(end)
		case s.final && !gap:
			start, end = end, index+1
		}
		return nil
	})
	return start, end, err
}

func wholeSectors(size int64) uint32 { return uint32(min(size/sectorBytes, math.MaxUint32)) }
