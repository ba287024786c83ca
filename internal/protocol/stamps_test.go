package protocol

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// kinds returns the kinds of request in each slot that a replica has committed.
func (r *testReplica) kinds() (slots [][]wire.RequestKind) {
	for n := wire.Slot(1); n <= r.core.committed(); n++ {
		requests, err := wire.ParseBatch(r.batches[r.core.history.digest(n)])
		if err != nil {
			r.t.Fatal(err)
		}
		var kinds []wire.RequestKind
		for _, request := range requests {
			kinds = append(kinds, request.Kind)
		}
		slots = append(slots, kinds)
	}
	return slots
}

func TestAPrivatePrimaryStampsEveryBatchFromFormat2(t *testing.T) {
	const stamp, write = wire.RequestStamp, wire.RequestApply
	for format, want := range map[cluster.Format][][]wire.RequestKind{
		cluster.Format1: {{write}, {write}, {write}},
		cluster.Format2: {{stamp, write}, {stamp}, {write}, {stamp, write}},
	} {
		c := newTestCluster(t, cluster.Lion)
		for _, r := range c.replicas {
			r.core.members.Format = format
			r.core.SetTime(time.Unix(1, 0), time.Time{})
		}
		for _, body := range []string{"a", strings.Repeat("x", wire.MaxBodyBytes), "b"} {
			c.write(0, body)
		}
		if got := c.replicas[1].kinds(); !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("in format %v the slots hold %v, want %v", format, got, want)
		}
		forged, _ := wire.ParseRequest(wire.Request{Kind: stamp, Floor: 1 << 62}.Sign(c.client))
		if err := c.replicas[0].core.Submit(forged); !errors.Is(err, ErrRejected) {
			t.Errorf("a client's stamp in format %v gave %v", format, err)
		}
	}
}
