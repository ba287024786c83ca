package seemore

import (
	"errors"

	"github.com/seemore-smr/seemore/cluster"
)

// Credentials are the two files of a member's folder, for a program that gets them from a secret
// store. The cluster file may be of an earlier epoch, as long as one of its replicas is still there.
type Credentials struct {
	// ClusterFile is the content of cluster.toml.
	ClusterFile []byte
	// KeyFile is the content of the .key file. It is never written anywhere.
	KeyFile []byte
}

// DialWith is [Dial] without a folder. The client writes nothing to disk.
func DialWith(credentials Credentials) (*Client, error) {
	folder, err := cluster.Parse(credentials.ClusterFile, credentials.KeyFile)
	if err != nil {
		return nil, err
	}
	return dial(folder)
}

// StartReplicaWith is [StartReplica] for a folder that holds no key. The replica keeps its data in
// dir/data, and later memberships beside that. Make dir/data once, before the first start: a
// replica never makes it, so that a disk that is not mounted is not taken for a new one.
func StartReplicaWith(credentials Credentials, dir string, app StateMachine, opts ReplicaOptions) (*Replica, error) {
	if dir == "" {
		return nil, errors.New("the replica's folder has an empty name")
	}
	folder, err := cluster.Parse(credentials.ClusterFile, credentials.KeyFile)
	if err != nil {
		return nil, err
	}
	folder.Dir = dir
	return startReplica(folder, app, opts)
}
