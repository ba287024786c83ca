package cluster

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/internal/atomicfile"
)

// maxKeys bounds a cluster's client keys, and its operator keys.
const maxKeys = 1024

// laterHolder names the key file from NewKey, which is made before its holder has an id.
const laterHolder = "member"

func (c Config) checkKeyCounts() error {
	if n := max(len(c.Clients), len(c.Operators)); n > maxKeys {
		return fmt.Errorf("a cluster has at most %d client keys and %[1]d operator keys, not %d; one key can serve many clients", maxKeys, n)
	}
	return nil
}

// NewKey makes the folder of a future member, with a fresh key that is on disk when NewKey
// returns, and for a replica an empty data folder. Once the key is in the membership, the
// cluster file completes the folder.
//
// For a folder that it made before, NewKey returns the same key. It refuses a folder from Init,
// with an error that matches fs.ErrExist.
func NewKey(dir string, role Role) (PublicKey, error) {
	if dir == "" {
		return PublicKey{}, errors.New("the folder has an empty name")
	}
	if err := atomicfile.MkdirAll(dir); err != nil {
		return PublicKey{}, err
	}
	path := filepath.Join(dir, laterHolder+keySuffix)
	if _, err := os.Lstat(path); err != nil {
		if err := createKey(dir, path, role); err != nil {
			return PublicKey{}, err
		}
	}
	key, err := readKey(path)
	if err != nil {
		return PublicKey{}, err
	}
	return publicKey(key), nil
}

func createKey(dir, path string, role Role) error {
	data := filepath.Join(dir, dataDirName)
	_, noKey := findHolder(dir)
	_, noFile := os.Stat(filepath.Join(dir, fileName))
	if old, _ := os.ReadDir(data); noKey == nil || noFile == nil || len(old) > 0 {
		return usedError(dir)
	}
	// The key comes last, so that a folder with a key never gets a fresh data folder.
	if role == RoleReplica {
		if err := atomicfile.MkdirAll(data); err != nil {
			return err
		}
	}
	file, err := formatKey(ed25519.NewKeyFromSeed(randomBytes(ed25519.SeedSize)))
	if err != nil {
		return err
	}
	if err := atomicfile.Create(path, file, 0o600); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil // of two racing calls, both return the first one's key
}

type usedError string

func (e usedError) Error() string {
	return string(e) + " is another member's folder, and a new key needs a new folder"
}

func (usedError) Is(target error) bool { return target == fs.ErrExist }

// WriteFile puts cfg's cluster file into dir, in one atomic step. Of a file that is there it
// keeps the listen address, and all if the file is of the same epoch or a later one. It refuses
// to replace another cluster's file. A folder with a client's key gets cfg abridged.
func WriteFile(dir string, cfg Config) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	path, file := filepath.Join(dir, fileName), formatFileFor(RoleIn(dir, cfg), cfg)
	data, err := readSmallFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return atomicfile.Replace(path, file, 0o644)
	} else if err != nil {
		return err
	}
	switch old, listen, err := parseFile(data); {
	case err != nil:
		return fmt.Errorf("%s: %w", path, err)
	case old.ID != cfg.ID:
		return fmt.Errorf("%s belongs to another cluster", path)
	case old.Epoch >= cfg.Epoch:
		return nil
	case listen != "":
		file = bytes.Replace(file, []byte(`# listen = "0.0.0.0:7400"`), fmt.Appendf(nil, "listen = %q", listen), 1)
	}
	return atomicfile.Replace(path, file, 0o644)
}
