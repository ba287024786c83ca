package wire

import "encoding/binary"

// requestHeadBytes is what a request has before the bytes of its body.
const requestHeadBytes = RequestOverhead - len(Signature{})

// Draft is a bundle that is laid out where its request will have it, so that each operation is
// copied once.
type Draft struct{ buf []byte }

// NewDraft returns an empty bundle with room for so many operations, of so many bytes in all.
func NewDraft(operations, bytes int) Draft {
	return Draft{make([]byte, requestHeadBytes, RequestOverhead+bytes+operations*binary.MaxVarintLen32)}
}

// Add appends an operation.
func (d *Draft) Add(op []byte) { d.buf = AppendOperation(d.buf, op) }

// Bundle returns the operations so far.
func (d *Draft) Bundle() []byte { return d.buf[requestHeadBytes:len(d.buf):len(d.buf)] }

// Unsigned returns the encoding of r with the bundle as its body, and zeros for a signature. It
// shares the draft's bytes, so it is called once, after the last Add.
func (d *Draft) Unsigned(r Request) []byte {
	r.Body = nil
	setLength(encode(d.buf[:0], &r), d.Bundle())
	var blank Signature
	return append(d.buf, blank[:]...)
}
