// Package backup moves a cluster's state out of it and into a new one: backup files, the check
// of a stopped replica's folder, and recovery from the public replicas alone.
//
// It treats the application's bytes as opaque, so it serves any state machine.
// docs/internals/formats.md draws the file format.
package backup

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/seal"
	"github.com/seemore-smr/seemore/internal/wire"
)

const magic = "SeeMoRe backup\n"

// fixedHead is the start of a file. The membership, the content and a SHA-256 of it all follow.
type fixedHead struct {
	Magic           [len(magic)]byte
	Version         uint8 // the number of the cluster's format
	Slot            wire.Slot
	Hash            wire.Digest
	MembershipBytes uint32
}

// Errors to test for with errors.Is.
var (
	// ErrNotABackup means that the file does not begin as a backup does.
	ErrNotABackup = errors.New("not a SeeMoRe backup")
	// ErrDamaged means that the file has been cut off or changed.
	ErrDamaged = errors.New("the backup is cut off or damaged")
	// ErrSealed means that the data cannot be read without the recovery file.
	ErrSealed = errors.New("the data is sealed, and only its cluster's recovery file opens it")
)

// Writer describes a backup.
type Writer struct {
	Membership wire.Membership
	At         wire.Point
	// Keyring is nil for an open cluster. The membership's keyring must have Generation.
	Keyring    *seal.Keyring
	Generation seal.Generation
}

// Write writes the file, with the application's state as its content.
func (b Writer) Write(w io.Writer, state io.WriterTo) error {
	sum, at := sha256.New(), b.At
	out, encoded := io.MultiWriter(w, sum), b.Membership.Encode()
	head := fixedHead{[len(magic)]byte([]byte(magic)), uint8(b.Membership.Format.Number()), at.Slot, at.Hash, uint32(len(encoded))}
	if err := binary.Write(out, binary.BigEndian, head); err != nil {
		return err
	}
	if _, err := out.Write(encoded); err != nil {
		return err
	}
	err := writeSealed(out, b.Keyring, b.Generation, at, func(w io.Writer) error {
		_, err := state.WriteTo(w)
		return err
	})
	if err == nil {
		_, err = w.Write(sum.Sum(nil))
	}
	return err
}

// writeSealed writes content, sealed if there is a keyring.
func writeSealed(w io.Writer, keyring *seal.Keyring, generation seal.Generation, at wire.Point, content func(io.Writer) error) error {
	if keyring == nil {
		return content(w)
	}
	return execution.SealSnapshot(w, keyring, generation, at, content)
}

// File is a backup whose checksum is right.
type File struct {
	Membership wire.Membership // of the cluster that it was taken from
	At         wire.Point
	content    *io.SectionReader
}

// Open reads a backup through, and verifies it.
func Open(file io.ReaderAt, size int64) (*File, error) {
	var head fixedHead
	r := io.NewSectionReader(file, 0, size)
	start := make([]byte, min(size, int64(len(magic))))
	if _, err := io.ReadFull(r, start); err != nil {
		return nil, err
	}
	if size == 0 || !bytes.HasPrefix([]byte(magic), start) {
		return nil, ErrNotABackup
	}
	body := io.NewSectionReader(file, 0, max(size-sha256.Size, 0))
	if binary.Read(body, binary.BigEndian, &head) != nil {
		return nil, ErrDamaged
	}
	if int(head.Version) > cluster.NewestFormat.Number() {
		return nil, fmt.Errorf("the backup has format %d, and this release reads up to format %v: upgrade seemore", head.Version, cluster.NewestFormat)
	}
	if err := checkSum(file, body.Size()); err != nil {
		return nil, err
	}
	encoded := make([]byte, min(head.MembershipBytes, wire.MaxMembershipBytes))
	_, err := io.ReadFull(body, encoded)
	members, decodeErr := wire.DecodeMembership(encoded)
	if err = errors.Join(err, decodeErr); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	offset := int64(binary.Size(head) + len(encoded))
	return &File{members, wire.Point{Slot: head.Slot, Hash: head.Hash}, io.NewSectionReader(file, offset, body.Size()-offset)}, nil
}

func checkSum(file io.ReaderAt, bodyBytes int64) error {
	sum, want := sha256.New(), make([]byte, sha256.Size)
	if _, err := io.Copy(sum, io.NewSectionReader(file, 0, bodyBytes)); err != nil {
		return err
	}
	if _, err := io.ReadFull(io.NewSectionReader(file, bodyBytes, sha256.Size), want); err != nil {
		return err
	}
	if !bytes.Equal(sum.Sum(nil), want) {
		return fmt.Errorf("%w: its checksum does not match", ErrDamaged)
	}
	return nil
}

// Describe says what the backup is, given its size.
func (f *File) Describe(size int64) string {
	kind := "an open"
	if f.Membership.Sealed {
		kind = "a sealed"
	}
	return fmt.Sprintf("%s backup of cluster %v at slot %d, %d bytes", kind, f.Membership.ID, f.At.Slot, size)
}

// State returns the application's bytes. A sealed backup needs its cluster's recovery key.
func (f *File) State(recovery ed25519.PrivateKey) (io.Reader, error) {
	keyring, err := openKeyring(f.Membership, recovery)
	if err != nil {
		return nil, err
	}
	return readSealed(io.NewSectionReader(f.content, 0, f.content.Size()), keyring, f.At)
}

func readSealed(r io.Reader, keyring *seal.Keyring, at wire.Point) (io.Reader, error) {
	if keyring == nil {
		return r, nil
	}
	return execution.OpenSnapshot(r, keyring, at)
}

// openKeyring returns nil for an open cluster.
func openKeyring(members wire.Membership, key ed25519.PrivateKey) (keyring *seal.Keyring, err error) {
	switch {
	case !members.Sealed:
	case key == nil:
		err = ErrSealed
	default:
		keyring = seal.NewKeyring(members.ID)
		if err = keyring.Load(members.Keyring, key); err != nil {
			err = fmt.Errorf("cluster %v: %w", members.ID, err)
		}
	}
	return keyring, err
}
