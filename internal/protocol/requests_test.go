package protocol

import (
	"errors"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// bothForms returns one request of the cluster's client, unsigned and signed.
func (c *testCluster) bothForms() (unsigned, signed wire.Request) {
	draft := wire.NewDraft(1, 1)
	draft.Add([]byte("a"))
	r := wire.Request{Kind: wire.RequestApply, Body: draft.Bundle()}
	r.Author = c.client.Keys.Public()
	unsigned, unsignedErr := wire.ParseRequest(draft.Unsigned(r))
	signed, signedErr := wire.ParseRequest(r.Sign(c.client))
	if err := errors.Join(unsignedErr, signedErr); err != nil {
		c.t.Fatal(err)
	}
	return unsigned, signed
}

func TestOnlyAPrivatePrimaryTakesAnUnsignedRequest(t *testing.T) {
	for _, mode := range []cluster.Mode{cluster.Lion, cluster.Dog, cluster.Peacock} {
		c := newTestCluster(t, mode)
		unsigned, _ := c.bothForms()
		for _, r := range c.replicas {
			err := r.core.Submit(unsigned)
			if taken, want := r.core.pool.Len() > 0, r.self == 0 && mode != cluster.Peacock; err != nil || taken != want {
				t.Errorf("in %v, r%d: taken is %v, with error %v", mode, r.self, taken, err)
			}
		}
	}
}

func TestAPublicReplicaCannotPassOnAnUnsignedRequest(t *testing.T) {
	c := newTestCluster(t, cluster.Lion)
	unsigned, _ := c.bothForms()
	primary := c.replicas[0].core
	primary.host = unreported{primary.host}
	if primary.Receive(5, c.replicas[5].core.frame(&wire.Forward{Request: unsigned.Encoded})); primary.pool.Len() > 0 || !primary.caught(5) {
		t.Error("the request was taken, or its sender was not blamed")
	}
}

func TestTheSignedCopyReplacesAnUnsignedOneAtAFormerPrimary(t *testing.T) {
	for source, offer := range map[string]func(*testCluster, wire.Request) error{
		"its client": func(c *testCluster, r wire.Request) error { return c.replicas[0].core.Submit(r) },
		"a backup": func(c *testCluster, r wire.Request) error {
			c.replicas[0].core.Receive(1, c.replicas[1].core.frame(&wire.Forward{Request: r.Encoded}))
			return nil
		},
	} {
		c := newTestCluster(t, cluster.Lion)
		unsigned, signed := c.bothForms()
		core := c.replicas[0].core
		err := core.Submit(unsigned)
		core.leaveView(wire.Promise{View: 1})
		err = errors.Join(err, offer(c, signed))
		if kept := core.pool.Find(signed.RequestID); err != nil || kept == nil || kept.Unsigned() {
			t.Errorf("after the copy from %s the pool has %+v, with error %v", source, kept, err)
		}
	}
}
