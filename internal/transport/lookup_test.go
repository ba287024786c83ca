package transport

import (
	"bytes"
	"encoding/binary"
	"sync/atomic"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
)

// countingChain's certificate from an epoch is that epoch's number.
type countingChain struct{ epoch, offered atomic.Uint64 }

func chainAt(epoch uint64) *countingChain {
	c := new(countingChain)
	c.epoch.Store(epoch)
	return c
}

func (c *countingChain) Epoch() uint64 { return c.epoch.Load() }

func (c *countingChain) Certificates(_ cluster.PublicKey, from uint64) (links [][]byte) {
	for ; from < c.Epoch(); from++ {
		links = append(links, binary.BigEndian.AppendUint64(nil, from))
	}
	return links
}

func (c *countingChain) Follow(link []byte) bool {
	c.offered.Add(1)
	epoch := c.Epoch()
	return bytes.Equal(link, binary.BigEndian.AppendUint64(nil, epoch)) && c.epoch.CompareAndSwap(epoch, epoch+1)
}

func startWithChain(t *testing.T, name byte, c Chain, peers ...Peer) *replica {
	r := newReplica(t, name, Limits{}, peers...)
	r.host.chain = c
	r.Start()
	return r
}

func TestLookupReachesTheSideThatIsBehind(t *testing.T) {
	const far = 2*lookupLinks + 5
	for name, tc := range map[string]struct {
		listener, dialler uint64
		expected          byte
	}{"the sleeper dials a successor": {far, 1, 'z'}, "a newcomer dials the sleeper": {1, far, 'a'}} {
		t.Run(name, func(t *testing.T) {
			listener, dialler := chainAt(tc.listener), chainAt(tc.dialler)
			a := startWithChain(t, 'a', listener)
			b := startWithChain(t, 'b', dialler, Peer{public(tc.expected), a.Address})
			eventually(t, "both know the last epoch", func() bool { return listener.Epoch() == far && dialler.Epoch() == far })
			if len(a.up)+len(b.up)+len(a.opened) > 0 {
				t.Error("a lookup has opened a connection")
			}
		})
	}
}

func TestLookupEndsAtAFalseOrOversizedLink(t *testing.T) {
	for offered, data := range [][]byte{
		binary.BigEndian.AppendUint32(nil, linkBytes+1),
		{0, 0, 0, 1, 'x', 0, 0, 0, 1, 'y'},
	} {
		c := chainAt(1)
		conn := dialRaw(t, startWithChain(t, 'a', c), 'z', lookupLane, 9)
		write(t, conn, data)
		if wantHangUp(t, conn); c.offered.Load() != uint64(offered) || c.Epoch() != 1 {
			t.Errorf("%d certificates were read, want %d", c.offered.Load(), offered)
		}
	}
}
