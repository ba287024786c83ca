package seemore_test

import (
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/seemoretest"
)

func TestASealedClusterServesInEveryMode(t *testing.T) {
	c := seemoretest.Start(t, newCounter, seemoretest.Options{Sealed: true})
	l := startLoad(t, 4, c.Client(), c.Replica(1).Client())
	for _, mode := range []cluster.Mode{cluster.Dog, cluster.Peacock, cluster.Lion} {
		l.progress()
		must(t, c.Admin().SetMode(patient(t), mode))
	}
	l.finish(c)
	if n := c.App(5).(*counter).n.Load(); n != 0 {
		t.Errorf("a public replica executed %d operations", n)
	}
}
