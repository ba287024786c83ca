package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
)

// credentials is a folder with an authority's certificate, a server's and a client's.
type credentials string

func issueCredentials(root string) (credentials, error) {
	authority, err := certs.NewAuthority("bench")
	if err != nil {
		return "", err
	}
	c := credentials(root)
	return c, errors.Join(authority.IssueServer(c.folder(certs.ServerName), "127.0.0.1"), authority.IssueClient(c.folder(certs.ClientName)))
}

func (c credentials) folder(holder string) string { return filepath.Join(string(c), "tls-"+holder) }

func (c credentials) files(holder string) certs.ServerFiles {
	cert, key := certs.Path(c.folder(holder), holder)
	authority, _ := certs.Path(c.folder(holder), certs.AuthorityName)
	return certs.ServerFiles{Cert: cert, Key: key, TrustedCA: authority}
}

func (c credentials) serverFiles() certs.ServerFiles { return c.files(certs.ServerName) }

func (c credentials) clientTLS() (*tls.Config, error) {
	files := c.files(certs.ClientName)
	own, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	if err != nil {
		return nil, err
	}
	authority, err := os.ReadFile(files.TrustedCA)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(authority) {
		return nil, fmt.Errorf("%s holds no certificate", files.TrustedCA)
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{own}, RootCAs: roots}, nil
}
