package certs

import (
	"crypto/x509"
	"net/url"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

// AuthorityOf returns the common name of the authority that init makes for a cluster.
func AuthorityOf(id cluster.ID) string { return "seemore " + id.String() }

func keyPrefix(id cluster.ID) string { return "seemore:" + id.String() + ":" }

// IssueWithKey is IssueClient for the holder of a member's key. The certificate names that key, as
// the alternative name urn:seemore:CLUSTER:KEY, and is refused once the key has been removed.
// Its common name is the key's name, if that has one.
func (a *Authority) IssueWithKey(folder string, members cluster.Config, key cluster.PublicKey) error {
	template := clientTemplate()
	template.Subject.CommonName = members.Label(key).Name
	template.URIs = []*url.URL{{Scheme: "urn", Opaque: keyPrefix(members.ID) + key.String()}}
	return a.issue(folder, ClientName, template)
}

// KeyOf returns the key of a cluster's member with which a certificate was issued, if it names one.
func KeyOf(cert *x509.Certificate, id cluster.ID) (key cluster.PublicKey, named bool) {
	for _, uri := range cert.URIs {
		if text, ours := strings.CutPrefix(uri.Opaque, keyPrefix(id)); ours && uri.Scheme == "urn" {
			_ = key.UnmarshalText([]byte(text)) // the zero key is no member's
			return key, true
		}
	}
	return key, false
}

// PredatesKeys reports whether a certificate that names no key was issued with one all the same,
// by a release that did not record it. What an operator has signed by other means has another lifetime.
func PredatesKeys(cert *x509.Certificate, id cluster.ID) bool {
	usual := cert.NotBefore.Add(time.Hour).AddDate(lifetimeYears, 0, 0)
	return cert.Issuer.CommonName == AuthorityOf(id) && cert.NotAfter.Sub(usual).Abs() < 2*time.Hour // summer time may differ
}
