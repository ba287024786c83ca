package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// connect returns the two ends of a connection in memory that follows a route.
func connect(t *testing.T, r Route) (client, server net.Conn) {
	client, near := net.Pipe()
	far, server := net.Pipe()
	go r.Join(t.Context(), near, far)
	return client, server
}

// transfer sends bytes and then the end of the stream, and returns when all has arrived.
func transfer(t *testing.T, from, to net.Conn, size int64) {
	go func() {
		_, _ = from.Write(make([]byte, size))
		_ = from.Close()
	}()
	if got, err := io.Copy(io.Discard, to); got != size || err != nil {
		t.Errorf("%d of %d bytes arrived: %v", got, size, err)
	}
}

func TestDelayCostsNoBandwidth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var wan Duplex
		wan.SetRoundTrip(80 * time.Millisecond)
		client, server := connect(t, wan.Outward(""))
		began := time.Now()
		transfer(t, client, server, 1<<20)
		if took := time.Since(began); took != 40*time.Millisecond {
			t.Errorf("it took %v", took)
		}
	})
}

func TestConnectionsShareTheRateOfEachDirection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var wan Duplex
		wan.SetRate(8 * Mbit)
		const size = 1_000_000 // a second's worth
		began := time.Now()
		var all sync.WaitGroup
		expect := func(from, to net.Conn, want time.Duration) {
			all.Go(func() {
				transfer(t, from, to, size)
				if took := time.Since(began); took > want || took < want*9/10 {
					t.Errorf("it took %v, want %v", took, want)
				}
			})
		}
		client, server := connect(t, wan.Outward(""))
		expect(client, server, 2*time.Second)
		client, server = connect(t, wan.Inward(""))
		expect(server, client, 2*time.Second)
		client, server = connect(t, wan.Inward(""))
		expect(client, server, time.Second)
		all.Wait()
		if out, back := wan.Out.Bytes(), wan.Back.Bytes(); out != 2*size || back != size {
			t.Errorf("counted %d bytes out and %d back", out, back)
		}
	})
}

func TestACutHoldsOneDirectionBackUntilItHeals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var wan Duplex
		client, server := connect(t, wan.Outward(""))
		wan.Out.Cut()
		time.AfterFunc(time.Minute, wan.Heal)
		began := time.Now()
		go func() { _, _ = server.Write([]byte{1}) }()
		if _, err := client.Read(make([]byte, 1)); err != nil || time.Since(began) != 0 {
			t.Errorf("the other direction took %v: %v", time.Since(began), err)
		}
		transfer(t, client, server, 0)
		if took := time.Since(began); took != time.Minute {
			t.Errorf("the end of the stream arrived after %v", took)
		}
	})
}

func TestResetAndUntilCloseConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var wan Duplex
		closes := func(conn net.Conn) {
			if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
				t.Errorf("a read gave %v", err)
			}
		}
		before, _ := connect(t, wan.Outward(""))
		synctest.Wait()
		wan.Back.Reset()
		during, _ := connect(t, wan.Outward(""))
		closes(before)
		closes(during)

		wan.Heal()
		client, server := connect(t, wan.Outward(""))
		transfer(t, client, server, 10)

		ctx, cancel := context.WithCancel(t.Context())
		client, _ = connect(t, Route{Until: ctx})
		cancel()
		closes(client)
	})
}

func TestAProxyDeliversAllBeforeItCloses(t *testing.T) {
	server, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Close() }()
	go func() {
		if conn, err := server.Accept(); err == nil {
			_, _ = io.CopyN(conn, conn, 4)
			_ = conn.Close()
		}
	}()
	var wan Duplex
	wan.SetRoundTrip(4 * time.Millisecond)
	p, err := Listen("127.0.0.1:0", Always(wan.Outward(server.Addr().String())))
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	conn, err := net.Dial("tcp", p.Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	if _, err := conn.Write([]byte("ping")); err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(conn); string(got) != "ping" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
