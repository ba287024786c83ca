package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/seemore-smr/seemore/cluster"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience only turns a hang into a failure.
const waitLimit = 20 * time.Second

var testCluster = cluster.ID{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}

// Keys are named by a letter: a to d are replicas.
const (
	clientName   = 'u'
	operatorName = 'o'
)

// nowhere refuses every dial: no socket can listen on port 0.
const nowhere = "127.0.0.1:0"

func private(name byte) ed25519.PrivateKey {
	seed := [ed25519.SeedSize]byte{name}
	return ed25519.NewKeyFromSeed(seed[:])
}

func public(name byte) cluster.PublicKey { return cluster.PublicKey(private(name)[ed25519.SeedSize:]) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("error is %v, want %v", got, want)
	}
}

func next[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(waitLimit):
		t.Fatal("the awaited event never came")
		panic("unreachable")
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	tick := time.NewTicker(time.Millisecond)
	defer tick.Stop()
	for deadline := time.Now().Add(waitLimit); !holds(); <-tick.C {
		if time.Now().After(deadline) {
			t.Fatalf("never true: %s", what)
		}
	}
}

type received struct {
	from  cluster.PublicKey
	lane  Lane
	frame []byte
}

// events records callbacks. Frames are unbuffered, so a test that does not take
// them is a slow reader.
type events struct {
	control, bulk, requests chan received
	up                      chan cluster.PublicKey
	down, closed            chan error
	opened                  chan *ClientConn
	stop                    chan struct{}
}

func newEvents() *events {
	return &events{
		control: make(chan received), bulk: make(chan received), requests: make(chan received),
		up: make(chan cluster.PublicKey, 1024), down: make(chan error, 1024), closed: make(chan error, 1024),
		opened: make(chan *ClientConn, 1024), stop: make(chan struct{}),
	}
}

func (e *events) put(c chan received, r received) {
	select {
	case c <- r:
	case <-e.stop:
	}
}

func (e *events) handler() Handler {
	return Handler{
		PeerFrame: func(from cluster.PublicKey, lane Lane, frame []byte) {
			e.put(map[Lane]chan received{Control: e.control, Bulk: e.bulk}[lane], received{from, lane, frame})
		},
		PeerUp:      func(peer cluster.PublicKey) { e.up <- peer },
		PeerDown:    func(_ cluster.PublicKey, cause error) { e.down <- cause },
		ClientOpen:  func(c *ClientConn) { e.opened <- c },
		ClientFrame: func(c *ClientConn, frame []byte) { e.put(e.requests, received{c.Key(), clientLane, frame}) },
		ClientClose: func(_ *ClientConn, cause error) { e.closed <- cause },
	}
}

type replica struct {
	*Endpoint
	*events
	Peer
}

func members(peers ...Peer) Members {
	return Members{
		Replicas:  peers,
		Clients:   []cluster.PublicKey{public(clientName)},
		Operators: []cluster.PublicKey{public(operatorName)},
	}
}

// undialled is a member that has to come to us.
func undialled(name byte) Peer { return Peer{public(name), nowhere} }

func newReplica(t testing.TB, name byte, limits Limits, peers ...Peer) *replica {
	t.Helper()
	ev := newEvents()
	e, err := NewEndpoint(Config{
		Cluster: testCluster, Key: private(name), Listen: "127.0.0.1:0",
		Members: members(peers...), Handler: ev.handler(), Limits: limits,
	})
	must(t, err)
	t.Cleanup(func() { close(ev.stop); e.Close() })
	return &replica{e, ev, Peer{public(name), e.Addr().String()}}
}

func startReplica(t testing.TB, name byte, limits Limits, peers ...Peer) *replica {
	t.Helper()
	r := newReplica(t, name, limits, peers...)
	r.Start()
	return r
}

// startMesh starts n replicas that all dial each other, and waits for their links.
func startMesh(t testing.TB, n int, limits Limits) []*replica {
	t.Helper()
	replicas, peers := make([]*replica, n), make([]Peer, n)
	for i := range n {
		replicas[i] = newReplica(t, 'a'+byte(i), limits)
		peers[i] = replicas[i].Peer
	}
	for _, r := range replicas {
		must(t, r.SetMembers(members(peers...)))
		r.Start()
	}
	for _, r := range replicas {
		for range n - 1 {
			next(t, r.up)
		}
	}
	return replicas
}

type client struct {
	*Client
	*events
}

func startClient(t testing.TB, id cluster.ID, name byte, replicas ...Peer) *client {
	t.Helper()
	ev := newEvents()
	h := ev.handler()
	c, err := NewClient(ClientConfig{Cluster: id, Key: private(name), Replicas: replicas, Handler: ClientHandler{
		Frame: func(from cluster.PublicKey, frame []byte) { h.PeerFrame(from, Control, frame) },
		Up:    h.PeerUp, Down: h.PeerDown,
	}})
	must(t, err)
	t.Cleanup(func() { close(ev.stop); c.Close() })
	c.Start()
	return &client{c, ev}
}

func testIdentity(t testing.TB, name byte) *identity {
	t.Helper()
	id, err := newIdentity(testCluster, private(name))
	must(t, err)
	return id
}

func dialTCP(t testing.TB, r *replica) net.Conn {
	t.Helper()
	c, err := net.Dial("tcp", r.Address)
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	must(t, c.SetDeadline(time.Now().Add(waitLimit)))
	return c
}

// sayHello connects by hand, and returns the answer to h.
func sayHello(t testing.TB, r *replica, id *identity, h hello) (*tls.Conn, hello) {
	t.Helper()
	c := tls.Client(dialTCP(t, r), id.diallerTLS(r.Key))
	write(t, c, h.encode())
	answer, err := readHello(c)
	must(t, err)
	return c, answer
}

// dialRaw returns an accepted connection that does only what the test does.
func dialRaw(t testing.TB, r *replica, name byte, lane Lane, session uint64) *tls.Conn {
	t.Helper()
	id := testIdentity(t, name)
	c, answer := sayHello(t, r, id, id.hello(lane, accepted, session))
	must(t, answer.verdict.err())
	return c
}

func listenRaw(t testing.TB) net.Listener {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// acceptRaw takes connections up to one for lane, and leaves its hello unanswered.
func acceptRaw(t testing.TB, l net.Listener, id *identity, lane Lane) *tls.Conn {
	t.Helper()
	for {
		raw, err := l.Accept()
		must(t, err)
		t.Cleanup(func() { _ = raw.Close() })
		must(t, raw.SetDeadline(time.Now().Add(waitLimit)))
		c := tls.Server(raw, id.listenerTLS())
		h, err := readHello(c)
		must(t, err)
		if h.lane == lane {
			return c
		}
	}
}

func write(t testing.TB, w io.Writer, b []byte) {
	t.Helper()
	_, err := w.Write(b)
	must(t, err)
}

func readFrame(r io.Reader, limit, trusted int) ([]byte, error) {
	var header [headerBytes]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	size, err := frameSize(header, limit)
	if err != nil {
		return nil, err
	}
	return readBody(r, size, trusted)
}

func wantHangUp(t testing.TB, c net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, c); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection stayed open")
	}
}

func wantFrame(t testing.TB, c <-chan received, from cluster.PublicKey, text string) {
	t.Helper()
	if got := next(t, c); got.from != from || string(got.frame) != text {
		t.Fatalf("got %.40q from %v, want %.40q from %v", got.frame, got.from, text, from)
	}
}

func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), waitLimit)
	t.Cleanup(cancel)
	return ctx
}
