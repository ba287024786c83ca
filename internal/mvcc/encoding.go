package mvcc

import "encoding/binary"

// An encoder appends the primitives that operations, results and snapshots are made of.
type encoder struct {
	buf []byte
}

func (e *encoder) byte(b byte)   { e.buf = append(e.buf, b) }
func (e *encoder) uint(n uint64) { e.buf = binary.AppendUvarint(e.buf, n) }
func (e *encoder) int(n int64)   { e.buf = binary.AppendVarint(e.buf, n) }
func (e *encoder) length(n int)  { e.uint(uint64(n)) }

func (e *encoder) bytes(b []byte) {
	e.length(len(b))
	e.buf = append(e.buf, b...)
}

// flags packs up to eight booleans into a byte, the first in the lowest bit.
func (e *encoder) flags(bits ...bool) {
	var b byte
	for i, set := range bits {
		if set {
			b |= 1 << i
		}
	}
	e.byte(b)
}

// A decoder reads what an encoder wrote, without copying. After the first error it yields zeros.
type decoder struct {
	buf    []byte
	err    error
	limits Limits
	// parts counts the operations and compares seen, to bound what a few bytes can allocate.
	parts, nestedParts int
}

func (d *decoder) fail(err Error) {
	if d.err == nil {
		d.err = err
	}
	d.buf = nil
}

func (d *decoder) byte() byte {
	if len(d.buf) == 0 {
		d.fail(ErrMalformed)
		return 0
	}
	b := d.buf[0]
	d.buf = d.buf[1:]
	return b
}

func (d *decoder) uint() uint64 {
	n, size := binary.Uvarint(d.buf)
	if size <= 0 {
		d.fail(ErrMalformed)
		return 0
	}
	d.buf = d.buf[size:]
	return n
}

func (d *decoder) int() int64 {
	n := d.uint()
	return int64(n>>1) ^ -int64(n&1)
}

// length reads a count of items that take at least itemSize bytes each.
func (d *decoder) length(itemSize int) int {
	n := d.uint()
	if n > uint64(len(d.buf)/itemSize) {
		d.fail(ErrMalformed)
		return 0
	}
	return int(n)
}

func (d *decoder) bytes() []byte {
	n := d.length(1)
	if n == 0 {
		return nil
	}
	b := d.buf[:n:n]
	d.buf = d.buf[n:]
	return b
}

func (d *decoder) flags(bits ...*bool) {
	b := d.byte()
	if b>>len(bits) != 0 {
		d.fail(ErrMalformed)
	}
	for i, bit := range bits {
		*bit = b&(1<<i) != 0
	}
}

func (d *decoder) version() {
	switch v := d.byte(); {
	case v > formatVersion:
		d.fail(ErrNewerFormat)
	case v != formatVersion:
		d.fail(ErrMalformed)
	}
}

// finish returns the first error, counting bytes left over as one.
func (d *decoder) finish() error {
	if len(d.buf) != 0 {
		d.fail(ErrMalformed)
	}
	return d.err
}
