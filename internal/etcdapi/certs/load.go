package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
)

// ServerFiles name a server's PEM files. With TrustedCA set, clients must show a certificate that it signed.
type ServerFiles struct {
	Cert, Key, TrustedCA string
}

// Config checks the files and returns the server's TLS settings. As in etcd, the certificate
// and key are read again for each connection, so they can be replaced without a restart.
func (f ServerFiles) Config() (*tls.Config, error) {
	if _, err := f.keyPair(nil); err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: f.keyPair}
	if f.TrustedCA == "" {
		return config, nil
	}
	authorities, err := readPEM(f.TrustedCA)
	if err != nil {
		return nil, err
	}
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
	if !config.ClientCAs.AppendCertsFromPEM(authorities) {
		return nil, fmt.Errorf("%s holds no PEM certificate", f.TrustedCA)
	}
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
