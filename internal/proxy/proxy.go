// Package proxy carries TCP connections over simulated links, for tests and benchmarks. A link has
// a delay and a rate limit, can be cut, and counts its bytes.
//
//	var wan proxy.Duplex
//	wan.SetRoundTrip(40 * time.Millisecond)
//	wan.SetRate(20 * proxy.Mbit)
//	p, err := proxy.Listen("127.0.0.1:0", proxy.Always(wan.Outward(server)))
//
// Whoever dials p.Addr() then reaches the server across wan. No packet is ever lost, so TCP's slow
// start and its recovery from loss are not simulated.
package proxy

import (
	"context"
	"net"
	"sync"
)

// Route says where a connection goes, and which links it crosses.
type Route struct {
	// Target is the address to dial. If it is empty, the connection is closed.
	Target string
	// Out and Back are the links on the way to the target and from it, in order.
	Out, Back []*Link
	// Until ends the connection when it ends. It may be nil.
	Until context.Context
}

// Router chooses the route of a connection that has been accepted. It must not read from it.
type Router func(accepted net.Conn) Route

// Always gives every connection the same route.
func Always(r Route) Router { return func(net.Conn) Route { return r } }

// Proxy listens on one address.
type Proxy struct {
	listener net.Listener
	stop     context.CancelFunc
	workers  sync.WaitGroup
}

// Listen starts a proxy.
func Listen(address string, route Router) (*Proxy, error) {
	ctx, stop := context.WithCancel(context.Background())
	listener, err := (&net.ListenConfig{Control: limitBuffers}).Listen(ctx, "tcp", address)
	if err != nil {
		stop()
		return nil, err
	}
	p := &Proxy{listener: listener, stop: stop}
	p.workers.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			p.workers.Go(func() { route(near).serve(ctx, near) })
		}
	})
	return p, nil
}

// Addr returns the address on which the proxy listens.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Close ends the proxy and its connections, and waits for its goroutines.
func (p *Proxy) Close() {
	_ = p.listener.Close()
	p.stop()
	p.workers.Wait()
}

func (r Route) serve(ctx context.Context, near net.Conn) {
	if r.Target == "" {
		_ = near.Close()
		return
	}
	far, err := (&net.Dialer{Control: limitBuffers}).DialContext(ctx, "tcp", r.Target)
	if err != nil {
		_ = near.Close()
		return
	}
	r.Join(ctx, near, far)
}
