// Package enroll makes members' folders: all of a new cluster's, and one for each key that joins
// later. To the key and the cluster file it adds the certificates for the etcd API.
package enroll

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ReplicaDir returns where Init puts a replica's folder.
func ReplicaDir(dir string, id int) string { return filepath.Join(dir, fmt.Sprintf("replica-%d", id)) }

// Init makes a cluster's folders, with the certificates for its etcd API.
func Init(dir string, spec cluster.Spec) (cluster.Config, error) {
	cfg, err := cluster.Init(dir, spec)
	if err != nil {
		return cfg, err
	}
	if err := record(dir, cfg); err != nil {
		return cfg, fmt.Errorf("the cluster in %s is half made, so delete it: %w", dir, err)
	}
	if cfg.Shape().Private == 0 {
		return cfg, nil
	}
	if err := certifyCluster(dir, cfg); err != nil {
		return cfg, fmt.Errorf("the cluster is made, but not the certificates for its etcd API: %w", err)
	}
	return cfg, nil
}

// record gives each folder a chain, by which it knows the membership that it was made with.
func record(dir string, cfg cluster.Config) error {
	first := chain.New(wire.Membership{Config: cfg})
	err := errors.Join(first.Save(filepath.Join(dir, "admin")), first.Save(filepath.Join(dir, "client")))
	for _, r := range cfg.Replicas {
		err = errors.Join(err, first.Save(ReplicaDir(dir, r.ID)))
	}
	return err
}

// Newcomer is the folder of a member that is about to join. Its key goes on disk before the change
// is ordered, and its cluster file once the change is in force. So no member's key is ever lost,
// and no folder tells of an epoch that never was.
type Newcomer struct {
	Dir string
	Key cluster.PublicKey
	// Remote says that the key was made on the member's own host, so Dir gets only public files.
	Remote bool

	made []string // the paths that Prepare has made, innermost first
}

// Prepare makes the folder, with a key unless one is given. It accepts a folder that an earlier
// try has made, and then keeps its key.
func Prepare(dir string, role cluster.Role, given *cluster.PublicKey, id cluster.ID) (n Newcomer, err error) {
	n = Newcomer{Dir: dir, Remote: given != nil}
	if folder, err := cluster.Open(dir); err == nil {
		if folder.Config.ID != id || n.Remote && wire.Ed25519(folder.Key).Public() != *given {
			return n, fmt.Errorf("%s is another member's folder, and a new key needs a new folder", dir)
		}
	}
	n.made = missingPaths(dir, n.Remote)
	if n.Remote {
		n.Key = *given
		return n, os.MkdirAll(dir, 0o700)
	}
	n.Key, err = cluster.NewKey(dir, role)
	return n, err
}

// missingPaths returns what preparing a folder would make, innermost first.
func missingPaths(dir string, remote bool) (paths []string) {
	missing := func(path string) bool {
		_, err := os.Lstat(path)
		return errors.Is(err, fs.ErrNotExist)
	}
	for _, name := range []string{"member.key", "data"} {
		if path := filepath.Join(dir, name); !remote && missing(path) {
			paths = append(paths, path)
		}
	}
	for dir = filepath.Clean(dir); missing(dir) && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		paths = append(paths, dir)
	}
	return paths
}

// Discard takes back what Prepare made, after a change that is sure not to happen. A key from an
// earlier try stays, since that try's order may yet come into force.
func (n Newcomer) Discard() {
	for _, path := range n.made {
		_ = os.Remove(path) // a folder that holds anything else stays
	}
}

// Members is a client that knows the membership which the newcomer has joined.
type Members interface {
	Membership() cluster.Config
	WriteFolder(dir string) error
}

// Complete adds the certificates, from the authority in the admin folder, and the cluster file.
func (n Newcomer) Complete(adminDir string, members Members) error {
	// A folder that is complete may be in use, and then follows the chain by itself.
	if _, err := cluster.Open(n.Dir); err == nil {
		return nil
	}
	if !n.Remote {
		if err := certifyMember(adminDir, n.Dir, members.Membership(), n.Key); err != nil {
			return err
		}
	}
	for _, r := range members.Membership().Replicas {
		if n.Remote && r.Key == n.Key {
			if _, err := SealCertificate(adminDir, n.Dir, r, r.Address); err != nil {
				return err
			}
		}
	}
	return members.WriteFolder(n.Dir)
}
