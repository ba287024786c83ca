package transport

import (
	"maps"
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
	// heldUntil delays the handshakes of hosts whose replica reconnects too often.
	heldUntil map[netip.Addr]time.Time
}

type ticket struct {
	source netip.Addr
	since  time.Time
	abort  func(cause error)
}

func newGate(limit int, grace time.Duration) *gate {
	return &gate{limit: limit, grace: grace, bySource: map[netip.Addr]int{}, heldUntil: map[netip.Addr]time.Time{}}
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

// A link may be made anew this often. Each time beyond that holds up its host's next handshakes.
const (
	reconnectEvery = 250 * time.Millisecond
	reconnectBurst = 20 * reconnectEvery
	longestHold    = 2 * time.Second
)

// reconnected counts a link's new connection. A key is known only after the costly part of a
// handshake, so it is the host that has to wait.
func (g *gate) reconnected(l *link, source netip.Addr, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if l.paidUntil.Sub(now) < reconnectBurst {
		l.paidUntil = later(l.paidUntil, now).Add(reconnectEvery)
		return
	}
	maps.DeleteFunc(g.heldUntil, func(_ netip.Addr, until time.Time) bool { return until.Before(now) })
	g.heldUntil[source] = now.Add(min(later(g.heldUntil[source], now).Sub(now)+reconnectEvery, longestHold))
}

// hold returns how long a host's new handshake must wait.
func (g *gate) hold(source netip.Addr, now time.Time) time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	return later(g.heldUntil[source], now).Sub(now)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
