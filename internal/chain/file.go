package chain

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/atomicfile"
	"github.com/seemore-smr/seemore/internal/wire"
)

// The file is the magic, a version byte, the first membership and each certificate's frame, every one
// after a big-endian length of four bytes, and the SHA-256 of all that.
const (
	fileName = "cluster.chain"
	magic    = "SMRCHAIN"
	version  = 1
)

var errDamaged = errors.New("the file is damaged: copy it from another folder of the cluster")

// Load returns a folder's chain. It ends at the cluster file's membership, or at a later one.
// The chain is the record against which edits of the cluster file are checked.
func Load(folder *cluster.Folder) (*Chain, error) {
	own, path := wire.Membership{Config: folder.Config}, filepath.Join(folder.Dir, fileName)
	if folder.Dir == "" { // it was parsed from memory
		return New(own), nil
	}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return New(own), nil
	} else if err != nil {
		return nil, err
	}
	c, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	switch head := &c.epochs[len(c.epochs)-1]; {
	case head.ID != own.ID:
		return nil, fmt.Errorf("%s belongs to another cluster than the cluster file beside it", path)
	case head.Epoch < own.Epoch && folder.Role == cluster.RoleReplica:
		return nil, fmt.Errorf("the cluster file in %s is of epoch %d, and the chain beside it ends at epoch %d: "+
			"if the file is from another folder, copy that folder's %s too; if the epoch was edited, undo that", folder.Dir, own.Epoch, head.Epoch, fileName)
	case head.Epoch < own.Epoch:
		return New(own), nil // somebody has copied a later cluster file in
	case folder.Role != cluster.RoleClient && c.IsAbridged():
		return nil, fmt.Errorf("%s lacks a part of the membership: an older release has followed the cluster past an upgrade, "+
			"or the file is a client's. Replace this %v", path, folder.Role)
	case head.Epoch == own.Epoch:
		if err := CheckEdits(folder, *head); err != nil {
			return nil, err
		}
		c.unedited, head.Config = new(*head), own.Config
	}
	return c, nil
}

// UntrustedCertificates returns the certificates in a folder that is not trusted, or none if it has no sound file.
// A replica that joined late has the early certificates only here, and not in its log.
func UntrustedCertificates(dir string) (certificates []*wire.EpochCertificate) {
	const maxBytes = 256 << 20
	path := filepath.Join(dir, fileName)
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > maxBytes {
		return nil
	}
	data, _ := os.ReadFile(path) // a part of the file fails the checksum
	items, err := split(data)
	if err != nil {
		return nil
	}
	for _, frame := range items[1:] {
		if certificate, err := Decode(frame); err == nil {
			certificates = append(certificates, certificate)
		}
	}
	return certificates
}

// Save writes the chain into a folder, and then the head's cluster file. A folder with a client's
// key gets both abridged.
func (c *Chain) Save(dir string) error {
	links := c
	if c.Head().Format > cluster.Format1 && cluster.RoleIn(dir, c.Head().Config) == cluster.RoleClient {
		links = c.Abridged()
	}
	if err := links.saveCertificates(dir); err != nil {
		return err
	}
	return cluster.WriteFile(dir, c.Head().Config)
}

// SaveFor is Save for the folder that holds key. If that key is retired the cluster file stays,
// so that the folder still opens, and the chain says what has become of it.
func (c *Chain) SaveFor(dir string, key cluster.PublicKey) error {
	if RoleOf(c.Head().Config, key) == 0 {
		return c.saveCertificates(dir)
	}
	return c.Save(dir)
}

func (c *Chain) saveCertificates(dir string) error {
	path := filepath.Join(dir, fileName)
	// Many clients may share a folder.
	if data, err := os.ReadFile(path); err == nil {
		if old, err := parse(data); err == nil && old.Head().ID != c.Head().ID {
			return fmt.Errorf("%s belongs to another cluster", path)
		} else if err == nil && old.Head().Epoch >= c.Head().Epoch {
			return nil
		}
	}
	return atomicfile.Replace(path, c.format(), 0o644)
}

func (c *Chain) format() []byte {
	data := append([]byte(magic), version)
	for _, item := range append([][]byte{c.epochs[0].Encode()}, c.frames...) {
		data = append(binary.BigEndian.AppendUint32(data, uint32(len(item))), item...)
	}
	sum := sha256.Sum256(data)
	return append(data, sum[:]...)
}

// parse checks no signature: the folder is trusted as its cluster file is.
func parse(data []byte) (*Chain, error) {
	items, err := split(data)
	if err != nil {
		return nil, err
	}
	members, err := wire.DecodeMembership(items[0])
	if err != nil {
		return nil, damagedOrNewer(err)
	}
	c := &Chain{epochs: []wire.Membership{members}, frames: items[1:]}
	for _, frame := range c.frames {
		certificate, err := Decode(frame)
		if err == nil {
			members, err = wire.DecodeMembership(certificate.Next)
		}
		if err != nil || members.Epoch != c.Head().Epoch+1 {
			return nil, damagedOrNewer(err)
		}
		c.epochs = append(c.epochs, members)
	}
	return c, nil
}

func damagedOrNewer(err error) error {
	if errors.Is(err, wire.ErrNewerFormat) {
		return err
	}
	return errDamaged
}

// split returns a file's items, of which there is at least one.
func split(data []byte) (items [][]byte, err error) {
	const head = len(magic) + 1
	end := len(data) - sha256.Size
	switch {
	case end <= head || !bytes.HasPrefix(data, []byte(magic)):
		return nil, errDamaged
	case data[head-1] > version:
		return nil, fmt.Errorf("the file has version %d and this release reads version %d: upgrade seemore", data[head-1], version)
	case sha256.Sum256(data[:end]) != [sha256.Size]byte(data[end:]):
		return nil, errDamaged
	}
	for rest := data[head:end]; len(rest) > 0; {
		if len(rest) < 4 || int64(binary.BigEndian.Uint32(rest)) > int64(len(rest)-4) {
			return nil, errDamaged
		}
		size := 4 + int(binary.BigEndian.Uint32(rest))
		items, rest = append(items, rest[4:size:size]), rest[size:]
	}
	return items, nil
}
