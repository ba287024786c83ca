package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
)

// counter is the simulated application. A write returns its position among all writes and a
// read returns their number, so the order of operations can be checked without a search.
type counter struct {
	writes  uint64
	hash    uint64
	applied func(position uint64, op operationID)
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
	return bytes.NewReader(bytes.Repeat(state, 1+int(c.writes%120))), nil
}

func (c *counter) Restore(r io.Reader) error {
	state, err := io.ReadAll(r)
	if err != nil || len(state) < 16 {
		return errors.Join(errors.New("the counter's snapshot is cut short"), err)
	}
	c.writes, c.hash = binary.BigEndian.Uint64(state), binary.BigEndian.Uint64(state[8:])
	return nil
}
