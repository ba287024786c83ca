package seemoretest

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/seemore-smr/seemore/internal/proxy"
)

// network carries the connections between replicas. Clients reach every replica directly.
type network struct {
	links [][]proxy.Link // by sender and receiver

	ctx    context.Context
	end    context.CancelFunc
	relays sync.WaitGroup
}

func newNetwork(size int) *network {
	n := &network{links: make([][]proxy.Link, size)}
	n.ctx, n.end = context.WithCancel(context.Background())
	for from := range n.links {
		n.links[from] = make([]proxy.Link, size)
	}
	return n
}

// dial connects one replica to another's address, over their links.
func (n *network) dial(ctx context.Context, from, to int, address string) (net.Conn, error) {
	far, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	own, near, err := socketPair(ctx)
	if err != nil {
		return nil, errors.Join(err, far.Close())
	}
	route := proxy.Route{Out: []*proxy.Link{&n.links[from][to]}, Back: []*proxy.Link{&n.links[to][from]}}
	n.relays.Go(func() { route.Join(n.ctx, near, far) })
	return own, nil
}

// socketPair returns the two ends of a TCP connection, so that the replica has a real socket.
func socketPair(ctx context.Context) (dialled, accepted net.Conn, err error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = listener.Close() }()
	if dialled, err = new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String()); err != nil {
		return nil, nil, err
	}
	// A replica of another test may be dialling a port that it once had.
	for {
		if accepted, err = listener.Accept(); err != nil {
			return nil, nil, errors.Join(err, dialled.Close())
		}
		if accepted.RemoteAddr().String() == dialled.LocalAddr().String() {
			return dialled, accepted, nil
		}
		_ = accepted.Close()
	}
}

func (n *network) close() {
	n.end()
	n.relays.Wait()
}

// between calls do for each direction of each link whose ends are apart.
func (c *Cluster) between(apart func(a, b int) bool, do func(*proxy.Link)) {
	c.tb.Helper()
	n := c.network
	if n == nil {
		c.tb.Fatal("seemoretest: with DirectLinks, no link can be cut or delayed")
		return
	}
	for a := range n.links {
		for b := range n.links {
			if a != b && (apart(a, b) || apart(b, a)) {
				do(&n.links[a][b])
			}
		}
	}
}

func (c *Cluster) acrossClouds(a, b int) bool { return a < c.shape.Private && b >= c.shape.Private }

// Cut cuts the link between two replicas, as if a cable were pulled: neither is told.
func (c *Cluster) Cut(a, b int) {
	c.tb.Helper()
	c.member(a)
	c.member(b)
	c.between(func(x, y int) bool { return x == a && y == b }, (*proxy.Link).Cut)
}

// Isolate cuts a replica's links to all the others. Clients still reach it.
func (c *Cluster) Isolate(id int) {
	c.tb.Helper()
	c.member(id)
	c.between(func(x, _ int) bool { return x == id }, (*proxy.Link).Cut)
}

// CutWAN cuts every link between a private and a public replica.
func (c *Cluster) CutWAN() { c.between(c.acrossClouds, (*proxy.Link).Cut) }

// Heal mends every link that is cut. A delay stays.
func (c *Cluster) Heal() { c.between(func(_, _ int) bool { return true }, (*proxy.Link).Heal) }

// DelayWAN sets the round trip between private and public replicas. Clients are near all of them.
func (c *Cluster) DelayWAN(roundTrip time.Duration) {
	c.between(c.acrossClouds, func(l *proxy.Link) { l.SetDelay(roundTrip / 2) })
}
