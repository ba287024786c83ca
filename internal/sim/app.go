package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
)

// counter is the simulated application. A write returns its position among all writes and a
// read returns their number, so the order of operations can be checked without a search.
type counter struct {
	writes  uint64
	hash    uint64
	applied func(position uint64, op operationID)
	// extraBytes gives the size of the rest of the state, after so many writes.
	extraBytes func(writes uint64) int
}

// stateSize is how much the application adds to its snapshots once it has passed a number of writes.
type stateSize struct {
	after uint64
	bytes int
}

func (w *World) stateBytes(writes uint64) (bytes int) {
	for _, size := range w.stateSizes {
		if writes > size.after {
			bytes = size.bytes
		}
	}
	return bytes
}

// operationID is the first bytes of an operation, and no two operations share it.
type operationID uint64

func (c *counter) Apply(op []byte) []byte {
	var id [8]byte
	copy(id[:], op)
	c.writes++
	c.hash = c.hash*1099511628211 ^ binary.BigEndian.Uint64(id[:])
	c.applied(c.writes, operationID(binary.BigEndian.Uint64(id[:])))
	return c.Query(nil)
}

func (c *counter) Query([]byte) []byte { return binary.BigEndian.AppendUint64(nil, c.writes) }

// Snapshot repeats the state, so that it spans some chunks and its size varies.
func (c *counter) Snapshot() (io.WriterTo, error) {
	state := append(binary.BigEndian.AppendUint64(c.Query(nil), c.hash), marker...)
	return counterSnapshot{bytes.Repeat(state, 1+int(c.writes%120)), c.hash, c.extraBytes(c.writes)}, nil
}

// counterSnapshot makes up the bulk of a large state as it is written. No two blocks are alike.
type counterSnapshot struct {
	head       []byte
	hash       uint64
	extraBytes int
}

func (s counterSnapshot) WriteTo(w io.Writer) (int64, error) {
	total, err := w.Write(s.head)
	block := make([]byte, 16+min(s.extraBytes, 32<<10))
	for left := s.extraBytes; left > 0 && err == nil; {
		binary.BigEndian.PutUint64(block, s.hash)
		binary.BigEndian.PutUint64(block[8:], uint64(left))
		var n int
		n, err = w.Write(block[:min(left, len(block))])
		total, left = total+n, left-n
	}
	return int64(total), err
}

func (c *counter) Restore(r io.Reader) error {
	state := make([]byte, 16)
	if _, err := io.ReadFull(r, state); err != nil {
		return fmt.Errorf("the counter's snapshot is cut short: %w", err)
	}
	c.writes, c.hash = binary.BigEndian.Uint64(state), binary.BigEndian.Uint64(state[8:])
	_, err := io.Copy(io.Discard, r)
	return err
}
