package main

import (
	"crypto/tls"
	"errors"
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
	loaded, err := c.files(certs.ClientName).Config()
	if err != nil {
		return nil, err
	}
	own, err := loaded.GetCertificate(nil)
	if err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{*own}, RootCAs: loaded.ClientCAs}, nil
}
