package transport

import (
	"bytes"
	"context"
	"errors"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
)

func TestFramesArriveInOrderOnBothLanes(t *testing.T) {
	mesh := startMesh(t, 2, Limits{})
	sizes := []int{0, 1, 100, recordBytes - headerBytes, recordBytes, 3*mib + 1, 7}
	for i, from := range mesh {
		to := mesh[1-i]
		total := uint64(0)
		for _, size := range sizes {
			frame := bytes.Repeat([]byte{byte(size)}, size)
			must(t, from.Send(to.Key, frame))
			must(t, from.SendBulk(patient(t), to.Key, frame))
			total += 2 * uint64(size+headerBytes)
		}
		for _, size := range sizes {
			want := string(bytes.Repeat([]byte{byte(size)}, size))
			wantFrame(t, to.control, from.Key, want)
			wantFrame(t, to.bulk, from.Key, want)
		}
		eventually(t, "the counters agree", func() bool {
			return from.Status(to.Key).SentBytes == total && to.Status(from.Key).ReceivedBytes == total
		})
	}
}

func TestAMeshComesUpWithoutFlapping(t *testing.T) {
	for range 5 {
		mesh := startMesh(t, 4, Limits{})
		for _, from := range mesh {
			for _, to := range mesh {
				if from != to {
					must(t, from.Send(to.Key, []byte("hi")))
					wantFrame(t, to.control, from.Key, "hi")
				}
			}
		}
		for _, r := range mesh {
			if len(r.up) != 0 || len(r.down) != 0 {
				t.Fatalf("%d more ups and %d downs", len(r.up), len(r.down))
			}
		}
	}
}

func TestCrossingDialsKeepBothConnections(t *testing.T) {
	l, b := listenRaw(t), testIdentity(t, 'b')
	a := startReplica(t, 'a', Limits{}, Peer{b.key, l.Addr().String()})
	second := acceptRaw(t, l, b, Control)
	first := dialRaw(t, a, 'b', Control, 7)
	next(t, a.up)
	write(t, second, b.hello(Control, accepted, 7).encode())
	for _, c := range []net.Conn{second, first} {
		must(t, writeFrames(c, whole([][]byte{[]byte("ping")})))
		wantFrame(t, a.control, b.key, "ping")
	}
	must(t, a.Send(b.key, []byte("pong")))
	if got, err := readFrame(first, kib, kib); string(got) != "pong" {
		t.Fatalf("read %q, %v", got, err)
	}
	if len(a.up) != 0 || len(a.down) != 0 {
		t.Fatal("a crossing was reported")
	}
	must(t, second.Close())
	wantErr(t, next(t, a.down), errHungUp)
	wantHangUp(t, first)
}

func TestARestartedPeerReplacesAHalfDeadConnection(t *testing.T) {
	for _, weDialled := range []bool{false, true} {
		l, id := listenRaw(t), testIdentity(t, 'b')
		a := startReplica(t, 'a', Limits{}, Peer{id.key, l.Addr().String()})
		var old net.Conn
		if weDialled {
			old = acceptRaw(t, l, id, Control)
			write(t, old, id.hello(Control, accepted, 1).encode())
		} else {
			old = dialRaw(t, a, 'b', Control, 1)
		}
		next(t, a.up)
		b := startReplica(t, 'b', Limits{}, a.Peer)
		wantHangUp(t, old)
		next(t, a.up)
		must(t, a.Send(b.Key, []byte("again")))
		wantFrame(t, b.control, a.Key, "again")
		if len(a.down) != 0 {
			t.Fatalf("a replacement was reported as down: %v", <-a.down)
		}
	}
}

func TestAPeerCannotHoardConnections(t *testing.T) {
	a := startReplica(t, 'a', Limits{}, undialled('b'))
	old := dialRaw(t, a, 'b', Control, 1)
	for range 3 {
		next(t, a.up)
		fresh := dialRaw(t, a, 'b', Control, 1)
		wantHangUp(t, old)
		old = fresh
	}
}

func TestRedialsAfterALoss(t *testing.T) {
	l, b := listenRaw(t), testIdentity(t, 'b')
	a := startReplica(t, 'a', Limits{}, Peer{b.key, l.Addr().String()})
	for session := range uint64(3) {
		c := acceptRaw(t, l, b, Control)
		write(t, c, b.hello(Control, accepted, session).encode())
		next(t, a.up)
		must(t, c.Close())
		wantErr(t, next(t, a.down), errHungUp)
		wantErr(t, a.Send(b.key, nil), ErrDown)
	}
}

func TestOnlyALossChangesTheSession(t *testing.T) {
	a := startReplica(t, 'a', Limits{}, undialled('b'))
	session := &a.linkFor(public('b'), Control).session
	before := session.Load()
	must(t, dialRaw(t, a, 'b', Control, 1).Close())
	wantErr(t, next(t, a.down), errHungUp)
	a.Close()
	if got := session.Load(); got != before+1 {
		t.Fatalf("the session changed %d times", got-before)
	}
}

func TestFollowsAMovedAddress(t *testing.T) {
	for _, host := range []string{"localhost", "::ffff:127.0.0.1"} {
		silent := listenRaw(t)
		b := startReplica(t, 'b', Limits{}, undialled('a'))
		a := startReplica(t, 'a', Limits{HandshakeTimeout: 2 * waitLimit}, Peer{b.Key, silent.Addr().String()})
		acceptRaw(t, silent, testIdentity(t, 'b'), Control)
		_, port, err := net.SplitHostPort(b.Address)
		must(t, err)
		must(t, a.SetMembers(members(Peer{b.Key, net.JoinHostPort(host, port)})))
		must(t, a.SendBulk(patient(t), b.Key, []byte("found")))
		wantFrame(t, b.bulk, a.Key, "found")
		next(t, a.up)
	}
}

func TestCloseSendsLastWords(t *testing.T) {
	mesh := startMesh(t, 2, Limits{})
	a, b := mesh[0], mesh[1]
	must(t, a.Send(b.Key, []byte("take over")))
	closed := make(chan struct{})
	go func() { a.Close(); close(closed) }()
	wantFrame(t, b.control, a.Key, "take over")
	_ = next(t, b.down) // a hang-up or a reset
	next(t, closed)
	if len(a.down) != 0 {
		t.Fatal("Close reported a peer down")
	}
	wantErr(t, a.Send(b.Key, nil), ErrDown)
	wantErr(t, a.SendBulk(t.Context(), b.Key, nil), ErrClosed)
	wantErr(t, a.SetMembers(Members{}), ErrClosed)
}

// clog sends until the peer's socket and queue are both full.
func clog(t *testing.T, send func([]byte) error) error {
	t.Helper()
	frame := make([]byte, 8*mib)
	for range 64 {
		if err := send(frame); err != nil {
			return err
		}
	}
	t.Fatal("the queue has no bound")
	return nil
}

func TestASlowPeerDelaysNobodyElse(t *testing.T) {
	mesh := startMesh(t, 3, Limits{})
	a, slow, fast := mesh[0], mesh[1], mesh[2]
	wantErr(t, clog(t, func(f []byte) error { return a.Send(slow.Key, f) }), ErrQueueFull)
	for i := range 100 {
		must(t, a.Send(fast.Key, []byte(strconv.Itoa(i))))
		wantFrame(t, fast.control, a.Key, strconv.Itoa(i))
	}
	if s := a.Status(slow.Key); !s.Up || s.DroppedFrames != 1 || s.QueuedBytes > 32*mib {
		t.Fatalf("status is %+v", s)
	}
}

func TestBulkBlocksWithoutDelayingControl(t *testing.T) {
	mesh := startMesh(t, 2, Limits{BulkQueueBytes: mib})
	a, b := mesh[0], mesh[1]
	const chunks = 64
	ctx, done := patient(t), make(chan error, 1)
	go func() {
		var err error
		for i, chunk := 0, make([]byte, mib); i < chunks && err == nil; i++ {
			err = a.SendBulk(ctx, b.Key, chunk)
		}
		done <- err
	}()
	next(t, b.bulk)
	for range 100 {
		must(t, a.Send(b.Key, []byte("urgent")))
		wantFrame(t, b.control, a.Key, "urgent")
	}
	if len(done) != 0 {
		t.Fatalf("the bulk lane did not block: %v", <-done)
	}
	for range chunks - 1 {
		next(t, b.bulk)
	}
	must(t, next(t, done))
}

func TestSendBulkGivesUp(t *testing.T) {
	a := startReplica(t, 'a', Limits{}, undialled('b'))
	l, done := a.linkFor(public('b'), Bulk), make(chan error)
	ctx, cancel := context.WithCancel(t.Context())
	go func() { done <- a.SendBulk(ctx, l.key, nil) }()
	cancel()
	wantErr(t, next(t, done), context.Canceled)
	go func() { done <- l.sendWait(t.Context(), parts{}) }()
	must(t, a.SetMembers(members()))
	wantErr(t, next(t, done), ErrRevoked)
	wantErr(t, a.SendBulk(t.Context(), l.key, nil), ErrUnknownPeer)
}

func TestARemovedReplicaIsShutOut(t *testing.T) {
	mesh := startMesh(t, 3, Limits{})
	a, b, c := mesh[0], mesh[1], mesh[2]
	must(t, a.SetMembers(members(c.Peer)))
	_ = b.Send(a.Key, []byte("too late")) // b may know already
	wantErr(t, next(t, a.down), ErrRevoked)
	wantErr(t, a.Send(b.Key, nil), ErrUnknownPeer)
	eventually(t, "b learns why", func() bool { return errors.Is(b.Status(a.Key).Err, ErrUnknownKey) })
	must(t, c.Send(a.Key, []byte("still here")))
	wantFrame(t, a.control, c.Key, "still here")

	must(t, a.SetMembers(members(b.Peer, c.Peer)))
	next(t, a.up)
	must(t, a.Send(b.Key, []byte("welcome back")))
	wantFrame(t, b.control, a.Key, "welcome back")
}

func TestRevocationDropsFramesAlreadyRead(t *testing.T) {
	for name, lane := range map[byte]Lane{'b': Control, clientName: clientLane} {
		a := startReplica(t, 'a', Limits{}, undialled('b'))
		frames := map[Lane]chan received{Control: a.control, clientLane: a.requests}[lane]
		must(t, writeFrames(dialRaw(t, a, name, lane, 1), whole(make([][]byte, 100))))
		next(t, frames)
		must(t, a.SetMembers(Members{}))
		closed := make(chan struct{})
		go func() { a.Close(); close(closed) }()
		for late := 0; closed != nil; {
			select {
			case <-frames:
				if late++; late > 1 { // one may be in the handler
					t.Fatalf("%v frames came after the revocation", lane)
				}
			case <-closed:
				closed = nil
			}
		}
	}
}

func TestBadConfigurationNamesTheCause(t *testing.T) {
	taken := listenRaw(t).Addr().String()
	for want, change := range map[string]func(*Config){
		"already in use":   func(c *Config) { c.Listen = taken },
		"no address":       func(c *Config) { c.Listen = "" },
		"private key has":  func(c *Config) { c.Key = nil },
		"negative":         func(c *Config) { c.Limits.Clients = -1 },
		"AllRepliesBytes":  func(c *Config) { c.Limits.AllRepliesBytes = 1 },
		"AllRequestsBytes": func(c *Config) { c.Limits.AllRequestsBytes = 1 },
		"missing port":     func(c *Config) { c.Members = members(Peer{public('b'), "localhost"}) },
		"two replicas":     func(c *Config) { c.Members = members(undialled('b'), undialled('b')) },
	} {
		cfg := Config{Key: private('a'), Listen: "127.0.0.1:0"}
		change(&cfg)
		if _, err := NewEndpoint(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error is %v, want %q", err, want)
		}
	}
}

type countingListener struct {
	net.Listener
	writes *atomic.Int64
}

type countingConn struct {
	net.Conn
	writes *atomic.Int64
}

func (l countingListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	return countingConn{c, l.writes}, err
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(p)
}

// startCounting starts a replica that counts its writes to inbound connections.
func startCounting(t *testing.T, limits Limits) (*replica, *atomic.Int64) {
	t.Helper()
	ev, writes := newEvents(), new(atomic.Int64)
	e, err := NewEndpoint(Config{
		Cluster: testCluster, Key: private('a'), Members: members(undialled('b')), Handler: ev.handler(),
		Listener: countingListener{listenRaw(t), writes}, Limits: limits,
	})
	must(t, err)
	t.Cleanup(e.Close)
	e.Start()
	return &replica{e, ev, Peer{public('a'), e.Addr().String()}}, writes
}

func TestQueuedFramesShareSystemCalls(t *testing.T) {
	a, writes := startCounting(t, Limits{})
	raw := dialRaw(t, a, clientName, clientLane, 1)
	q := &next(t, a.opened).conn.queue
	before := writes.Load()
	q.mu.Lock()
	for range 1000 {
		q.waiting = append(q.waiting, parts{head: make([]byte, 100)})
		q.account(100, 1)
	}
	q.mu.Unlock()
	signal(q.ready)
	for range 1000 {
		_, err := readFrame(raw, kib, kib)
		must(t, err)
	}
	if n := writes.Load() - before; n != 1 {
		t.Fatalf("seven records took %d writes", n)
	}
}

func TestQueueingDoesNotAllocate(t *testing.T) {
	l := &link{limits: Limits{}.WithDefaults().forLane(Control), counters: &counters{}}
	c := newConn(stream{sock: &socket{}}, l.limits, l.counters)
	l.active.Store(c)
	frame := make([]byte, 100)
	var batch []parts
	allocations := testing.AllocsPerRun(1000, func() {
		must(t, l.send(parts{head: frame}))
		batch = c.queue.take(batch)
		c.queue.release(len(frame), 1)
	})
	if allocations != 0 {
		t.Fatalf("%v allocations for each frame", allocations)
	}
}
