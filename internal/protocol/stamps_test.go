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

// unreported is a host that expects evidence, and so does not fail the test for it.
type unreported struct{ Host }

func (unreported) Notify(Event) {}

func TestALiarPutsNoBytesOfFormat2OnADiskOfFormat1(t *testing.T) {
	c := newTestCluster(t, cluster.Peacock)
	private := c.replicas[0]
	private.core.host = unreported{private}
	view := private.core.view
	liar := c.replicas[view.Primary].core
	for i, kind := range []wire.RequestKind{wire.RequestApply, wire.RequestStamp} {
		batch := wire.Request{Kind: kind}.Sign(liar.signer)
		proposal := wire.Proposal{View: view.View, Slot: view.FirstFree + wire.Slot(i), Digest: wire.Hash(batch)}
		offer := wire.Offer{Proposal: proposal, Signature: liar.signer.Sign(wire.Endorsement(proposal))}
		private.core.Receive(view.Primary, liar.frame(&wire.Prepare{Offer: offer, Batch: batch}))
		if stored := private.batches[proposal.Digest] != nil; stored != (kind == wire.RequestApply) {
			t.Errorf("a batch with a request of kind %d: stored is %v", kind, stored)
		}
	}
}

func TestAStoredBatchThatNoLongerParsesDoesNotStopARestart(t *testing.T) {
	if err := new(Recovery).Add(wire.Record{Epoch: 1, Fact: &wire.Batch{Slot: 1, Data: []byte{byte(wire.RequestReconfigure)}}}); err != nil {
		t.Error(err)
	}
}
