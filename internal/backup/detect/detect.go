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

	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Backup is a verified backup.
type Backup struct {
	What   string // a description for people
	At     wire.Point
	Sealed bool
	State  io.Reader // nil if it is sealed and there is no key

	file *os.File
}

// Open reads a backup through and verifies it. recovery may be nil.
func Open(path string, recovery ed25519.PrivateKey) (*Backup, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	b := &Backup{file: file}
	if err := b.read(recovery); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), file.Close())
	}
	return b, nil
}

// Close closes the file.
func (b *Backup) Close() error { return b.file.Close() }

func (b *Backup) read(recovery ed25519.PrivateKey) error {
	info, err := b.file.Stat()
	if err != nil {
		return err
	}
	file, err := backup.Open(b.file, info.Size())
	if errors.Is(err, backup.ErrNotABackup) {
		b.What = fmt.Sprintf("a backup from etcdctl, %d bytes", info.Size())
		if b.State, err = etcdapi.OpenBackup(b.file, info.Size()); errors.Is(err, etcdapi.ErrNotABackup) {
			err = fmt.Errorf("%w; to move in from etcd itself, use seemore import", backup.ErrNotABackup)
		}
		return err
	} else if err != nil {
		return err
	}
	b.What, b.At, b.Sealed = file.Describe(info.Size()), file.At, file.Membership.Sealed
	if b.State, err = file.State(recovery); errors.Is(err, backup.ErrSealed) {
		return nil
	}
	return err
}
