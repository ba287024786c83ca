package enroll

import (
	"crypto/ed25519"
	"crypto/tls"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/internal/wire"
)

var updateSealed = flag.Bool("update", false, "write the fixture of a new format version")

func TestASealedCertificateOfVersion1Opens(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	const fixtures = "testdata/v1"
	folder := &cluster.Folder{Dir: t.TempDir(), Key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))}
	if *updateSealed {
		admin := t.TempDir()
		authority, err := certs.NewAuthority("fixture")
		check(err)
		check(authority.IssueClient(admin))
		check(authority.Save(admin))
		_, err = SealCertificate(admin, fixtures, cluster.Replica{Trust: cluster.Private, Key: wire.Ed25519(folder.Key).Public()}, "db9:7400")
		check(err)
	}
	sealed, err := os.ReadFile(filepath.Join(fixtures, SealedCertificateFile))
	check(err)
	install := func(file []byte) error {
		check(os.WriteFile(filepath.Join(folder.Dir, SealedCertificateFile), file, 0o600))
		return InstallCertificate(folder)
	}
	for _, bad := range []struct {
		file []byte
		want string
	}{{nil, "damaged"}, {sealed[:len(sealed)-1], "damaged"}, {append([]byte{2}, sealed[1:]...), "has version 2"}} {
		if err := install(bad.file); err == nil || !strings.Contains(err.Error(), bad.want) {
			t.Errorf("got %v, want %q", err, bad.want)
		}
	}
	check(install(sealed))
	pair, err := tls.LoadX509KeyPair(certs.Path(folder.Dir, certs.ServerName))
	check(err)
	check(pair.Leaf.VerifyHostname("db9"))
}
