package storage

const (
	// spillBytes bounds the buffer: a larger group is written as it grows.
	spillBytes = 1 << 20

	// A sync costs about half as much when it changes no file length or block
	// map, so small groups write zeros ahead of themselves. The step doubles,
	// which keeps an idle log small and each pause short. Large groups would
	// lose more by writing every byte twice.
	minAheadBytes   = 64 << 10
	maxAheadBytes   = 1 << 20
	smallGroupBytes = 64 << 10

	pageBytes = 4096

	// maxSpares bounds the discarded files that are kept to be written again.
	maxSpares = 8
)

// groupBuffer lays the open group out in sectors. Its last sector stays
// unsealed until more data or a sync shows whether it is the final one.
type groupBuffer struct {
	segment uint64
	start   uint32 // the group's first sector
	base    uint32 // the sector at buf[0]
	buf     []byte
}

func (g *groupBuffer) empty() bool { return len(g.buf) == 0 && g.base == g.start }

func (g *groupBuffer) startSegment(segment uint64) { g.segment, g.start, g.base = segment, 1, 1 }

// position returns where the next byte goes.
func (g *groupBuffer) position() Position {
	return Position{
		segment: g.segment,
		sector:  g.base + uint32(len(g.buf)/sectorBytes),
		offset:  uint32(max(len(g.buf)%sectorBytes-sectorHeaderBytes, 0)),
	}
}

func (g *groupBuffer) sealLast(final bool) {
	n := (len(g.buf) - 1) / sectorBytes
	end := len(g.buf)
	g.pad((n+1)*sectorBytes - end)
	s := sector{segment: g.segment, group: g.start, final: final, payload: g.buf[n*sectorBytes+sectorHeaderBytes : end]}
	s.seal(g.buf[n*sectorBytes:], g.base+uint32(n))
}

func (g *groupBuffer) pad(n int) { g.buf = append(g.buf, make([]byte, n)...) }

// buffer adds data to the open group.
func (l *Log) buffer(data []byte) error {
	g := &l.group
	for len(data) > 0 {
		if len(g.buf)%sectorBytes == 0 {
			if err := l.nextSector(); err != nil {
				return err
			}
		}
		n := min(len(data), sectorBytes-len(g.buf)%sectorBytes)
		g.buf = append(g.buf, data[:n]...)
		data = data[n:]
	}
	return nil
}

func (l *Log) nextSector() error {
	g := &l.group
	if len(g.buf) > 0 {
		g.sealLast(false)
	}
	if len(g.buf) >= spillBytes {
		if err := l.openSegment(); err != nil {
			return err
		}
		if _, err := l.file.WriteAt(l.takeBuffer(0)); err != nil {
			return err
		}
	}
	g.pad(sectorHeaderBytes)
	return nil
}

// takeBuffer returns the sealed sectors, followed by some zeros, to be written at once.
func (l *Log) takeBuffer(zeros int64) (data []byte, offset int64) {
	g := &l.group
	offset = sectorOffset(g.base)
	g.base += uint32(len(g.buf) / sectorBytes)
	g.pad(int(zeros))
	l.size = max(l.size, offset+int64(len(g.buf)))
	data, g.buf = g.buf, g.buf[:0]
	return data, offset
}

func (l *Log) commitGroup() error {
	if err := l.openSegment(); err != nil {
		return err
	}
	g := &l.group
	g.sealLast(true)
	end := sectorOffset(g.base) + int64(len(g.buf))
	extends := end > l.size && end < l.segmentBytes && end-sectorOffset(g.start) <= smallGroupBytes
	data, offset := l.takeBuffer(l.restOfPage(end))
	if extends {
		if err := l.zeroAhead(); err != nil {
			return err
		}
	}
	if err := writeGroup(l.file, data, offset); err != nil {
		return err
	}
	g.start = g.base
	l.head.synced, l.head.size = g.base, l.size
	if extends {
		// With the new length on record, a truncated file cannot pass for a torn tail.
		return l.head.write(l.headFile)
	}
	return nil
}

// restOfPage returns how many zeros complete the last page of a write that
// stops at end. The kernel must read a page that is not cached before it can
// change a part of it, so the first write to enter a page covers all of it.
func (l *Log) restOfPage(end int64) int64 {
	pageEnd := roundUp(end, pageBytes)
	if pageEnd-pageBytes < sectorOffset(l.group.base) {
		return 0
	}
	return max(min(pageEnd, l.size)-end, 0)
}

// blank is written piece by piece: after one large write Linux caches the
// range in large units, and each later small write to them costs more.
var blank [minAheadBytes]byte

func (l *Log) zeroAhead() error {
	ahead := min(max(l.size, minAheadBytes), maxAheadBytes)
	target := min(roundUp(l.size+ahead, pageBytes), l.segmentBytes)
	for l.size < target {
		n, err := l.file.WriteAt(blank[:min(target-l.size, minAheadBytes)], l.size)
		if err != nil {
			return err
		}
		l.size += int64(n)
	}
	return nil
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }

// openSegment moves on to the open group's segment, if that is a new one. Its
// header fixes where the previous segment ends, which cuts off a torn tail for
// good. No group is written to it until the head names it.
func (l *Log) openSegment() error {
	segment := l.group.segment
	if segment == l.head.last {
		return nil
	}
	f, err := l.takeFile(l.segmentPath(segment))
	if err != nil {
		return err
	}
	if l.file != nil {
		release(l.file)
	}
	l.file = f
	if err := writeHeader(f, segmentMagic, segment, uint64(l.head.synced)); err != nil {
		return err
	}
	if err := l.fs.SyncDir(l.dir); err != nil {
		return err
	}
	if l.size, err = f.Size(); err != nil {
		return err
	}
	l.head = head{first: l.head.first, last: segment, synced: 1, size: l.size}
	return l.head.write(l.headFile)
}

// takeFile puts a spare file at path, or failing that a new one.
func (l *Log) takeFile(path string) (File, error) {
	if len(l.spares) == 0 {
		return l.fs.Create(path)
	}
	spare := l.spares[0]
	l.spares = l.spares[1:]
	if err := l.fs.Rename(l.segmentPath(spare), path); err != nil {
		return nil, err
	}
	return l.fs.Open(path)
}

// retire keeps a discarded segment's file as a spare, or removes it.
func (l *Log) retire(segment uint64) error {
	path := l.segmentPath(segment)
	if len(l.spares) < maxSpares {
		f, err := l.fs.Open(path)
		if err != nil {
			return err
		}
		defer release(f)
		size, err := f.Size()
		if err != nil {
			return err
		}
		if size <= 2*l.segmentBytes && size%sectorBytes == 0 {
			l.spares = append(l.spares, segment)
			return nil
		}
	}
	return l.fs.Remove(path)
}
