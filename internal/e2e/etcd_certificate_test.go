package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/enroll"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/internal/proctest"
)

// serveTLS starts a private replica, and has a client with the files from init verify it under a host's name.
func (o *operator) serveTLS(id int, folder, host string) {
	o.t.Helper()
	_, address := o.place()
	o.running[id] = o.Run("serve", folder, "--supervised", "--etcd-listen", "https://"+address)
	o.running[id].AwaitOutput("is serving on")
	client := filepath.Join(o.Dir, "client")
	authorityPath, _ := certs.Path(client, certs.AuthorityName)
	authority, err := os.ReadFile(authorityPath)
	check(o.t, err)
	own, err := tls.LoadX509KeyPair(certs.Path(client, certs.ClientName))
	check(o.t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{own}, ServerName: host}
	config.RootCAs.AppendCertsFromPEM(authority)
	conn, err := (&tls.Dialer{Config: config}).DialContext(o.t.Context(), "tcp", address)
	check(o.t, err)
	check(o.t, conn.Close())
}

func TestAMovedOrRemotelyKeyedPrivateReplicaHasACertificate(t *testing.T) {
	t.Parallel()
	o := startIdle(t)
	// The certificate from init has 127.0.0.1, and no other address of the loopback network.
	const newHost = "127.0.0.2"
	o.member("move", "1", fmt.Sprint(newHost, ":", proctest.FreePorts(t)), "--allow-pause").Expect(0, enroll.SealedCertificateFile)
	o.awaitEpoch("replica-1", 2)
	o.kill(1)
	o.serveTLS(1, "replica-1", newHost)
	o.AwaitConverged()

	keygen := o.Run("member", "keygen", "remote")
	keygen.Expect(0, "")
	o.change("replace", "1", "--key", strings.TrimSpace(keygen.Output()), "--out", "files")
	o.running[1].Expect(1, "retired")
	sealed, err := os.ReadFile(filepath.Join(o.Dir, "files", enroll.SealedCertificateFile))
	check(t, err)
	if strings.Contains(string(sealed), "PRIVATE KEY") {
		t.Fatal("the public files hold a secret")
	}
	check(t, os.CopyFS(filepath.Join(o.Dir, "remote"), os.DirFS(filepath.Join(o.Dir, "files"))))
	o.serveTLS(1, "remote", newHost)

	check(t, os.WriteFile(filepath.Join(o.Dir, "replica-0", enroll.SealedCertificateFile), sealed, 0o600))
	o.Run("serve", "replica-0").Expect(1, "for another replica")
}
