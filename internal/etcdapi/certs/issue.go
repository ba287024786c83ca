// Package certs makes and loads the X.509 certificates of the etcd API.
// Replicas do not use them among themselves: those links pin keys.
package certs

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"time"
)

// Dir is the folder for these files inside a member's folder.
const Dir = "etcd"

// The names of the certificates. Each is NAME.crt, with its key in NAME.key.
const (
	AuthorityName = "ca"
	ServerName    = "server"
	ClientName    = "client"
)

const lifetimeYears = 10

// Path returns where a member's folder keeps a certificate and its key.
func Path(folder, name string) (cert, key string) {
	base := filepath.Join(folder, Dir, name)
	return base + ".crt", base + ".key"
}

// Authority signs one cluster's certificates. Keys are ECDSA P-256, which every TLS client knows.
type Authority pair

type pair struct {
	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

// NewAuthority makes a self-signed authority.
func NewAuthority(commonName string) (*Authority, error) {
	own, err := sign(nil, commonName, &x509.Certificate{IsCA: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign})
	return (*Authority)(own), err
}

// Save writes the authority's own key into a folder, from which more certificates can then be signed.
func (a *Authority) Save(folder string) error {
	_, path := Path(folder, AuthorityName)
	return writeKey(path, a.key)
}

// IssueServer writes a server's certificate for host and for loopback, its key and the authority's certificate.
func (a *Authority) IssueServer(folder, host string) error {
	return a.issue(folder, ServerName, serverTemplate(host))
}

func serverTemplate(hosts ...string) *x509.Certificate {
	template := &x509.Certificate{
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	}
	for _, host := range hosts {
		if ip, err := netip.ParseAddr(host); err == nil {
			template.IPAddresses = append(template.IPAddresses, ip.AsSlice())
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return template
}

// IssueClient writes a client's certificate, its key and the authority's certificate.
// Its common name is the folder's name.
func (a *Authority) IssueClient(folder string) error {
	return a.issue(folder, ClientName, clientTemplate())
}

func clientTemplate() *x509.Certificate {
	return &x509.Certificate{KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
}

func (a *Authority) issue(folder, name string, template *x509.Certificate) error {
	leaf, err := sign(a, cmp.Or(template.Subject.CommonName, filepath.Base(folder)), template)
	if err != nil {
		return err
	}
	authorityPath, _ := Path(folder, AuthorityName)
	certPath, keyPath := Path(folder, name)
	return errors.Join(
		writePEM(authorityPath, "CERTIFICATE", a.cert.Raw, 0o644),
		writePEM(certPath, "CERTIFICATE", leaf.cert.Raw, 0o644),
		writeKey(keyPath, leaf.key))
}

// sign makes a key and its certificate. A nil authority lets it sign itself.
func sign(a *Authority, commonName string, template *x509.Certificate) (*pair, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template.Subject, template.BasicConstraintsValid = pkix.Name{CommonName: commonName}, true
	// An hour back, for hosts whose clocks are behind.
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().AddDate(lifetimeYears, 0, 0)
	if a == nil {
		a = &Authority{template, key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, a.cert, key.Public(), a.key)
	if err != nil {
		return nil, err
	}
	cert, err := x509.ParseCertificate(der)
	return &pair{cert, key}, err
}

func writeKey(path string, key *ecdsa.PrivateKey) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	return writePEM(path, "PRIVATE KEY", der, 0o600)
}

// writePEM never overwrites.
func writePEM(path, kind string, der []byte, mode os.FileMode) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	return errors.Join(pem.Encode(f, &pem.Block{Type: kind, Bytes: der}), f.Sync(), f.Close())
}
