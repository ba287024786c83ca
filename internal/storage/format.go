package storage

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
)

const (
	formatVersion = 1

	// sectorBytes is the unit that a disk writes whole or not at all.
	sectorBytes = 512

	headMagic     = "SMR head"
	segmentMagic  = "SMR log "
	snapshotMagic = "SMR snap"
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	le         = binary.LittleEndian
)

// A header is the first sector of every file. Every version keeps the magic,
// the version and the checksum where they are, so that a flipped bit is never
// taken for a newer format, nor a newer format for damage.
//
//	magic 8 | version 4 | fields 8 each | zeros | CRC-32C 4
const (
	headerVersionAt  = 8
	headerFieldsAt   = 12
	headerChecksumAt = sectorBytes - 4
)

func writeHeader(f File, magic string, fields ...uint64) error {
	b := make([]byte, sectorBytes)
	copy(b, magic)
	le.PutUint32(b[headerVersionAt:], formatVersion)
	for i, field := range fields {
		le.PutUint64(b[headerFieldsAt+8*i:], field)
	}
	le.PutUint32(b[headerChecksumAt:], crc32.Checksum(b[:headerChecksumAt], castagnoli))
	return writeAndSync(f, b, 0)
}

func readHeader(f File, path, magic string, fields ...*uint64) error {
	b := make([]byte, sectorBytes)
	if err := readAt(f, path, b, 0); err != nil {
		return err
	}
	if le.Uint32(b[headerChecksumAt:]) != crc32.Checksum(b[:headerChecksumAt], castagnoli) {
		return damaged(path, "the header fails its checksum")
	}
	version := le.Uint32(b[headerVersionAt:])
	if string(b[:len(magic)]) != magic || version == 0 {
		return damaged(path, "the header belongs to another kind of file")
	}
	if version > formatVersion {
		return fmt.Errorf("%s was %w (version %d; this release reads up to %d); run the release that wrote it, or a later one",
			path, ErrNewerFormat, version, formatVersion)
	}
	for i, field := range fields {
		*field = le.Uint64(b[headerFieldsAt+8*i:])
	}
	return nil
}

// The rest of a segment is sectors that each vouch for themselves, which is
// what tells one that never reached the disk from one that was damaged there.
// A group is the sectors of one Sync; the next group starts a new sector.
//
//	CRC-32C 4 | segment 8 | group 4 | used 2 | final 2 | payload 492
const (
	sectorHeaderBytes = 20
	payloadBytes      = sectorBytes - sectorHeaderBytes
)

type sector struct {
	segment uint64
	group   uint32 // the index of the group's first sector
	final   bool   // whether this is the group's last sector
	payload []byte
}

type sectorState int

const (
	sectorWritten sectorState = iota
	sectorBlank               // zeros, or left over from the file's use as an older segment
	sectorCorrupt
)

// seal fills in the header of b, which already holds the payload. The index
// seeds the checksum, so that a sector in the wrong place fails it.
func (s sector) seal(b []byte, index uint32) {
	le.PutUint64(b[4:], s.segment)
	le.PutUint32(b[12:], s.group)
	le.PutUint16(b[16:], uint16(len(s.payload)))
	le.PutUint16(b[18:], 0)
	if s.final {
		b[18] = 1
	}
	le.PutUint32(b, crc32.Update(index, castagnoli, b[4:sectorBytes]))
}

var blankSector [sectorBytes]byte

func parseSector(b []byte, segment uint64, index uint32) (sector, sectorState) {
	if bytes.Equal(b, blankSector[:]) {
		return sector{}, sectorBlank
	}
	s := sector{segment: le.Uint64(b[4:]), group: le.Uint32(b[12:]), final: b[18] == 1}
	used := int(le.Uint16(b[16:]))
	switch {
	case le.Uint32(b) != crc32.Update(index, castagnoli, b[4:sectorBytes]):
		return sector{}, sectorCorrupt
	case s.segment < segment:
		return sector{}, sectorBlank
	case s.segment > segment, used > payloadBytes, used < payloadBytes && !s.final:
		return sector{}, sectorCorrupt
	}
	s.payload = b[sectorHeaderBytes : sectorHeaderBytes+used]
	return s, sectorWritten
}

func sectorOffset(index uint32) int64 { return int64(index) * sectorBytes }

// The payloads of a group, joined, are its records.
//
//	size 4 | keep 8 | content
const recordHeaderBytes = 12

// numberedName pads the number so that names sort as their numbers do.
func numberedName(n uint64, suffix string) string { return fmt.Sprintf("%020d%s", n, suffix) }

// numbersOf picks out the names that numberedName makes.
func numbersOf(names []string, suffix string) []uint64 {
	var numbers []uint64
	for _, name := range names {
		digits, ok := strings.CutSuffix(name, suffix)
		if !ok || len(digits) != 20 {
			continue
		}
		if n, err := strconv.ParseUint(digits, 10, 64); err == nil {
			numbers = append(numbers, n)
		}
	}
	return numbers
}
