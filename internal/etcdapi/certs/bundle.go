package certs

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/internal/atomicfile"
)

// ServerBundle returns what IssueServer writes, for several hosts, as PEM blocks: the authority's
// certificate, the server's, and its key.
func (a *Authority) ServerBundle(commonName string, hosts ...string) (bundle []byte, err error) {
	leaf, err := sign(a, commonName, serverTemplate(hosts...))
	if err != nil {
		return nil, err
	}
	key, err := x509.MarshalPKCS8PrivateKey(leaf.key)
	for _, block := range []pem.Block{{Type: "CERTIFICATE", Bytes: a.cert.Raw}, {Type: "CERTIFICATE", Bytes: leaf.cert.Raw}, {Type: "PRIVATE KEY", Bytes: key}} {
		bundle = append(bundle, pem.EncodeToMemory(&block)...)
	}
	return bundle, err
}

// InstallServerBundle replaces a folder's server certificate and key. It keeps the authorities
// that the folder trusts, if it has any. After a crash it can be run again.
func InstallServerBundle(folder string, bundle []byte) error {
	var files [3][]byte
	for i := range files {
		var block *pem.Block
		if block, bundle = pem.Decode(bundle); block == nil {
			return errors.New("a certificate or the key is missing")
		}
		files[i] = pem.EncodeToMemory(block)
	}
	if err := atomicfile.MkdirAll(filepath.Join(folder, Dir)); err != nil {
		return err
	}
	authorityPath, _ := Path(folder, AuthorityName)
	if _, err := os.Stat(authorityPath); errors.Is(err, fs.ErrNotExist) {
		if err := atomicfile.Create(authorityPath, files[0], 0o644); err != nil {
			return err
		}
	}
	certPath, keyPath := Path(folder, ServerName)
	return errors.Join(atomicfile.Replace(certPath, files[1], 0o644), atomicfile.Replace(keyPath, files[2], 0o600))
}
