package main

import (
	"net"
	"sync"

	"github.com/seemore-smr/seemore/cluster"
)

// clients stands for all of the library's clients, where a replica's id is expected.
const clients = -1

// route is one direction between two parties.
type route struct{ from, to int }

// network is a TCP proxy on each replica's advertised address. It tells who dials by looking at
// the processes' sockets, so every folder keeps the cluster file that init wrote.
type network struct {
	dialler func(net.Conn) int
	workers sync.WaitGroup

	mu        sync.Mutex
	changed   *sync.Cond
	listeners map[int]net.Listener
	pipes     map[*pipe]bool
	cuts      map[route]bool
	resets    bool           // a cut ends connections, instead of holding their bytes back
	detours   map[int]string // where a hijacked replica's connections go
	closed    bool
}

// pipe is one connection through a proxy.
type pipe struct {
	route
	near, far net.Conn
}

func newNetwork(dialler func(net.Conn) int) *network {
	n := &network{dialler: dialler, listeners: map[int]net.Listener{}, pipes: map[*pipe]bool{},
		cuts: map[route]bool{}, detours: map[int]string{}}
	n.changed = sync.NewCond(&n.mu)
	return n
}

// front opens a replica's proxy, unless it is open.
func (n *network) front(r cluster.Replica) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners[r.ID] != nil {
		return nil
	}
	listener, err := net.Listen("tcp", r.Address)
	if err != nil {
		return err
	}
	n.listeners[r.ID] = listener
	n.workers.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			n.workers.Go(func() { n.carry(conn, r) })
		}
	})
	return nil
}

func (n *network) carry(near net.Conn, to cluster.Replica) {
	n.mu.Lock()
	detour := n.detours[to.ID]
	n.mu.Unlock()
	address := detour
	if address == "" {
		address = on(listenHost, to)
	}
	far, err := net.Dial("tcp", address)
	if err != nil {
		_ = near.Close()
		return
	}
	p := &pipe{route{n.dialler(near), to.ID}, near, far}
	n.change(func() {
		n.pipes[p] = true
		// A hijacked replica speaks only through its hijacker.
		if n.closed || n.detours[p.from] != "" || n.detours[p.to] != detour || n.isReset(p) {
			n.end(p)
		}
	})
	n.workers.Go(func() { n.copy(p, near, far, route{p.to, p.from}) })
	n.copy(p, far, near, p.route)
}

// copy holds back bytes, and the end of the stream too, while their route is cut.
func (n *network) copy(p *pipe, dst, src net.Conn, way route) {
	buffer := make([]byte, 16<<10)
	for {
		size, readErr := src.Read(buffer)
		n.mu.Lock()
		for n.cuts[way] && n.pipes[p] {
			n.changed.Wait()
		}
		n.mu.Unlock()
		if _, err := dst.Write(buffer[:size]); err != nil || readErr != nil {
			n.change(func() { n.end(p) })
			return
		}
	}
}

func (n *network) change(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
	n.changed.Broadcast()
}

func (n *network) end(p *pipe) {
	delete(n.pipes, p)
	_, _ = p.near.Close(), p.far.Close()
}

func (n *network) endIf(doomed func(*pipe) bool) {
	for p := range n.pipes {
		if doomed(p) {
			n.end(p)
		}
	}
}

func (n *network) isReset(p *pipe) bool {
	return n.resets && n.cuts[p.route] && n.cuts[route{p.to, p.from}]
}

// cut blocks routes until heal. With resets, connections that are cut both ways are closed.
func (n *network) cut(routes []route, resets bool) {
	n.change(func() {
		for _, r := range routes {
			n.cuts[r] = true
		}
		n.resets = resets
		n.endIf(n.isReset)
	})
}

// knowsReplicas reports whether any connection was traced to a replica. If not, cuts would do nothing.
func (n *network) knowsReplicas() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	for p := range n.pipes {
		if p.from != clients {
			return true
		}
	}
	return false
}

// heal delivers what was held back.
func (n *network) heal() { n.change(func() { clear(n.cuts) }) }

// divert sends whoever dials a replica to another address, or with "" to the replica again.
func (n *network) divert(id int, address string) {
	n.change(func() {
		n.detours[id] = address
		n.endIf(func(p *pipe) bool { return p.from == id || p.to == id })
	})
}

func (n *network) close() {
	n.change(func() {
		n.closed = true
		for _, listener := range n.listeners {
			_ = listener.Close()
		}
		n.endIf(func(*pipe) bool { return true })
	})
	n.workers.Wait()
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
