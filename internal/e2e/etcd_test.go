package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/internal/proctest"
)

func TestDevServesEtcdWithTheCertificatesFromInit(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p, _, _ := startDev(t, dir, "--base-port", strconv.Itoa(proctest.FreePorts(t)), "--etcd-listen=https://127.0.0.1:0")
	urls := regexp.MustCompile(`--endpoints '?(https://[\d.:]+),(https://[\d.:]+)`).FindStringSubmatch(p.Output())
	if urls == nil {
		t.Fatal("dev names no endpoints")
	}
	folder := filepath.Join(dir, "seemore-dev", "client")
	authorityPath, _ := certs.Path(folder, certs.AuthorityName)
	authority, err := os.ReadFile(authorityPath)
	check(t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(authority)
	post := func(url, body string) (string, error) {
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: config.Clone(), DisableKeepAlives: true}}
		response, err := client.Post(url, "application/json", strings.NewReader(body))
		if err != nil {
			return "", err
		}
		defer func() { _ = response.Body.Close() }()
		answer, err := io.ReadAll(response.Body)
		return string(answer), err
	}
	if answer, err := post(urls[1]+"/v3/kv/range", `{"key":"aw=="}`); err == nil {
		t.Fatalf("a client without a certificate got %s", answer)
	}
	own, err := tls.LoadX509KeyPair(certs.Path(folder, certs.ClientName))
	check(t, err)
	config.Certificates = []tls.Certificate{own}

	proctest.Spawn(t, dir, "put", "k", "v", "--timeout", proctest.WaitLimit.String()).Expect(0, "OK")
	for _, url := range urls[1:] {
		if answer, err := post(url+"/v3/kv/range", `{"key":"aw=="}`); err != nil || !strings.Contains(answer, `"dg=="`) {
			t.Fatalf("%s answers %s, %v", url, answer, err)
		}
	}
}
