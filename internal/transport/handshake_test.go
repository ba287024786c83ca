package transport

import (
	"bytes"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

func TestAClientLearnsWhyItCannotConnect(t *testing.T) {
	a := startReplica(t, 'a', Limits{}, undialled('b'))
	for name, c := range map[string]struct {
		id   cluster.ID
		key  byte
		peer Peer
		want error
	}{
		"nobody listens":          {testCluster, clientName, undialled('a'), syscall.ECONNREFUSED},
		"unknown key":             {testCluster, 'x', a.Peer, ErrUnknownKey},
		"a replica's key":         {testCluster, 'b', a.Peer, ErrUnknownKey},
		"another replica":         {testCluster, clientName, Peer{public('b'), a.Address}, ErrWrongKey},
		"other cluster":           {cluster.ID{9}, 'x', Peer{public('y'), a.Address}, ErrOtherCluster},
		"other cluster, same key": {cluster.ID{9}, clientName, a.Peer, ErrOtherCluster},
	} {
		t.Run(name, func(t *testing.T) {
			client := startClient(t, c.id, c.key, c.peer)
			eventually(t, "the dial fails", func() bool { return !errors.Is(client.Status(c.peer.Key).Err, ErrDown) })
			wantErr(t, client.Status(c.peer.Key).Err, c.want)
			wantErr(t, client.Send(c.peer.Key, nil), ErrDown)
		})
	}
	if len(a.opened) != 0 {
		t.Fatal("a client got in")
	}
}

func TestTheListenerJudgesTheHello(t *testing.T) {
	a := startReplica(t, 'a', Limits{}, undialled('b'))
	for name, c := range map[string]struct {
		key    byte
		change func(*hello)
		want   verdict
	}{
		"newer, but speaks ours": {'b', func(h *hello) { h.newest = 9 }, accepted},
		"newer version":          {'b', func(h *hello) { h.oldest, h.newest = 3, 3 }, refusedVersion},
		"older version":          {'b', func(h *hello) { h.oldest, h.newest = 0, 0 }, refusedVersion},
		"other cluster":          {'b', func(h *hello) { h.cluster[0]++ }, refusedCluster},
		"no such lane":           {'b', func(h *hello) { h.lane = 9 }, refusedKey},
		"client as replica":      {clientName, func(*hello) {}, refusedKey},
		"our own key":            {'a', func(*hello) {}, refusedKey},
	} {
		id := testIdentity(t, c.key)
		h := id.hello(Control, accepted, 1)
		c.change(&h)
		conn, answer := sayHello(t, a, id, h)
		if answer.verdict != c.want {
			t.Fatalf("%s: verdict is %d, want %d", name, answer.verdict, c.want)
		}
		if c.want != accepted {
			wantHangUp(t, conn)
		}
	}
}

func TestTheDiallerNamesANewerVersion(t *testing.T) {
	l, id := listenRaw(t), testIdentity(t, 'a')
	c := startClient(t, testCluster, clientName, Peer{id.key, l.Addr().String()})
	h := id.hello(clientLane, refusedVersion, 1)
	h.oldest, h.newest = 3, 4
	write(t, acceptRaw(t, l, id, clientLane), h.encode())
	eventually(t, "the version is refused", func() bool { return errors.Is(c.Status(id.key).Err, ErrVersion) })
	if err := c.Status(id.key).Err; !strings.Contains(err.Error(), "newer version 3") {
		t.Fatal(err)
	}
}

func TestACertificateWithoutItsKeyIsUseless(t *testing.T) {
	a := startReplica(t, 'a', Limits{}, undialled('b'))
	impostor := testIdentity(t, 'b')
	impostor.cert.PrivateKey = private('x')
	in := tls.Client(dialTCP(t, a), impostor.diallerTLS(a.Key))
	_, _ = in.Write(impostor.hello(Control, accepted, 1).encode()) // the refusal may come first
	if _, err := readHello(in); err == nil {
		t.Fatal("the listener answered an impostor")
	}

	l := listenRaw(t)
	startClient(t, testCluster, clientName, Peer{impostor.key, l.Addr().String()})
	raw, err := l.Accept()
	must(t, err)
	defer func() { _ = raw.Close() }()
	if _, err := readHello(tls.Server(raw, impostor.listenerTLS())); err == nil {
		t.Fatal("the dialler greeted an impostor")
	}
}

func TestBadHandshakesAreRefused(t *testing.T) {
	a := startReplica(t, 'a', Limits{}, undialled('b'))
	id := testIdentity(t, 'b')
	for name, change := range map[string]func(*tls.Config){
		"TLS 1.2":        func(c *tls.Config) { c.MinVersion, c.MaxVersion = tls.VersionTLS12, tls.VersionTLS12 },
		"no certificate": func(c *tls.Config) { c.Certificates = nil },
		"too large": func(c *tls.Config) {
			for range 200 {
				c.Certificates[0].Certificate = append(c.Certificates[0].Certificate, id.cert.Certificate[0])
			}
		},
	} {
		config := id.diallerTLS(a.Key)
		change(config)
		c := tls.Client(dialTCP(t, a), config)
		_, _ = c.Write(id.hello(Control, accepted, 1).encode()) // the refusal may come first
		if _, err := readHello(c); err == nil {
			t.Errorf("%s: was answered", name)
		}
	}
}

func TestHandshakesTimeOut(t *testing.T) {
	silent := Peer{public('b'), listenRaw(t).Addr().String()}
	a := startReplica(t, 'a', Limits{HandshakeTimeout: 50 * time.Millisecond}, silent)
	wantHangUp(t, dialTCP(t, a))
	eventually(t, "the dial times out", func() bool { return errors.Is(a.Status(silent.Key).Err, errHandshakeTimeout) })
}

func TestIdleStrangersCannotLockOutAReplica(t *testing.T) {
	b := newReplica(t, 'b', Limits{})
	a := startReplica(t, 'a', Limits{Handshakes: 2, HandshakeTimeout: time.Hour})
	dialTCP(t, a)
	dialTCP(t, a)
	wantHangUp(t, dialTCP(t, a))
	must(t, a.SetMembers(members(b.Peer)))
	must(t, b.SetMembers(members(a.Peer)))
	b.Start()
	next(t, a.up) // its own dial needs no ticket
}

func TestTheBusiestSourcePaysAtAFullGate(t *testing.T) {
	g, now := newGate(3, time.Second), time.Unix(0, 0)
	var aborted []string
	enter := func(name, ip string) *ticket {
		source := sourceOf(net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(ip), 1)))
		return g.enter(source, now, func(error) { aborted = append(aborted, name) })
	}
	honest := enter("honest", "192.0.2.1")
	displaced := enter("flood1", "2001:db8::1")
	enter("flood2", "2001:db8::2")
	if enter("flood3", "2001:db8::3") != nil {
		t.Fatal("the flood got past the limit")
	}
	now = now.Add(time.Second)
	enter("flood4", "2001:db8::4")
	g.leave(displaced)
	enter("newcomer", "192.0.2.2")
	g.leave(honest)
	if got := strings.Join(aborted, " "); got != "flood1 flood2" || len(g.tickets) != 2 || len(g.bySource) != 2 {
		t.Fatalf("displaced %q, with %d tickets of %d sources left", got, len(g.tickets), len(g.bySource))
	}
}

func TestWarningsAreThrottled(t *testing.T) {
	var out bytes.Buffer
	var th throttle
	log := slog.New(slog.NewTextHandler(&out, nil))
	for range 5 {
		th.warn(log, "refused", nowhere, ErrDown)
	}
	th.next = time.Time{}
	th.warn(log, "refused", nowhere, ErrDown)
	if strings.Count(out.String(), "\n") != 2 || !strings.Contains(out.String(), "suppressed=4") {
		t.Fatal(out.String())
	}
}
