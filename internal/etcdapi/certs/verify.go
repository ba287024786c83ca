package certs

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"
)

// ErrUnreadable means that the authorities or the revocation lists could not be read, as while
// they are being replaced. The client is good by the files as they last were.
var ErrUnreadable = errors.New("cannot check client certificates")

// maxVerified bounds the certificates that are remembered as good.
const maxVerified = 1 << 14

// A clientVerifier checks client certificates against files that may change at any time.
type clientVerifier struct {
	mu                            sync.Mutex
	authorityFile, revocationFile watchedFile
	// rules are the last that could be read, and outdated says that the files have changed since.
	rules    *clientRules
	outdated bool
}

// clientRules is one reading of the files.
type clientRules struct {
	authorities *x509.CertPool
	revoked     map[issuedAs]bool

	mu sync.Mutex
	// verified says until when each certificate is good, by the digest of all that its client showed.
	verified map[[sha256.Size]byte]time.Time
}

type issuedAs struct{ issuer, serial string }

func (v *clientVerifier) verify(state tls.ConnectionState) error {
	rules, unreadable := v.current()
	return cmp.Or(rules.admit(state), unreadable)
}

func (r *clientRules) admit(state tls.ConnectionState) (err error) {
	if len(state.PeerCertificates) == 0 {
		return errors.New("the client has no certificate")
	}
	shown := sha256.New()
	for _, cert := range state.PeerCertificates {
		shown.Write(cert.Raw)
	}
	digest := [sha256.Size]byte(shown.Sum(nil))
	r.mu.Lock()
	until := r.verified[digest]
	r.mu.Unlock()
	if time.Now().Before(until) {
		return nil
	}
	if until, err = r.verify(state.PeerCertificates); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.verified) == maxVerified {
		clear(r.verified)
	}
	r.verified[digest] = until
	return nil
}

// verify does what crypto/tls would, and then looks for a chain without a revoked certificate.
func (r *clientRules) verify(shown []*x509.Certificate) (until time.Time, err error) {
	options := x509.VerifyOptions{Roots: r.authorities, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	for _, cert := range shown[1:] {
		options.Intermediates.AddCert(cert)
	}
	chains, err := shown[0].Verify(options)
	if err != nil {
		return time.Time{}, err
	}
	for _, chain := range chains {
		if !slices.ContainsFunc(chain, func(c *x509.Certificate) bool { return r.revoked[issuedAs{c.Issuer.String(), c.SerialNumber.String()}] }) {
			return slices.MinFunc(chain, byExpiry).NotAfter, nil
		}
	}
	return time.Time{}, fmt.Errorf("the certificate with serial %x is revoked, or its authority is", shown[0].SerialNumber)
}

func byExpiry(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }

// current returns the last good rules beside an error.
func (v *clientVerifier) current() (*clientRules, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	var err error
	for _, file := range []*watchedFile{&v.authorityFile, &v.revocationFile} {
		changed, readErr := file.refresh()
		if err = errors.Join(err, readErr); changed {
			v.outdated = true
		}
	}
	if err == nil && (v.rules == nil || v.outdated) {
		var rules *clientRules
		if rules, err = v.parse(); err == nil {
			v.rules, v.outdated = rules, false
		}
	}
	if err != nil {
		return v.rules, fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	return v.rules, nil
}

func (v *clientVerifier) parse() (*clientRules, error) {
	r := &clientRules{authorities: x509.NewCertPool(), revoked: map[issuedAs]bool{}, verified: map[[sha256.Size]byte]time.Time{}}
	if !r.authorities.AppendCertsFromPEM(v.authorityFile.content) {
		return nil, fmt.Errorf("%s holds no PEM certificate", v.authorityFile.path)
	}
	if v.revocationFile.path == "" {
		return r, nil
	}
	// The lists' signatures are not checked, as in etcd: the operator chose the file, and it can only refuse.
	lists := pemBlocks(v.revocationFile.content, "X509 CRL")
	if len(lists) == 0 {
		lists = [][]byte{v.revocationFile.content} // DER, which is all that etcd reads
	}
	for _, der := range lists {
		list, err := x509.ParseRevocationList(der)
		if err != nil {
			return nil, fmt.Errorf("%s is not a revocation list of version 2 in DER or PEM: %w", v.revocationFile.path, err)
		}
		issuer := list.Issuer.String()
		for _, entry := range list.RevokedCertificateEntries {
			r.revoked[issuedAs{issuer, entry.SerialNumber.String()}] = true
		}
	}
	return r, nil
}

func pemBlocks(text []byte, kind string) (blocks [][]byte) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == kind {
			blocks = append(blocks, block.Bytes)
		}
	}
	return blocks
}

// timestampGrain is more than any file system's step between two modification times.
const timestampGrain = 3 * time.Second

// A watchedFile is read again only if it may have changed. With an empty path it is always empty.
type watchedFile struct {
	path    string
	content []byte
	// settled describes the file once it is too old to be rewritten under the same time.
	settled fs.FileInfo
}

func (f *watchedFile) refresh() (changed bool, err error) {
	if f.path == "" {
		return false, nil
	}
	info, err := os.Stat(f.path)
	if err != nil {
		return false, err
	}
	if old := f.settled; old != nil && os.SameFile(old, info) && old.ModTime().Equal(info.ModTime()) && old.Size() == info.Size() {
		return false, nil
	}
	old := time.Since(info.ModTime()) > timestampGrain
	content, err := readPEM(f.path)
	if err != nil {
		return false, err
	}
	if f.settled = nil; old {
		f.settled = info
	}
	changed, f.content = !bytes.Equal(content, f.content), content
	return changed, nil
}

// RequireHostname makes a server refuse clients whose certificate is valid for none of the names.
// The settings must already ask for certificates.
func RequireHostname(config *tls.Config, names []string) {
	requireOneOf(config, names, func(cert *x509.Certificate, name string) bool { return cert.VerifyHostname(name) == nil })
}

// RequireCommonName is RequireHostname for the certificate's common name.
func RequireCommonName(config *tls.Config, names []string) {
	requireOneOf(config, names, func(cert *x509.Certificate, name string) bool { return cert.Subject.CommonName == name })
}

func requireOneOf(config *tls.Config, names []string, isFor func(*x509.Certificate, string) bool) {
	verify := config.VerifyConnection
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if err := verify(state); err != nil {
			return err
		}
		if !slices.ContainsFunc(names, func(name string) bool { return isFor(state.PeerCertificates[0], name) }) {
			return fmt.Errorf("the certificate is for none of the allowed names %q", names)
		}
		return nil
	}
}
