package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
)

// A frame is a big-endian length of four bytes, then that many bytes.
const headerBytes = 4

// firstAllocationBytes is all that a bare header can make us allocate. A full batch fits, so that
// it is not read twice over.
const firstAllocationBytes = 576 * kib

// parts is a frame on its way out. Its bytes are the head's and then the tail's, so that a large
// payload need not be copied to stand behind its heading.
type parts struct{ head, tail []byte }

func (p parts) size() int { return len(p.head) + len(p.tail) }

// whole returns frames that are each in one part.
func whole(frames [][]byte) []parts {
	all := make([]parts, len(frames))
	for i, frame := range frames {
		all[i].head = frame
	}
	return all
}

func frameSize(header [headerBytes]byte, limit int) (int, error) {
	size := binary.BigEndian.Uint32(header[:])
	if int64(size) > int64(limit) {
		return 0, fmt.Errorf("%w: received one of %d bytes, and the limit is %d", ErrFrameTooLarge, size, limit)
	}
	return int(size), nil
}

// readBody reads size bytes. It starts with a buffer of at most trusted bytes,
// and grows it fourfold each time the sender has filled it.
func readBody(r io.Reader, size, trusted int) ([]byte, error) {
	body := make([]byte, min(size, trusted))
	for have := 0; ; {
		if _, err := io.ReadFull(r, body[have:]); err != nil {
			if errors.Is(err, io.EOF) {
				err = io.ErrUnexpectedEOF
			}
			return nil, fmt.Errorf("unfinished frame of %d bytes: %w", size, err)
		}
		if have = len(body); have == size {
			return body, nil
		}
		grown := make([]byte, 4*min(have, size/4)+size%4)
		copy(grown, body)
		body = grown
	}
}

// Buffers are borrowed for one write, so that idle connections hold none.
var recordPool = sync.Pool{New: func() any { return new([recordBytes]byte) }}

// writeFrames writes frames in full TLS records, but for the last. It copies
// only the bytes that share a record with another frame or a header.
func writeFrames(w io.Writer, frames []parts) error {
	record, _ := recordPool.Get().(*[recordBytes]byte)
	defer recordPool.Put(record)
	p := packer{w: w, record: record}
	for _, frame := range frames {
		var header [headerBytes]byte
		binary.BigEndian.PutUint32(header[:], uint32(frame.size())) // Frame limits are under 2 GiB.
		p.copyIn(header[:])
		p.add(frame.head)
		p.add(frame.tail)
	}
	p.write(record[:p.used])
	return p.err
}

// packer cuts a stream of bytes into full records, and keeps the first error.
type packer struct {
	w      io.Writer
	record *[recordBytes]byte
	used   int
	err    error
}

func (p *packer) add(b []byte) {
	if room := recordBytes - p.used; len(b) >= room+recordBytes {
		p.copyIn(b[:room])
		b = b[room:]
		whole := len(b) - len(b)%recordBytes
		p.write(b[:whole])
		b = b[whole:]
	}
	p.copyIn(b)
}

func (p *packer) copyIn(b []byte) {
	for len(b) > 0 {
		n := copy(p.record[p.used:], b)
		b = b[n:]
		if p.used += n; p.used == recordBytes {
			p.write(p.record[:])
			p.used = 0
		}
	}
}

func (p *packer) write(b []byte) {
	if p.err == nil && len(b) > 0 {
		_, p.err = p.w.Write(b)
	}
}
