package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore/internal/proctest"
)

// emptyAndStartOnce leaves stopped replicas with the log of a first start, as a supervisor would.
func emptyAndStartOnce(t *testing.T, c *proctest.Cluster, ids ...int) {
	for _, id := range ids {
		data := filepath.Join(c.Dir, fmt.Sprint("replica-", id), "data")
		check(t, os.RemoveAll(data))
		check(t, os.Mkdir(data, 0o700))
		c.Start(id)
		c.Kill(id)
	}
}

func TestRecoverPromisesNothingFromEmptiedFolders(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		flag                    string
		behind                  int
		running, emptied, given []int
	}{
		"private": {"--local-commit", 1, []int{0, 2, 3, 4, 5}, []int{0}, []int{0, 1}},
		"public":  {"--local-commit=false", 2, []int{0, 1, 3, 4, 5}, []int{3, 4, 5}, []int{2, 3, 4, 5}},
	} {
		t.Run(name, func(t *testing.T) {
			old := proctest.Init(t, tc.flag)
			old.Start(old.All()...)
			old.Run("put", "early", "yes", "--cluster", "client").Expect(0, "")
			old.Kill(tc.behind)
			old.Run("put", "late", "yes", "--cluster", "client").Expect(0, "")
			old.Kill(tc.running...)
			emptyAndStartOnce(t, old, tc.emptied...)

			refused := recoverInto(proctest.Init(t), old, tc.given, "--cluster", filepath.Join(old.Dir, "admin"))
			refused.Expect(1, "was emptied")
			refused.Expect(1, "may be lost")
		})
	}
}

func TestAnEmptiedPrivateFolderStillOpensASealedCluster(t *testing.T) {
	t.Parallel()
	old := proctest.Init(t, "--sealed")
	old.Start(old.All()...)
	old.Run("put", "secret", "yes", "--cluster", "client").Expect(0, "")
	old.Kill(old.All()...)
	emptyAndStartOnce(t, old, 0)
	recoverInto(proctest.Init(t, "--sealed"), old, []int{0, 2, 3, 4, 5}, "--cluster", filepath.Join(old.Dir, "admin"), "--accept-loss").Expect(0, "Seeded")
}
