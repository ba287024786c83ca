package certs

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

func ok[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (a *Authority) pem() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.cert.Raw})
}

func (a *Authority) client(t *testing.T) tls.Certificate {
	folder := t.TempDir()
	check(t, a.IssueClient(folder))
	return ok(tls.LoadX509KeyPair(Path(folder, ClientName)))
}

func (a *Authority) revoking(clients ...tls.Certificate) []byte {
	list := &x509.RevocationList{Number: big.NewInt(1), NextUpdate: time.Now().Add(time.Hour)}
	for _, c := range clients {
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, x509.RevocationListEntry{SerialNumber: c.Leaf.SerialNumber, RevocationTime: time.Now()})
	}
	return ok(x509.CreateRevocationList(rand.Reader, list, a.cert, a.key))
}

func serverFiles(t *testing.T, a *Authority) (f ServerFiles) {
	folder := t.TempDir()
	check(t, a.IssueServer(folder, "localhost"))
	f.Cert, f.Key = Path(folder, ServerName)
	f.TrustedCA, _ = Path(folder, AuthorityName)
	return f
}

// handshake returns the server's verdict on a client.
func handshake(server *tls.Config, own ...tls.Certificate) error {
	near, far := net.Pipe()
	defer func() { _ = far.Close() }()
	go func() {
		_, _ = tls.Client(near, &tls.Config{InsecureSkipVerify: true, Certificates: own}).Read(make([]byte, 1))
		_ = near.Close()
	}()
	return tls.Server(far, server).Handshake()
}

func TestTheAuthorityIsRotatedWithoutARestart(t *testing.T) {
	old, fresh := ok(NewAuthority("old")), ok(NewAuthority("fresh"))
	files, oldClient, freshClient := serverFiles(t, old), old.client(t), fresh.client(t)
	server := ok(files.Config())
	if handshake(server) == nil || handshake(server, *ok(files.keyPair(nil))) == nil {
		t.Fatal("admitted a client without a certificate, or with a server's")
	}
	for _, step := range []struct {
		trusted    []byte
		old, fresh bool
	}{
		{old.pem(), true, false},
		{slices.Concat([]byte("\ufeff"), old.pem(), fresh.pem()), true, true},
		{nil, false, false},
		{fresh.pem(), false, true},
	} {
		check(t, os.WriteFile(files.TrustedCA, step.trusted, 0o600))
		oldErr, freshErr := handshake(server, oldClient), handshake(server, freshClient)
		if (oldErr == nil) != step.old || (freshErr == nil) != step.fresh || errors.Is(oldErr, ErrUnreadable) != (step.trusted == nil) {
			t.Fatalf("old client: %v; fresh client: %v; want them admitted: %v, %v", oldErr, freshErr, step.old, step.fresh)
		}
	}
}

func TestRevocationLists(t *testing.T) {
	a := ok(NewAuthority("a"))
	files, kept, revoked := serverFiles(t, a), a.client(t), a.client(t)
	files.CRL = filepath.Join(t.TempDir(), "crl")
	if _, err := files.Config(); !errors.Is(err, os.ErrNotExist) {
		t.Fatalf("a missing list: %v", err)
	}
	check(t, os.WriteFile(files.CRL, a.revoking(), 0o600))
	server := ok(files.Config())
	asPEM := func(der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: der}) }
	other := ok(NewAuthority("other"))
	for name, list := range map[string][]byte{
		"DER": a.revoking(revoked),
		"PEM, after another authority's list with the same serial": slices.Concat(asPEM(other.revoking(kept)), asPEM(a.revoking(revoked))),
	} {
		check(t, os.WriteFile(files.CRL, a.revoking(), 0o600))
		check(t, handshake(server, revoked))
		check(t, os.WriteFile(files.CRL, list, 0o600))
		if keptErr, revokedErr := handshake(server, kept), handshake(server, revoked); keptErr != nil || revokedErr == nil {
			t.Errorf("%s: the good client got %v, and the revoked one %v", name, keptErr, revokedErr)
		}
	}
	check(t, os.WriteFile(files.CRL, []byte("not a list"), 0o600))
	if err := handshake(server, kept); !errors.Is(err, ErrUnreadable) {
		t.Errorf("a damaged list: %v", err)
	}
	if err := handshake(server, revoked); err == nil || errors.Is(err, ErrUnreadable) {
		t.Errorf("the last good list is forgotten: %v", err)
	}
}

func TestAllowedHostnames(t *testing.T) {
	a, folder, template := ok(NewAuthority("a")), t.TempDir(), clientTemplate()
	template.DNSNames = []string{"app.example"}
	check(t, a.issue(folder, ClientName, template))
	server := ok(serverFiles(t, a).Config())
	RequireHostname(server, []string{"db.example", "app.example"})
	check(t, handshake(server, ok(tls.LoadX509KeyPair(Path(folder, ClientName)))))
	if handshake(server, a.client(t)) == nil {
		t.Error("admitted a certificate for no allowed host")
	}
	named := a.client(t)
	server = ok(serverFiles(t, a).Config())
	RequireCommonName(server, []string{named.Leaf.Subject.CommonName})
	if allowed, other := handshake(server, named), handshake(server, a.client(t)); allowed != nil || other == nil {
		t.Errorf("the allowed common name got %v, and another %v", allowed, other)
	}
}

func TestACertificateNamesItsKeyOnlyInItsCluster(t *testing.T) {
	folder, members, key := t.TempDir(), cluster.Config{ID: cluster.ID{1}}, cluster.PublicKey{2}
	check(t, ok(NewAuthority("a")).IssueWithKey(folder, members, key))
	cert := ok(tls.LoadX509KeyPair(Path(folder, ClientName))).Leaf
	if got, named := KeyOf(cert, members.ID); !named || got != key {
		t.Errorf("got %v, %v", got, named)
	}
	if _, named := KeyOf(cert, cluster.ID{3}); named {
		t.Error("it names a key of another cluster")
	}
}

func TestWhenACertificateIsDue(t *testing.T) {
	const day = 24 * time.Hour
	for _, c := range []struct {
		age, left time.Duration
		want      string
	}{
		{300 * day, 31 * day, ""}, {300 * day, 29 * day, "expires"}, {300 * day, -day, "expired"},
		{16 * time.Hour, 8 * time.Hour, ""}, {20 * time.Hour, 4 * time.Hour, "expires"},
	} {
		cert := &x509.Certificate{NotBefore: time.Now().Add(-c.age), NotAfter: time.Now().Add(c.left)}
		if got := Warning("client", cert); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%v old with %v left: %q", c.age, c.left, got)
		}
	}
}
