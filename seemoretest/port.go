package seemoretest

import (
	"context"
	"net"
	"sync"
)

// port holds a replica's address for the whole test, so that no other process takes it between
// a crash and a restart. While no replica has it, it hangs up on callers.
type port struct {
	net.Listener
	accepting sync.WaitGroup

	mu     sync.Mutex
	holder *lease
}

func openPort() (*port, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	return &port{Listener: listener}, err
}

func (p *port) accept() {
	for {
		conn, err := p.Accept()
		if err != nil {
			return
		}
		p.mu.Lock()
		holder := p.holder
		p.mu.Unlock()
		select {
		case holder.conns <- conn:
		case <-holder.ctx.Done():
			_ = conn.Close()
		}
	}
}

// lease returns a listener on the port for one run of a replica.
func (p *port) lease() net.Listener {
	l := &lease{addr: p.Addr(), conns: make(chan net.Conn)}
	l.ctx, l.end = context.WithCancel(context.Background())
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.holder == nil {
		p.accepting.Go(p.accept)
	}
	p.holder = l
	return l
}

func (p *port) close() {
	_ = p.Close()
	p.accepting.Wait()
}

type lease struct {
	addr  net.Addr
	conns chan net.Conn
	ctx   context.Context
	end   context.CancelFunc
}

func (l *lease) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *lease) Close() error {
	l.end()
	return nil
}

func (l *lease) Addr() net.Addr { return l.addr }
