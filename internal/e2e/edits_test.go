package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/seemore-smr/seemore/internal/proctest"
)

// editFile replaces what matches a pattern in a folder's cluster file, and returns how to undo that.
func editFile(t *testing.T, c *proctest.Cluster, folder, pattern, replacement string) (undo func()) {
	t.Helper()
	path := filepath.Join(c.Dir, folder, "cluster.toml")
	before, err := os.ReadFile(path)
	check(t, err)
	after := regexp.MustCompile(pattern).ReplaceAll(before, []byte(replacement))
	if string(after) == string(before) {
		t.Fatalf("%q changes nothing in %s", pattern, path)
	}
	check(t, os.WriteFile(path, after, 0o600))
	return func() { check(t, os.WriteFile(path, before, 0o600)) }
}

// goAlone edits replica 0's file so that it would be a quorum by itself.
func goAlone(t *testing.T, c *proctest.Cluster) (undo func()) {
	undo = editFile(t, c, "replica-0", `(?s)\[\[replica\]\]\nid = 1\n.*`, "")
	editFile(t, c, "replica-0", `(?m)^(crash|byzantine) = 1`, "$1 = 0")
	return undo
}

func expectEditsRefused(t *testing.T, c *proctest.Cluster) {
	undo := goAlone(t, c)
	c.Run("serve", "replica-0").Expect(1, "crash is 0, not 1; byzantine is 0, not 1; the number of replicas is 1, not 6")
	undo()
	for _, edit := range []struct{ pattern, replacement, reason string }{
		{`lion_only = false`, `lion_only = true`, "lion_only is true, not false"},
		{`mode = "lion"`, `mode = "dog"`, "mode is dog, not lion"},
		{`checkpoint_bytes = \d+`, `checkpoint_bytes = 7`, "checkpoint_bytes is 7, not 67108864"},
		{`epoch = \d+`, `epoch = 99`, "if the epoch was edited, undo that"},
		{`(?m)^id = 5`, `id = 9`, "something in replicas has changed"},
		{`(?m)^operators = \[[^\]]*`, `operators = [`, "the number of operators is 0, not 1"},
		{`first_private = \[[^\]]*`, `first_private = [`, "first_private"},
		{`(?m)^id = "[0-9a-f]{8}`, `id = "00000000`, "another cluster"},
	} {
		undo := editFile(t, c, "replica-0", edit.pattern, edit.replacement)
		c.Run("serve", "replica-0").Expect(1, edit.reason)
		undo()
	}
	defer editFile(t, c, "client", `byzantine = 1`, `byzantine = 0`)()
	c.Run("get", "old", "--cluster", "client").Expect(1, "byzantine is 0, not 1")
}

func TestAReplicaHoldsItsFileAgainstItsRecord(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t)
	expectEditsRefused(t, c) // before the first start

	c.Start(c.All()...)
	c.Run("put", "old", "data", "--cluster", "admin").Expect(0, "")
	c.AwaitConverged()
	c.Kill(0)
	// The first release wrote no chain in epoch 1.
	check(t, os.Remove(filepath.Join(c.Dir, "replica-0", "cluster.chain")))
	undo := goAlone(t, c)
	c.Run("serve", "replica-0").Expect(1, "which this one has worked with")
	undo()
	c.Start(0)
	c.Kill(0)
	expectEditsRefused(t, c)

	c.Start(0)
	o := operate(t, c)
	o.change("add", "client", "--out", "billing")
	c.Run("get", "old", "--cluster", "client").Expect(0, "data")
	o.awaitEpoch("replica-0", 2)
	c.Kill(0)
	expectEditsRefused(t, c)
}

func TestTimeoutAndAddressesMayBeEditedInAnyEpoch(t *testing.T) {
	t.Parallel()
	o := startIdle(t, "--byzantine", "0")
	folders := []string{"admin", "replica-0", "replica-1", "replica-2"}
	for epoch := uint64(1); epoch <= 2; epoch++ {
		_, address := o.place()
		timeout := fmt.Sprintf("%d00ms", 6+epoch)
		for _, folder := range folders {
			o.awaitEpoch(folder, epoch)
		}
		o.Kill(o.All()...)
		old := o.open("admin").Config.Replicas[1].Address
		for _, folder := range folders {
			editFile(t, o.Cluster, folder, `timeout = ".*"`, `timeout = "`+timeout+`"`)
			editFile(t, o.Cluster, folder, regexp.QuoteMeta(old), address)
		}
		o.Start(0, 1) // which are a quorum only if they find each other
		o.Replica(1).AwaitOutput("serving on " + address)
		o.Replica(1).AwaitOutput("timeout=" + timeout)
		o.Run("get", "old", "--cluster", "admin", "--timeout", "45s").Expect(0, "data")
		o.Start(2)
		// That the operator's own file has the timeout does not mean that the cluster has signed it.
		o.member("set", "--suspicion-timeout", timeout).Expect(0, fmt.Sprintf("Epoch %d is in force", epoch+1))
	}
}
