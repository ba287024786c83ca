package cluster

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// Spec is what Init needs to know about a new cluster.
type Spec struct {
	// The failures to tolerate, as in Shape.
	Crash, Byzantine, PublicCrash int
	LionOnly                      bool

	Mode            Mode          // default: Lion, or Peacock without private replicas
	Private, Public []string      // each replica's host:port
	Timeout         time.Duration // default: 1s
	CheckpointBytes int64         // default: 64 MiB

	// Sealed keeps the data from public replicas. Init then also writes recovery.key.
	Sealed bool
	// LocalCommit is as in Config. It needs Crash ≥ 1, and allows no mode but Lion.
	LocalCommit bool
}

// Init makes a cluster with fresh keys, and writes the folders replica-0 and
// up, client and admin into dir. Each holds the cluster file and its own key.
//
// Init makes dir if need be. It refuses, with an error that matches
// fs.ErrExist, a dir that holds any folder of a cluster. If it fails it leaves
// none of its folders behind.
func Init(dir string, spec Spec) (Config, error) {
	if dir == "" {
		return Config{}, errors.New("the cluster's folder has an empty name")
	}
	cfg, keys := spec.generate()
	if spec.Sealed {
		recovery, err := cfg.seal()
		if err != nil {
			return Config{}, err
		}
		keys[cfg.Recovery] = recovery
	}
	if err := cfg.Validate(); err != nil {
		return Config{}, err
	}
	if err := install(filepath.Clean(dir), cfg, keys); err != nil {
		return Config{}, err
	}
	return cfg, nil
}

func (s Spec) generate() (Config, map[PublicKey]ed25519.PrivateKey) {
	keys := make(map[PublicKey]ed25519.PrivateKey)
	newKey := func() PublicKey {
		key := ed25519.NewKeyFromSeed(randomBytes(ed25519.SeedSize))
		keys[publicKey(key)] = key
		return publicKey(key)
	}
	cfg := Config{
		ID: ID(randomBytes(len(ID{}))), Epoch: 1,
		Crash: s.Crash, Byzantine: s.Byzantine, PublicCrash: s.PublicCrash, LionOnly: s.LionOnly, LocalCommit: s.LocalCommit,
		Mode:            cmp.Or(s.Mode, Lion),
		Timeout:         cmp.Or(s.Timeout, defaultTimeout),
		CheckpointBytes: cmp.Or(s.CheckpointBytes, defaultCheckpointBytes),
		Clients:         []PublicKey{newKey()},
		Operators:       []PublicKey{newKey()},
	}
	if len(s.Private) == 0 {
		cfg.Mode = cmp.Or(s.Mode, Peacock)
	}
	for i, address := range slices.Concat(s.Private, s.Public) {
		trust := Public
		if i < len(s.Private) {
			trust = Private
		}
		cfg.Replicas = append(cfg.Replicas, Replica{ID: i, Trust: trust, Address: address, Key: newKey()})
	}
	cfg.Format, cfg.Founding = NewestFormat, Founding{NewestFormat, cfg.PrivateKeys(), slices.Clone(cfg.Operators), slices.Clone(cfg.Clients)}
	cfg.Labels = cfg.Founding.Labels()
	return cfg, keys
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}

// install writes the folders under a temporary name and then moves them into
// place: all at once if dir is new, and else one by one.
func install(dir string, cfg Config, keys map[PublicKey]ed25519.PrivateKey) error {
	entries, err := os.ReadDir(dir)
	isNew := errors.Is(err, fs.ErrNotExist)
	if err != nil && !isNew {
		return err
	}
	for _, e := range entries {
		if holderName.MatchString(e.Name()) || e.Name() == recoveryName {
			return existsError(filepath.Join(dir, e.Name()))
		}
	}
	parent := dir
	if isNew {
		parent = filepath.Dir(dir)
		if err := os.MkdirAll(parent, 0o750); err != nil {
			return err
		}
	}
	staging, err := os.MkdirTemp(parent, ".seemore-init-")
	if err != nil {
		return fmt.Errorf("cannot write in %s: %w", parent, errors.Unwrap(err))
	}
	defer func() { _ = os.RemoveAll(staging) }()

	members := cfg.members()
	for _, m := range members {
		if err := writeFolder(filepath.Join(staging, m.folder), m, formatFileFor(m.role, cfg), keys[m.key]); err != nil {
			return err
		}
	}
	if cfg.Sealed {
		recovery, err := formatRecovery(cfg, keys[cfg.Recovery])
		if err == nil {
			err = writeSynced(filepath.Join(staging, recoveryName), recovery, 0o600)
		}
		if err != nil {
			return err
		}
		members = append(members, member{folder: recoveryName})
	}
	if !isNew {
		return moveFolders(staging, dir, members)
	}
	if err := syncDir(staging); err != nil {
		return err
	}
	if err := rename(staging, dir); err != nil {
		return err
	}
	return syncDir(parent)
}

func moveFolders(from, to string, members []member) error {
	for i, m := range members {
		if err := rename(filepath.Join(from, m.folder), filepath.Join(to, m.folder)); err != nil {
			for _, moved := range members[:i] {
				err = errors.Join(err, os.RemoveAll(filepath.Join(to, moved.folder)))
			}
			return err
		}
	}
	return syncDir(to)
}

// rename moves a folder. It cannot replace one that holds anything, so of two
// racing Inits only one succeeds.
func rename(from, to string) error {
	err := os.Rename(from, to)
	if errors.Is(err, fs.ErrExist) {
		return existsError(to)
	}
	return err
}

type existsError string

func (e existsError) Error() string {
	return string(e) + " already exists, and init never overwrites: choose another folder"
}

func (existsError) Is(target error) bool { return target == fs.ErrExist }

func writeFolder(dir string, m member, file []byte, key ed25519.PrivateKey) error {
	keyFile, err := formatKey(key)
	if err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	if m.role == RoleReplica {
		if err := os.Mkdir(filepath.Join(dir, dataDirName), 0o700); err != nil {
			return err
		}
	}
	if err := writeSynced(filepath.Join(dir, fileName), file, 0o644); err != nil {
		return err
	}
	if err := writeSynced(filepath.Join(dir, m.folder+keySuffix), keyFile, 0o600); err != nil {
		return err
	}
	return syncDir(dir)
}

func writeSynced(path string, data []byte, mode fs.FileMode) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return cmp.Or(err, f.Sync(), f.Close())
}

func syncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return cmp.Or(f.Sync(), f.Close())
}
