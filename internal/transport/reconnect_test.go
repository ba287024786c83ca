package transport

import (
	"encoding/binary"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

func TestAReplicaThatKeepsReconnectingHoldsUpOnlyItsOwnHost(t *testing.T) {
	g, l, now := newGate(1, 0), new(link), time.Unix(1, 0)
	flooder, other := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	for range reconnectBurst / reconnectEvery {
		g.reconnected(l, flooder, now)
	}
	if hold := g.hold(flooder, now); hold != 0 {
		t.Errorf("a burst within the limit is held for %v", hold)
	}
	for range 1000 {
		g.reconnected(l, flooder, now)
	}
	if own, others, after := g.hold(flooder, now), g.hold(other, now), g.hold(flooder, now.Add(longestHold)); own != longestHold || others != 0 || after != 0 {
		t.Errorf("the flooder is held for %v, another host for %v, and the flooder afterwards for %v", own, others, after)
	}
}

func TestAFrameThatIsCutShortIsPaidForBeforeTheNextIsRead(t *testing.T) {
	wasted, paid, frames := make(chan int), make(chan struct{}), make(chan []byte, 1)
	e, err := NewEndpoint(Config{
		Cluster: testCluster, Key: private('a'), Listen: "127.0.0.1:0", Members: members(undialled('b')),
		Handler: Handler{
			PeerFrame: func(_ cluster.PublicKey, _ Lane, frame []byte) { frames <- frame },
			PeerWaste: func(_ cluster.PublicKey, bytes int) { wasted <- bytes; <-paid },
		},
	})
	must(t, err)
	defer e.Close()
	e.Start()
	a := &replica{Endpoint: e, Peer: Peer{public('a'), e.Addr().String()}}

	first := dialRaw(t, a, 'b', Control, 1)
	write(t, first, []byte{0, 0, 1, 0, 'x'})
	must(t, first.Close())
	if bytes := next(t, wasted); bytes != 256 {
		t.Errorf("a frame of 256 bytes was reported as %d", bytes)
	}
	// The second is more than the sockets hold, so its write ends only if the frame is read.
	second := dialRaw(t, a, 'b', Control, 2)
	body := make([]byte, e.host.limits.forLane(Control).readBytes)
	write(t, second, binary.BigEndian.AppendUint32(nil, uint32(len(body))))
	must(t, second.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
	_, err = second.Write(body)
	close(paid)
	wantErr(t, err, os.ErrDeadlineExceeded)
	must(t, second.NetConn().Close())
	next(t, wasted)

	write(t, dialRaw(t, a, 'b', Control, 3), []byte{0, 0, 0, 1, 'y'})
	if frame := next(t, frames); string(frame) != "y" {
		t.Errorf("received %q after paying", frame)
	}
}
