package enroll

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/atomicfile"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/internal/seal"
)

// SealedCertificateFile brings a server certificate and its key to a private replica whose folder is
// on another host. Only that replica's own key opens it, so it can travel with the public files.
// It is a version byte, and then a certs.ServerBundle in a box for that key.
const SealedCertificateFile = "etcd-certificate.sealed"

const sealedCertificateVersion = 1

// SealCertificate writes that file into dir, for the hosts of some addresses. It writes none for a
// public replica, or if the admin folder lacks the authority.
func SealCertificate(adminDir, dir string, r cluster.Replica, addresses ...string) (written bool, err error) {
	authority, err := certs.OpenAuthority(adminDir)
	if r.Trust != cluster.Private || errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	var hosts []string
	for _, address := range addresses {
		host, _, _ := net.SplitHostPort(address) // the membership is valid
		hosts = append(hosts, host)
	}
	bundle, err := authority.ServerBundle(fmt.Sprint("replica-", r.ID), hosts...)
	if err != nil {
		return false, err
	}
	sealed, err := seal.AppendBox([]byte{sealedCertificateVersion}, bundle, r.Key, rand.Reader)
	if err != nil {
		return false, err
	}
	if err := atomicfile.MkdirAll(dir); err != nil {
		return false, err
	}
	return true, atomicfile.Replace(filepath.Join(dir, SealedCertificateFile), sealed, 0o644)
}

// InstallCertificate unpacks that file if a replica's folder has one, and then deletes it.
func InstallCertificate(folder *cluster.Folder) error {
	path := filepath.Join(folder.Dir, SealedCertificateFile)
	sealed, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case len(sealed) > 0 && sealed[0] > sealedCertificateVersion:
		return fmt.Errorf("%s has version %d and this release reads version %d", path, sealed[0], sealedCertificateVersion)
	}
	bundle, ok := seal.OpenBox(sealed[min(1, len(sealed)):], folder.Key)
	if !ok {
		return fmt.Errorf("%s is damaged, or for another replica: delete it, or copy it again", path)
	}
	if err := certs.InstallServerBundle(folder.Dir, bundle); err != nil {
		return fmt.Errorf("unpacking %s: %w", path, err)
	}
	return os.Remove(path)
}
