package transport

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// gate bounds the inbound handshakes in progress. When it is full, the source
// with the most handshakes pays, so a flood from one host displaces only itself.
type gate struct {
	limit int
	// grace protects a source's handshakes from its own newer ones. Without it,
	// a crowd of clients on one host would keep each other from finishing.
	grace time.Duration

	mu       sync.Mutex
	tickets  []*ticket // oldest first
	bySource map[netip.Addr]int
}

type ticket struct {
	source netip.Addr
	since  time.Time
	abort  func(cause error)
}

func newGate(limit int, grace time.Duration) *gate {
	return &gate{limit: limit, grace: grace, bySource: map[netip.Addr]int{}}
}

// sourceOf names a host: an IPv4 address, or the /64 that one IPv6 host commands.
func sourceOf(addr net.Addr) netip.Addr {
	tcp, ok := addr.(*net.TCPAddr)
	if !ok {
		return netip.Addr{}
	}
	ip := tcp.AddrPort().Addr().Unmap()
	if ip.Is6() {
		return netip.PrefixFrom(ip, 64).Masked().Addr()
	}
	return ip
}

// enter returns a ticket, or nil if the connection must be refused. It calls
// abort if the ticket is later displaced.
func (g *gate) enter(source netip.Addr, now time.Time, abort func(error)) *ticket {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.tickets) >= g.limit {
		victim := g.oldestOfBusiest()
		if g.bySource[source] >= g.bySource[victim.source] && now.Sub(victim.since) < g.grace {
			return nil
		}
		g.remove(victim)
		victim.abort(errTooManyHandshakes)
	}
	t := &ticket{source: source, since: now, abort: abort}
	g.tickets = append(g.tickets, t)
	g.bySource[source]++
	return t
}

func (g *gate) oldestOfBusiest() *ticket {
	most := 0
	for _, n := range g.bySource {
		most = max(most, n)
	}
	return g.tickets[slices.IndexFunc(g.tickets, func(t *ticket) bool { return g.bySource[t.source] == most })]
}

func (g *gate) leave(t *ticket) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.remove(t)
}

func (g *gate) remove(t *ticket) {
	i := slices.Index(g.tickets, t)
	if i < 0 {
		return
	}
	g.tickets = slices.Delete(g.tickets, i, i+1)
	if g.bySource[t.source]--; g.bySource[t.source] == 0 {
		delete(g.bySource, t.source)
	}
}
