package enroll

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
)

// certifyCluster makes an authority, whose key the admin folder keeps, and certifies the first members.
func certifyCluster(dir string, cfg cluster.Config) error {
	authority, err := certs.NewAuthority(certs.AuthorityOf(cfg.ID))
	if err != nil {
		return err
	}
	for _, r := range cfg.Replicas[:cfg.Shape().Private] {
		host, _, err := net.SplitHostPort(r.Address)
		if err == nil {
			err = authority.IssueServer(ReplicaDir(dir, r.ID), host)
		}
		if err != nil {
			return err
		}
	}
	admin := filepath.Join(dir, "admin")
	return errors.Join(authority.IssueWithKey(filepath.Join(dir, "client"), cfg, cfg.Clients[0]),
		authority.IssueWithKey(admin, cfg, cfg.Operators[0]), authority.Save(admin))
}

// certifyMember gives a folder the certificates for the etcd API that Init would have.
func certifyMember(admin, dir string, cfg cluster.Config, key cluster.PublicKey) error {
	authority, err := certs.OpenAuthority(admin)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	// An earlier try may have got part of the way.
	if _, err := os.Stat(filepath.Join(dir, certs.Dir)); err == nil {
		return nil
	}
	switch chain.RoleOf(cfg, key) {
	case cluster.RoleOperator:
		return errors.Join(authority.IssueWithKey(dir, cfg, key), authority.Save(dir))
	case cluster.RoleClient:
		return authority.IssueWithKey(dir, cfg, key)
	case cluster.RoleReplica:
	}
	for _, r := range cfg.Replicas {
		if r.Key == key && r.Trust == cluster.Private {
			host, _, _ := net.SplitHostPort(r.Address) // the membership is valid
			return authority.IssueServer(dir, host)
		}
	}
	return nil
}
