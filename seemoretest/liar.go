package seemoretest

import (
	"bytes"
	"context"
	"net"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Lie makes a public replica lie from now on, also after a restart. It gives clients false results,
// and other replicas false votes, commits, proposals and data. [Cluster.CheckConverged] then leaves
// it out. The test ends if the replica is private, or the cluster is not sized for one more liar.
func (c *Cluster) Lie(id int) {
	c.tb.Helper()
	liars := 1
	for other := range c.members {
		if other != id && c.member(other).lies.Load() {
			liars++
		}
	}
	switch m := c.member(id); {
	case id < c.shape.Private:
		c.tb.Fatalf("seemoretest: replica %d is private, and those are trusted not to lie", id)
	case liars > c.shape.Byzantine:
		c.tb.Fatalf("seemoretest: the cluster tolerates %d liars, and replica %d would make it %d", c.shape.Byzantine, id, liars)
	default:
		m.lies.Store(true)
	}
}

// attachment is how one run of a replica meets the network. It implements transport.Faults.
type attachment struct {
	net.Listener
	cluster *Cluster
	id      int
}

func (a attachment) Dial(ctx context.Context, address string) (net.Conn, error) {
	if to := slices.Index(a.cluster.addresses, address); to >= 0 && a.cluster.network != nil {
		return a.cluster.network.dial(ctx, a.id, to, address)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

func (a attachment) Rewrite(to cluster.PublicKey, data []byte) []byte {
	if !a.cluster.members[a.id].lies.Load() {
		return data
	}
	frame, err := wire.DecodeFrame(bytes.Clone(data))
	if err != nil {
		return data
	}
	switch m := frame.Message.(type) {
	case *wire.Reply:
		m.Number++
		m.Results = falseResults(m.Results)
	case *wire.Accept:
		falsify(m.Digests)
	case *wire.Commit:
		falsify(m.Digests)
	case *wire.Endorse:
		m.Digest[0]++
	case *wire.Prepare:
		if to[0]%2 == 0 { // some get the true one
			m.Batch = append(m.Batch, 0)
		}
	case *wire.Supply:
		m.Data = append(m.Data, 0)
	}
	return frame.Encode()
}

func falsify(digests []wire.Digest) {
	for i := range digests {
		digests[i][0]++
	}
}

// falseResults keeps the form, so that only the others' word shows them to be false.
func falseResults(encoded []byte) (lies []byte) {
	results, _ := wire.ParseResults(nil, encoded) // the replica's own
	for range results {
		lies = wire.AppendResult(lies, []byte("a lie"))
	}
	return lies
}
