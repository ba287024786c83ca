package etcdapi

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/seemore-smr/seemore/cluster"
)

// The file that `etcdctl snapshot save` gets is:
//
//	"SMRETCD", the number of the cluster's format, and the length of the store's snapshot in 8 big-endian bytes
//	that snapshot, which in format 2 may have the key to its passwords in front
//	zeros up to a multiple of 512 bytes, and the SHA-256 of all that came before
//
// A release that does not know of that key must refuse the file: it would hand the key to public replicas.
// The last line is how etcd's own files end, and etcdctl insists on it.
const (
	backupMagic       = "SMRETCD"
	backupHeaderBytes = len(backupMagic) + 1 + 8
	backupBlock       = 512
	backupChunk       = 256 << 10
)

// writeBackup sends the file in blobs, each with the number of bytes still to come before the checksum.
func writeBackup(snapshot io.WriterTo, format cluster.Format, send func(blob []byte, remaining int64) error) error {
	length, err := snapshot.WriteTo(io.Discard)
	if err != nil {
		return err
	}
	header := binary.BigEndian.AppendUint64(append([]byte(backupMagic), byte(format.Number())), uint64(length))
	padding := make([]byte, -(int64(len(header))+length)&(backupBlock-1))
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(sum, &blobWriter{send, int64(len(header)+len(padding)) + length}), backupChunk)
	for _, part := range []io.WriterTo{bytes.NewReader(header), snapshot, bytes.NewReader(padding)} {
		if _, err := part.WriteTo(out); err != nil {
			return err
		}
	}
	if err := out.Flush(); err != nil {
		return err
	}
	return send(sum.Sum(nil), 0)
}

type blobWriter struct {
	send      func(blob []byte, remaining int64) error
	remaining int64
}

func (w *blobWriter) Write(p []byte) (int, error) {
	w.remaining -= int64(len(p))
	return len(p), w.send(bytes.Clone(p), w.remaining)
}

// ErrNotABackup means that a file does not begin as such a backup does.
var ErrNotABackup = errors.New("the file was not saved from seemore's etcd API")

func checkBackupVersion(header []byte) error {
	if version := int(header[len(backupMagic)]); version == 0 || version > cluster.NewestFormat.Number() {
		return fmt.Errorf("the backup has version %d and this release reads up to version %v", version, cluster.NewestFormat)
	}
	return nil
}

// OpenBackup verifies a file from `etcdctl snapshot save`, and returns the store's snapshot inside it.
func OpenBackup(file io.ReaderAt, size int64) (io.Reader, error) {
	header := make([]byte, backupHeaderBytes)
	if _, err := file.ReadAt(header, 0); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if !bytes.HasPrefix(header, []byte(backupMagic)) {
		return nil, ErrNotABackup
	}
	if err := checkBackupVersion(header); err != nil {
		return nil, err
	}
	body, length := size-sha256.Size, binary.BigEndian.Uint64(header[len(backupMagic)+1:])
	if body < backupBlock || body%backupBlock != 0 || length > uint64(body)-uint64(backupHeaderBytes) {
		return nil, errors.New("the backup is cut off")
	}
	sum, want := sha256.New(), make([]byte, sha256.Size)
	if _, err := io.Copy(sum, io.NewSectionReader(file, 0, body)); err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(io.NewSectionReader(file, body, sha256.Size), want); err != nil {
		return nil, err
	}
	if !bytes.Equal(sum.Sum(nil), want) {
		return nil, errors.New("the backup is damaged: its checksum does not match")
	}
	return io.NewSectionReader(file, int64(backupHeaderBytes), int64(length)), nil
}
