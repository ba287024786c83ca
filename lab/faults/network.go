package main

import (
	"context"
	"net"
	"slices"
	"sync"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proxy"
)

// clients stands for all of the library's clients, where a replica's id is expected.
const clients = -1

// route is one direction between two parties.
type route struct{ from, to int }

// network is a TCP proxy on each replica's advertised address. It tells who dials by looking at
// the processes' sockets, so every folder keeps the cluster file that init wrote.
//
// Each route has a link of its own, which can be cut. A route between a far replica and any other
// party also crosses wan, whose rate all such routes share.
type network struct {
	dialler func(net.Conn) int
	wan     proxy.Duplex // Out leads to the far replicas

	mu      sync.Mutex
	far     []int
	proxies map[int]*proxy.Proxy
	links   map[route]*proxy.Link
	detours map[int]string // where a hijacked replica's connections go
	open    map[route]connections
	traced  bool // some connection was traced to a replica
}

// connections are those that were dialled along one route.
type connections struct {
	until context.Context
	end   context.CancelFunc
}

func newNetwork(dialler func(net.Conn) int, far []int) *network {
	return &network{
		dialler: dialler, far: far, proxies: map[int]*proxy.Proxy{}, links: map[route]*proxy.Link{},
		detours: map[int]string{}, open: map[route]connections{},
	}
}

// front opens a replica's proxy, unless it is open.
func (n *network) front(r cluster.Replica) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.proxies[r.ID] != nil {
		return nil
	}
	p, err := proxy.Listen(r.Address, func(conn net.Conn) proxy.Route { return n.connect(n.dialler(conn), r) })
	if err == nil {
		n.proxies[r.ID] = p
	}
	return err
}

func (n *network) connect(from int, to cluster.Replica) proxy.Route {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.traced = n.traced || from != clients
	if n.detours[from] != "" {
		return proxy.Route{} // a hijacked replica speaks only through its hijacker
	}
	target := n.detours[to.ID]
	if target == "" {
		target = on(listenHost, to)
	}
	way := route{from, to.ID}
	if _, known := n.open[way]; !known {
		until, end := context.WithCancel(context.Background())
		n.open[way] = connections{until, end}
	}
	return proxy.Route{Target: target, Out: n.path(way), Back: n.path(route{to.ID, from}), Until: n.open[way].until}
}

func (n *network) link(r route) *proxy.Link {
	if n.links[r] == nil {
		n.links[r] = new(proxy.Link)
	}
	return n.links[r]
}

func (n *network) path(r route) []*proxy.Link {
	switch fromFar, toFar := slices.Contains(n.far, r.from), slices.Contains(n.far, r.to); {
	case toFar && !fromFar:
		return []*proxy.Link{n.link(r), &n.wan.Out}
	case fromFar && !toFar:
		return []*proxy.Link{n.link(r), &n.wan.Back}
	}
	return []*proxy.Link{n.link(r)}
}

// cut blocks routes until heal. With resets, connections that are cut both ways are closed.
func (n *network) cut(routes []route, resets bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, r := range routes {
		if resets && slices.Contains(routes, route{r.to, r.from}) {
			n.link(r).Reset()
		} else {
			n.link(r).Cut()
		}
	}
}

// heal delivers what was held back.
func (n *network) heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, link := range n.links {
		link.Heal()
	}
}

// knowsReplicas reports whether any connection was traced to a replica. If not, cuts would do nothing.
func (n *network) knowsReplicas() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.traced
}

// divert sends whoever dials a replica to another address, or with "" to the replica again.
func (n *network) divert(id int, address string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.detours[id] = address
	for way, c := range n.open {
		if way.from == id || way.to == id {
			c.end()
			delete(n.open, way)
		}
	}
}

// close must follow the last call of front.
func (n *network) close() {
	for _, p := range n.proxies {
		p.Close()
	}
}

// oneWay returns the routes from each of one group to each of another.
func oneWay(from, to []int) (routes []route) {
	for _, a := range from {
		for _, b := range to {
			routes = append(routes, route{a, b})
		}
	}
	return routes
}

func bothWays(a, b []int) []route { return append(oneWay(a, b), oneWay(b, a)...) }
