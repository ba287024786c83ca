package cluster

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const (
	dataDirName  = "data"
	keySuffix    = ".key"
	keyPEMType   = "PRIVATE KEY"
	maxFileBytes = 1 << 20
)

// holderName matches the folders that Init makes. A key file has its folder's
// name, so that a key copied over another's is noticed.
var holderName = regexp.MustCompile(`^(replica-\d+|client|admin)$`)

// Folder is one member's view of a cluster: the cluster file and its own key.
type Folder struct {
	Dir    string
	Config Config
	Key    ed25519.PrivateKey
	Role   Role
	Index  int    // a replica's position in Config.Replicas; -1 for other roles
	Listen string // where a replica binds: its advertised address, unless the file sets another

	// Abridged says that Config lacks what a later format has added, as a client's may.
	Abridged bool
}

// DataDir returns where a replica keeps its log and snapshots.
func (f *Folder) DataDir() string { return filepath.Join(f.Dir, dataDirName) }

// Open reads one of the folders that Init wrote. It changes nothing on disk.
func Open(dir string) (*Folder, error) {
	path := filepath.Join(dir, fileName)
	data, err := readSmallFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if _, inner := os.Stat(filepath.Join(dir, "client", fileName)); inner == nil {
			return nil, fmt.Errorf("%s holds a whole cluster: name one folder in it, such as client, admin or replica-0", dir)
		}
		return nil, fmt.Errorf("%s is not a cluster folder: %w", dir, err)
	} else if err != nil {
		return nil, err
	}
	cfg, listen, err := parseFile(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	key, self, err := identify(dir, cfg)
	if err != nil {
		return nil, err
	}
	f := &Folder{Dir: dir, Config: cfg, Key: key}
	if err := f.complete(self, listen, data); err != nil {
		return nil, fmt.Errorf("%s %w", path, err)
	}
	return f, nil
}

// Parse is Open for the content of a folder's cluster file and key file. It leaves Dir empty.
func Parse(clusterFile, keyFile []byte) (*Folder, error) {
	if max(len(clusterFile), len(keyFile)) > maxFileBytes {
		return nil, errors.New("the cluster file or the key file is larger than the limit of 1 MiB")
	}
	cfg, listen, err := parseFile(clusterFile)
	if err != nil {
		return nil, fmt.Errorf("the cluster file: %w", err)
	}
	key, err := parseKey("the key file", keyFile)
	if err != nil {
		return nil, err
	}
	self, found := cfg.holderOf(publicKey(key))
	if !found {
		return nil, fmt.Errorf("wrong key: its public half, %v, is not in the cluster file; is it from another cluster?", publicKey(key))
	}
	f := &Folder{Config: cfg, Key: key}
	if err := f.complete(self, listen, clusterFile); err != nil {
		return nil, fmt.Errorf("the cluster file %w", err)
	}
	return f, nil
}

// complete fills in what follows from the key's holder. Its error goes on from the file's name.
func (f *Folder) complete(self member, listen string, clusterFile []byte) error {
	f.Role, f.Index = self.role, -1
	text, _ := toUTF8(clusterFile) // it has been parsed
	if f.Abridged = bytes.Contains(text, []byte(abridgedHead)); f.Abridged && f.Role != RoleClient {
		return fmt.Errorf("is a client's copy, which lacks settings that the %v needs: copy the file from a replica's folder", f.Role)
	}
	if self.role == RoleReplica {
		f.Index, f.Listen = self.index, cmp.Or(listen, f.Config.Replicas[self.index].Address)
	}
	return nil
}

func (c Config) holderOf(key PublicKey) (member, bool) {
	members := c.members()
	if i := slices.IndexFunc(members, func(m member) bool { return m.key == key }); i >= 0 {
		return members[i], true
	}
	return member{}, false
}

// RoleIn returns the role that cfg gives to the key in dir, or 0 if dir holds no key of cfg.
func RoleIn(dir string, cfg Config) Role {
	_, self, _ := identify(dir, cfg)
	return self.role
}

// identify reads the folder's key and finds its holder in the cluster file.
func identify(dir string, cfg Config) (ed25519.PrivateKey, member, error) {
	holder, err := findHolder(dir)
	if err != nil {
		return nil, member{}, err
	}
	path := filepath.Join(dir, holder+keySuffix)
	key, err := readKey(path)
	if err != nil {
		return nil, member{}, err
	}
	public := publicKey(key)
	self, found := cfg.holderOf(public)
	if !found {
		return nil, member{}, fmt.Errorf("wrong key: %s is not in the %s beside it (its public half is %v); is it from another cluster?", path, fileName, public)
	}
	if self.folder != holder && holder != laterHolder {
		return nil, member{}, fmt.Errorf("wrong key: %s holds the key of %s", path, self.name)
	}
	return key, self, nil
}

func findHolder(dir string) (string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return "", err
	}
	var holders []string
	for _, e := range entries {
		if name, isKey := strings.CutSuffix(e.Name(), keySuffix); isKey && (holderName.MatchString(name) || name == laterHolder) {
			holders = append(holders, name)
		}
	}
	switch len(holders) {
	case 0:
		return "", fmt.Errorf("%s has no key file (replica-N.key, client.key, admin.key or member.key)", dir)
	case 1:
		return holders[0], nil
	}
	return "", fmt.Errorf("%s has the keys of %s: a folder holds its own key and no other", dir, strings.Join(holders, " and "))
}

func readKey(path string) (ed25519.PrivateKey, error) {
	data, err := readSmallFile(path)
	if err != nil {
		return nil, err
	}
	return parseKey(path, data)
}

func parseKey(name string, data []byte) (ed25519.PrivateKey, error) {
	data, err := toUTF8(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if block, _ := pem.Decode(data); block != nil && block.Type == keyPEMType {
		parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); err == nil && ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s is damaged, or not an Ed25519 private key in PEM form", name)
}

func formatKey(key ed25519.PrivateKey) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: keyPEMType, Bytes: der}), nil
}

func publicKey(key ed25519.PrivateKey) PublicKey { return PublicKey(key[ed25519.SeedSize:]) }

func readSmallFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("%s is larger than the limit of 1 MiB", path)
	}
	return data, err
}
