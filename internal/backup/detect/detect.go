// Package detect opens a backup of either format: one from seemore snapshot save, or one from
// etcdctl snapshot save. It is apart from package backup, which the library imports, so that the
// library does not depend on gRPC.
package detect

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Backup is a backup of either format.
type Backup struct {
	At     wire.Point
	Sealed bool
	Format cluster.Format // of its cluster; one from etcdctl does not say
	// State is nil if the backup is sealed and there is no key. Of a stream, it may be believed
	// only once it has returned io.EOF.
	State io.Reader

	ours   *backup.File // nil if it is from etcdctl
	size   int64
	file   *os.File        // nil for standard input
	stream *backup.Checked // nil for a regular file
}

// Open verifies a regular file before it returns, and takes any other for a stream. recovery may be nil.
func Open(path string, recovery ed25519.PrivateKey) (*Backup, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	b := &Backup{file: file}
	info, err := file.Stat()
	switch {
	case err != nil:
	case info.IsDir():
		err = errors.New("it is a folder, not a backup; seemore recover reads replicas' folders")
	case info.Mode().IsRegular():
		b.size = info.Size()
		err = b.readFile(recovery)
	default:
		err = b.readStream(file, recovery)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), file.Close())
	}
	return b, nil
}

// OpenStream reads the head of a backup that can be read only once.
func OpenStream(name string, r io.Reader, recovery ed25519.PrivateKey) (*Backup, error) {
	b := new(Backup)
	if err := b.readStream(r, recovery); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return b, nil
}

// Verify reads what is left to verify, decrypting it if it can, and describes the backup.
func (b *Backup) Verify() (what string, err error) {
	switch {
	case b.State != nil && (b.Sealed || b.stream != nil):
		_, err = io.Copy(io.Discard, b.State)
	case b.stream != nil:
		_, err = io.Copy(io.Discard, b.stream)
	}
	if b.stream != nil {
		b.size = b.stream.Size()
	}
	if b.ours == nil {
		return fmt.Sprintf("a backup from etcdctl, %d bytes", b.size), err
	}
	return b.ours.Describe(b.size), err
}

// Close closes the file.
func (b *Backup) Close() error {
	if b.file == nil {
		return nil
	}
	return b.file.Close()
}

func (b *Backup) readFile(recovery ed25519.PrivateKey) error {
	file, err := backup.Open(b.file, b.size)
	if errors.Is(err, backup.ErrNotABackup) {
		if b.State, err = etcdapi.OpenBackup(b.file, b.size); errors.Is(err, etcdapi.ErrNotABackup) {
			err = notABackup(backup.NewChecked(b.file).Peek(len(gzipMagic)))
		}
		return err
	} else if err != nil {
		return err
	}
	b.adopt(file)
	if b.State, err = file.State(recovery); errors.Is(err, backup.ErrSealed) {
		return nil
	}
	return err
}

func (b *Backup) readStream(r io.Reader, recovery ed25519.PrivateKey) error {
	b.stream = backup.NewChecked(r)
	start := string(b.stream.Peek(len(gzipMagic)))
	file, state, err := backup.OpenStream(b.stream, recovery)
	if errors.Is(err, backup.ErrNotABackup) {
		if state, err = etcdapi.ReadBackup(b.stream); errors.Is(err, etcdapi.ErrNotABackup) {
			err = notABackup([]byte(start))
		}
		b.State = b.stream.Content(state)
		return err
	} else if err != nil {
		return err
	}
	b.adopt(file)
	b.State = state
	return nil
}

func (b *Backup) adopt(file *backup.File) {
	b.ours, b.At, b.Sealed, b.Format = file, file.At, file.Membership.Sealed, file.Membership.Format
}

const gzipMagic = "\x1f\x8b"

func notABackup(start []byte) error {
	switch string(start) {
	case "":
		return fmt.Errorf("%w: it is empty", backup.ErrNotABackup)
	case gzipMagic:
		return fmt.Errorf("%w: it is compressed, so pipe it through gunzip and give - as the file", backup.ErrNotABackup)
	}
	return fmt.Errorf("%w; to move in from etcd itself, use seemore import", backup.ErrNotABackup)
}
