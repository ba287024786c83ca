package main

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/seemore-smr/seemore"
)

// A snapshot is each key and then its value, in the order of the keys, each after its length in
// four bytes. Pebble's own files would not do: they differ from one replica to the next.

// Snapshot captures the state without copying it.
func (s *Store) Snapshot() (io.WriterTo, error) { return capture{s.db.NewSnapshot()}, nil }

type capture struct{ *pebble.Snapshot }

func (c capture) WriteTo(w io.Writer) (written int64, err error) {
	defer func() { err = errors.Join(err, c.Close()) }()
	it, err := c.NewIter(&pebble.IterOptions{LowerBound: firstKey, UpperBound: afterAll})
	if err != nil {
		return 0, err
	}
	out := bufio.NewWriterSize(w, 64<<10)
	for it.First(); it.Valid() && err == nil; it.Next() {
		var value []byte
		if value, err = it.ValueAndErr(); err == nil {
			record := appendField(appendField(out.AvailableBuffer(), it.Key()[len(firstKey):]), value)
			written += int64(len(record))
			_, err = out.Write(record)
		}
	}
	return written, errors.Join(err, it.Close(), out.Flush())
}

func appendField(buf, field []byte) []byte {
	return append(binary.BigEndian.AppendUint32(buf, uint32(len(field))), field...)
}

// restoreBatchBytes bounds the memory that a Restore takes.
const restoreBatchBytes = 4 << 20

// Restore replaces the state in many small transactions. If it is cut short, the stored index is
// still the old one, so the replica calls it again.
func (s *Store) Restore(snapshot io.Reader) error {
	in := bufio.NewReaderSize(snapshot, 64<<10)
	err := s.open.DeleteRange(firstKey, afterAll, nil)
	for key, value := []byte(nil), []byte(nil); err == nil; {
		if _, err = in.Peek(1); errors.Is(err, io.EOF) {
			return nil
		}
		if key, err = readField(in, key); err != nil {
			return err
		}
		if value, err = readField(in, value); err != nil {
			return err
		}
		if err = s.open.Set(stored(key), value, nil); err == nil && s.open.Len() >= restoreBatchBytes {
			err = s.write()
		}
	}
	return err
}

// readField reads into buf, or into a larger one.
func readField(in io.Reader, buf []byte) ([]byte, error) {
	var size uint32
	if err := binary.Read(in, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	if size > seemore.MaxOperationSize {
		return nil, fmt.Errorf("the snapshot has a field of %d bytes", size)
	}
	buf = slices.Grow(buf[:0], int(size))[:size]
	_, err := io.ReadFull(in, buf)
	return buf, err
}
