package main

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/seemoretest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestReplicasAgreeThroughRestarts(t *testing.T) {
	dir, stores := t.TempDir(), map[int]*Store{}
	t.Cleanup(func() {
		for _, store := range stores {
			check(t, store.Close())
		}
	})
	c := seemoretest.Start(t, func(id int) seemore.StateMachine {
		if last := stores[id]; last != nil {
			check(t, last.Close())
		}
		store, err := Open(filepath.Join(dir, fmt.Sprint(id)))
		check(t, err)
		stores[id] = store
		return store
	}, seemoretest.Options{})

	c.Crash(5) // for so long that it needs a snapshot
	for i := range 150 {
		if i%40 == 39 {
			c.Restart(i % 5)
		}
		refusal, err := c.Client().Apply(t.Context(), fmt.Appendf(nil, "key%d=%d", i%50, i))
		if check(t, err); len(refusal) > 0 {
			t.Fatalf("write %d: %s", i, refusal)
		}
	}
	c.Restart(5)
	c.CheckConverged()
	value, err := c.Client().Query(t.Context(), []byte("key7"))
	if check(t, err); string(value) != "107" {
		t.Errorf("key7 is %q", value)
	}
}
