// Package enroll makes members' folders: all of a new cluster's, and one for each key that joins
// later. To the key and the cluster file it adds the certificates for the etcd API.
package enroll

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ReplicaDir returns where Init puts a replica's folder.
func ReplicaDir(dir string, id int) string { return filepath.Join(dir, fmt.Sprintf("replica-%d", id)) }

// Init makes a cluster's folders, with the certificates for its etcd API.
func Init(dir string, spec cluster.Spec) (cluster.Config, error) {
	cfg, err := cluster.Init(dir, spec)
	if err != nil || cfg.Shape().Private == 0 {
		return cfg, err
	}
	if err := certifyCluster(dir, cfg); err != nil {
		return cfg, fmt.Errorf("the cluster is made, but not the certificates for its etcd API: %w", err)
	}
	return cfg, nil
}

// Newcomer is the folder of a member that is about to join. Its key goes on disk before the change
// is ordered, and its cluster file once the change is in force. So no member's key is ever lost,
// and no folder tells of an epoch that never was.
type Newcomer struct {
	Dir string
	Key cluster.PublicKey
	// Remote says that the key was made on the member's own host, so Dir gets only public files.
	Remote bool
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
	if n.Remote {
		n.Key = *given
		return n, os.MkdirAll(dir, 0o700)
	}
	n.Key, err = cluster.NewKey(dir, role)
	return n, err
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
	return members.WriteFolder(n.Dir)
}
