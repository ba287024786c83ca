package etcdapi

import (
	"context"
	"crypto/x509"
	"time"

	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/internal/node"
)

// soonestToEnd returns, for each use of certificates here, the one that is next due for renewal.
// A client's counts while it is connected.
func (s *Server) soonestToEnd() map[string]*x509.Certificate {
	var clients []*x509.Certificate
	for _, o := range s.clients.open() {
		clients = append(clients, o.cert)
	}
	files, found := s.opts.Auth.CertificateFiles, map[string]*x509.Certificate{}
	for use, list := range map[string][]*x509.Certificate{"server": certs.Read(files.Cert), "authority": certs.Read(files.TrustedCA), "client": clients} {
		if cert := certs.NextDue(list); cert != nil {
			found[use] = cert
		}
	}
	return found
}

// A warnable Replica shows a warning in its status.
type warnable interface{ WarnOfCertificate(warning string) }

func (a adapter) WarnOfCertificate(warning string) { node.Of(a.replica).WarnOfCertificate(warning) }

// watchExpiry keeps the replica's status up to date, and logs each new warning.
func (s *Server) watchExpiry(ctx context.Context) {
	var last string
	look := func() {
		warning := s.certificateWarning()
		if replica, ok := s.replica.(warnable); ok {
			replica.WarnOfCertificate(warning)
		}
		if warning != last && warning != "" {
			s.opts.Logger.Warn("a certificate is due for renewal", "which", warning)
		}
		last = warning
	}
	look()
	every(ctx, upkeepInterval, look)
}

// certificateWarning names the certificate that most needs renewing, or is empty if none does.
func (s *Server) certificateWarning() string {
	var warning string
	var due time.Time
	for use, cert := range s.soonestToEnd() {
		if text := certs.Warning(use, cert); text != "" && (warning == "" || cert.NotAfter.Before(due)) {
			warning, due = text, cert.NotAfter
		}
	}
	return warning
}

func (s series) collectCertificates(e emitter) {
	for use, cert := range s.soonestToEnd() {
		expiring := 0.0
		if certs.Warning(use, cert) != "" {
			expiring = 1
		}
		e.gauge("seemore_certificate_expiry_timestamp_seconds", "When the etcd API's certificate that is next due for renewal ends.", float64(cert.NotAfter.Unix()), "certificate", use)
		e.gauge("seemore_certificate_expiring", "Whether it is time to renew that certificate.", expiring, "certificate", use)
	}
}
