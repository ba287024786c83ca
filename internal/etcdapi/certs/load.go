package certs

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
)

// ServerFiles name a server's PEM files. With TrustedCA set, clients must show a certificate that
// it signed, and that the revocation lists in CRL do not name.
type ServerFiles struct {
	Cert, Key, TrustedCA, CRL string
}

// Config checks the files and returns the server's TLS settings. Every file can be replaced
// without a restart. Clients are checked by the settings' VerifyConnection, which is cheap enough
// to call again for connections that are open.
func (f ServerFiles) Config() (*tls.Config, error) {
	if _, err := f.keyPair(nil); err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: f.keyPair}
	if f.TrustedCA == "" {
		if f.CRL != "" {
			return nil, errors.New("a revocation list is of no use unless clients must show a certificate")
		}
		return config, nil
	}
	clients := &clientVerifier{authorityFile: watchedFile{path: f.TrustedCA}, revocationFile: watchedFile{path: f.CRL}}
	if _, err := clients.current(); err != nil {
		return nil, err
	}
	// ClientCAs could not change later, so the chain is verified by VerifyConnection alone.
	config.ClientAuth, config.VerifyConnection = tls.RequireAnyClientCert, clients.verify
	return config, nil
}

func (f ServerFiles) keyPair(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	cert, err := readPEM(f.Cert)
	if err != nil {
		return nil, err
	}
	key, err := readPEM(f.Key)
	if err != nil {
		return nil, err
	}
	loaded, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", f.Cert, f.Key, err)
	}
	return &loaded, nil
}

// readPEM drops a byte-order mark, which would hide the first block.
func readPEM(path string) ([]byte, error) {
	text, err := os.ReadFile(path)
	return bytes.TrimPrefix(text, []byte("\ufeff")), err
}
