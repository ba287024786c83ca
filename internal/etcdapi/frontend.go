package etcdapi

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"math"
	"net"
	"net/http"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"

	"github.com/seemore-smr/seemore/internal/transport"
)

const (
	// greetingTimeout bounds the TLS handshake and the wait for a connection's first bytes.
	greetingTimeout = 20 * time.Second
	// drainTimeout is how long calls in flight may go on after Close.
	drainTimeout = 2 * time.Second
	acceptPause  = 50 * time.Millisecond
	// http2Greeting begins every HTTP/2 connection and no HTTP/1 request.
	http2Greeting = "PRI"
)

// A frontEnd shares each port between gRPC and HTTP. It sorts whole connections by their first bytes,
// since gRPC is several times slower when it is served through net/http.
type frontEnd struct {
	running context.Context
	ready   <-chan struct{}
	ports   []Port
	logger  *slog.Logger
	clients *clientConns
	meter   *meter

	grpc             *grpc.Server
	http             *http.Server
	toGRPC, toHTTP   *connQueue
	gatewayListener  *bufconn.Listener
	gatewayConnector *grpc.ClientConn
}

func newFrontEnd(s *Server) (*frontEnd, error) {
	address := s.opts.Listener.Addr()
	f := &frontEnd{
		running: s.running, ready: s.ready, ports: s.opts.ports(), logger: s.opts.Logger, clients: s.clients, meter: s.meter,
		toGRPC: newConnQueue(address), toHTTP: newConnQueue(address), gatewayListener: bufconn.Listen(socketBuffer),
	}
	var err error
	f.gatewayConnector, err = grpc.NewClient("passthrough:///gateway",
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return f.gatewayListener.DialContext(ctx) }),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	if err != nil {
		return nil, err
	}
	gateway, err := newGateway(f.gatewayConnector, s.maxMessageBytes())
	if err != nil {
		return nil, errors.Join(err, f.gatewayConnector.Close())
	}
	f.grpc = s.newGRPCServer()
	f.http = &http.Server{
		Handler: s.newHTTPHandler(s.clients.passOrigin(gateway)), ReadHeaderTimeout: greetingTimeout,
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, overTLS{}, conn.(*greetedConn).secure)
		},
		ErrorLog: slog.NewLogLogger(f.logger.Handler(), slog.LevelDebug),
	}
	return f, nil
}

func (f *frontEnd) serve(workers *sync.WaitGroup) {
	// These listeners fail only by being closed.
	workers.Go(func() { _ = f.grpc.Serve(f.toGRPC) })
	workers.Go(func() { _ = f.grpc.Serve(f.gatewayListener) })
	workers.Go(func() { _ = f.http.Serve(f.toHTTP) })
	for _, port := range f.ports {
		workers.Go(func() { f.accept(port, workers) })
	}
}

func (f *frontEnd) accept(port Port, workers *sync.WaitGroup) {
	config := port.TLS.Clone()
	if config != nil {
		// gRPC offers only h2. A client that offers both wants JSON, which is served over HTTP/1.1.
		config.NextProtos = []string{"http/1.1", "h2"}
	}
	for {
		conn, err := port.Listener.Accept()
		switch {
		case err == nil:
			workers.Go(func() { f.sort(transport.Cheapest(conn), config) })
		case errors.Is(err, net.ErrClosed) || f.running.Err() != nil:
			return
		default:
			f.logger.Warn("could not accept an etcd client", "error", err)
			time.Sleep(acceptPause)
		}
	}
}

func (f *frontEnd) sort(raw net.Conn, config *tls.Config) {
	ctx, cancel := context.WithTimeout(f.running, greetingTimeout)
	defer cancel()
	keep := context.AfterFunc(ctx, func() { _ = raw.Close() })
	conn := raw
	if config != nil {
		conn = tls.Server(raw, config)
	}
	greeting := make([]byte, len(http2Greeting))
	if _, err := io.ReadFull(conn, greeting); err != nil {
		if !errors.Is(err, io.EOF) && ctx.Err() == nil {
			f.logger.Warn("refused an etcd client", "from", raw.RemoteAddr().String(), "error", err)
		}
		return
	}
	queue := f.toHTTP
	if string(greeting) == http2Greeting {
		// As with etcd, the connection does not come up until the server is ready. A client that
		// has several endpoints then sends its calls to the others, and one that has not waits.
		select {
		case <-f.ready:
			queue = f.toGRPC
		case <-ctx.Done():
			return
		}
	}
	if !keep() {
		return
	}
	if conn, admitted := f.clients.track(conn, config); admitted {
		queue.offer(&greetedConn{conn, io.MultiReader(bytes.NewReader(greeting), conn), f.meter, config != nil})
	}
}

func (f *frontEnd) close() {
	// Errors in closing leave nothing to act on.
	for _, port := range f.ports {
		_ = port.Listener.Close()
	}
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	context.AfterFunc(ctx, f.grpc.Stop)
	f.grpc.GracefulStop()
	_ = f.http.Shutdown(ctx)
	_ = errors.Join(f.http.Close(), f.gatewayConnector.Close(), f.toGRPC.Close(), f.toHTTP.Close())
}

// A greetedConn gives back the bytes that were read to sort it, and counts the traffic.
type greetedConn struct {
	net.Conn
	reader io.Reader
	meter  *meter
	secure bool
}

func (c *greetedConn) Read(p []byte) (int, error) {
	n, err := c.reader.Read(p)
	c.meter.receivedBytes.Add(uint64(n))
	return n, err
}

func (c *greetedConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.meter.sentBytes.Add(uint64(n))
	return n, err
}

// A connQueue is a listener for connections that are already accepted.
type connQueue struct {
	address net.Addr
	conns   chan net.Conn
	closed  chan struct{}
	once    sync.Once
}

func newConnQueue(address net.Addr) *connQueue {
	return &connQueue{address: address, conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (q *connQueue) offer(conn net.Conn) {
	select {
	case q.conns <- conn:
	case <-q.closed:
		_ = conn.Close()
	}
}

func (q *connQueue) Accept() (net.Conn, error) {
	select {
	case conn := <-q.conns:
		return conn, nil
	case <-q.closed:
		return nil, net.ErrClosed
	}
}

func (q *connQueue) Close() error {
	q.once.Do(func() { close(q.closed) })
	return nil
}

func (q *connQueue) Addr() net.Addr { return q.address }
