package transport

import (
	"net/netip"
	"testing"
	"time"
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
