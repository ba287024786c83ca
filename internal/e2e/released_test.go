package e2e

import (
	"archive/zip"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore/internal/proctest"
)

// testdata/v1-cluster.zip is a sealed cluster of two private replicas and a witness, as the first
// release left it. It has added the client billing and replaced replica 1, with a write before and
// after each.
func TestAChainFromTheFirstReleaseGoesOn(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t, "--byzantine", "0") // for its addresses
	archive, err := zip.OpenReader("testdata/v1-cluster.zip")
	check(t, err)
	check(t, c.Admin.Close())
	check(t, os.RemoveAll(c.Dir))
	check(t, os.CopyFS(c.Dir, archive))
	check(t, archive.Close())
	// Billing is an epoch behind, and would take the old addresses from the next one.
	for _, name := range []string{"cluster.toml", "cluster.chain"} {
		data, err := os.ReadFile(filepath.Join(c.Dir, "admin", name))
		check(t, err)
		check(t, os.WriteFile(filepath.Join(c.Dir, "billing", name), data, 0o600))
	}
	for _, folder := range []string{"admin", "billing", "replica-0", "replica-1", "replica-2"} {
		for i, r := range c.Config.Replicas {
			editFile(t, c, folder, fmt.Sprintf(`(?m)(id = %d\ntrust = .*\naddress = ).*`, i), `$1"`+r.Address+`"`)
		}
	}
	c.Admin = c.Dial("admin")
	c.Start(c.All()...)
	o, keys := operate(t, c), []string{"first", "second", "third"}
	write := func(key string) {
		o.Run("put", key, key, "--cluster", "billing", "--timeout", "45s").Expect(0, "OK")
		keys = append(keys, key)
	}
	write("in format 1")
	o.replace(2, false)
	o.AwaitConverged()
	o.Run("upgrade", "--cluster", "admin").Expect(0, "is in format 2, from epoch 5")
	write("in format 2")
	o.replace(0, false)
	o.replace(1, false)
	o.change("rotate-data-key")
	write("after end marks")
	o.AwaitConverged()
	o.Run("get", "first", "--cluster", "billing").Expect(0, "first")

	for _, id := range c.All() {
		o.kill(id)
	}
	fresh := proctest.Init(t, "--crash", "0", "--byzantine", "0", "--sealed")
	in := func(name string) string { return filepath.Join(c.Dir, name) }
	fresh.Run("recover", ".", in(o.folders[1]), in(o.folders[2]), "--recovery", in("recovery.key")).Expect(0, "In epoch 8")
	expectKeys(t, fresh, keys, ownName)
}
