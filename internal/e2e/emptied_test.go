package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore/internal/proctest"
)

func TestRecoverPromisesNothingFromAnEmptiedFolder(t *testing.T) {
	t.Parallel()
	old := proctest.Init(t, "--local-commit")
	old.Start(old.All()...)
	old.Run("put", "early", "yes", "--cluster", "client").Expect(0, "")
	old.Kill(1)
	old.Run("put", "late", "yes", "--cluster", "client").Expect(0, "")
	old.Kill(0, 2, 3, 4, 5)
	data := filepath.Join(old.Dir, "replica-0", "data")
	check(t, os.RemoveAll(data))
	check(t, os.Mkdir(data, 0o700))
	old.Start(0)
	old.Kill(0)

	refused := recoverInto(proctest.Init(t), old, []int{0, 1})
	refused.Expect(1, "was emptied")
	refused.Expect(1, "may be lost")
}
