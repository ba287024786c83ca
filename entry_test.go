package seemore_test

import (
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/seemoretest"
)

// clock answers each operation with its time.
type clock struct{ counter }

func (*clock) ApplyEntry(e seemore.Entry) []byte { return []byte(e.Time.Format(time.RFC3339Nano)) }

func TestAnOperationOfAnySizeHasThePrimarysTime(t *testing.T) {
	t.Parallel()
	c := seemoretest.Start(t, func(int) seemore.StateMachine { return new(clock) }, seemoretest.Options{Shape: paxos})
	for _, size := range []int{0, seemore.MaxOperationSize, 1} {
		before := time.Now()
		result, err := c.Client().Apply(patient(t), []byte(strings.Repeat("x", size)))
		must(t, err)
		if at, err := time.Parse(time.RFC3339Nano, string(result)); err != nil || at.Before(before) || at.After(time.Now()) {
			t.Errorf("an operation of %d bytes that began at %v has the time %s", size, before, result)
		}
	}
}
