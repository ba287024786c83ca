package session

import (
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestReadsLeaveANearReplicaThatHasFallenSilent(t *testing.T) {
	r := connected(t)
	view := &wire.Notice{Mode: cluster.Peacock, Primary: 2}
	r.wait(time.Millisecond)
	r.hear(view, 0)
	r.wait(time.Millisecond)
	r.hear(view, 1)
	r.wait(probeEvery * time.Second)
	r.start("first", true)
	r.oneTo(wire.SetOf(0))
	r.wait(2 * time.Millisecond)
	r.hear(view, 1)

	r.wait(time.Second)
	r.flush()
	r.start("second", true)
	r.oneTo(wire.SetOf(1))
}
