package e2e

import (
	"strings"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
)

func TestTheAdviceWithTwoPublicReplicasDeadWorks(t *testing.T) {
	t.Parallel()
	o := startIdle(t, "--suspicion-timeout", "3s") // the primary must stay, however busy the machine
	o.AwaitConverged()
	o.kill(4)
	o.kill(5)
	add, replace := o.member("add", "client", "--out", "billing"), o.member("replace", "5", "--out", "new-5")
	add.Expect(1, "member replace 4 --allow-pause")
	replace.Expect(1, "add --allow-pause")
	o.change("replace", "4", "--out", "new-4", "--allow-pause")
	o.serve(4, "new-4")
	o.AwaitStatus("the successor", func(s seemore.ClusterStatus) bool { return s.Replicas[4].Executed > 0 })
	o.change("replace", "5", "--out", "new-5")
	o.Run("get", "old", "--cluster", "client").Expect(0, "data")
}

func TestAChangeThatCannotCommitPointsToRecover(t *testing.T) {
	t.Parallel()
	o := startIdle(t)
	setMode(t, o.Cluster, cluster.Dog)
	o.kill(4)
	o.kill(5)
	for _, allow := range []string{"--allow-pause=false", "--allow-pause"} {
		p := o.member("replace", "4", "--out", "new-4", allow)
		if p.Expect(1, "seemore recover"); strings.Contains(p.Output(), "--allow-pause") {
			t.Errorf("a pause would not help, and yet: %s", p.Output())
		}
	}
}
