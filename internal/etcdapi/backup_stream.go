package etcdapi

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// ReadBackup is OpenBackup for a stream. It leaves the padding and the checksum to the caller.
func ReadBackup(r io.Reader) (io.Reader, error) {
	header := make([]byte, backupHeaderBytes)
	if _, err := io.ReadFull(r, header); !bytes.HasPrefix(header, []byte(backupMagic)) {
		return nil, ErrNotABackup
	} else if err != nil {
		return nil, err
	}
	if err := checkBackupVersion(header); err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint64(header[len(backupMagic)+1:])
	if length > math.MaxInt64 {
		return nil, errors.New("the backup is damaged")
	}
	return io.LimitReader(r, int64(length)), nil
}
