package certs

import (
	"crypto/x509"
	"fmt"
	"slices"
	"time"
)

// A certificate is due for renewal in its last 30 days. For one that is short-lived, and so renewed
// by a machine, that would be always: it is due in the last fifth of its life.
const (
	renewalTime  = 30 * 24 * time.Hour
	renewalShare = 5
)

func dueAt(cert *x509.Certificate) time.Time {
	return cert.NotAfter.Add(-min(renewalTime, cert.NotAfter.Sub(cert.NotBefore)/renewalShare))
}

// NextDue returns the certificate that is due for renewal first, or nil if there is none.
func NextDue(list []*x509.Certificate) *x509.Certificate {
	if len(list) == 0 {
		return nil
	}
	return slices.MinFunc(list, func(a, b *x509.Certificate) int { return dueAt(a).Compare(dueAt(b)) })
}

// Warning says that a certificate of some use is due for renewal. It is empty until then, and for nil.
func Warning(use string, cert *x509.Certificate) string {
	if cert == nil || time.Now().Before(dueAt(cert)) {
		return ""
	}
	verb := "expires"
	if time.Now().After(cert.NotAfter) {
		verb = "expired"
	}
	return fmt.Sprintf("the %s certificate %.64q %s at %s", use, cert.Subject.CommonName, verb, cert.NotAfter.UTC().Format(time.RFC3339))
}

// Read returns the certificates in a PEM file. Whoever needs the file reports that it is missing.
func Read(path string) (list []*x509.Certificate) {
	text, _ := readPEM(path)
	for _, der := range pemBlocks(text, "CERTIFICATE") {
		if cert, err := x509.ParseCertificate(der); err == nil {
			list = append(list, cert)
		}
	}
	return list
}
