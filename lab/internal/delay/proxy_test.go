package delay

import (
	"context"
	"io"
	"net"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

func TestChunksTravelTogetherAndInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var link Link
		link.SetRoundTrip(80 * time.Millisecond)
		var got strings.Builder
		began := time.Now()
		link.carry(t.Context(), &got, iotest.OneByteReader(strings.NewReader("0123456789")))
		if took := time.Since(began); got.String() != "0123456789" || took != 40*time.Millisecond {
			t.Errorf("%q arrived after %v", got.String(), took)
		}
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
	var link Link
	link.SetRoundTrip(4 * time.Millisecond)
	ctx, cancel := context.WithCancel(t.Context())
	defer link.Wait()
	defer cancel()
	address, err := link.Proxy(ctx, server.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	conn, err := net.Dial("tcp", address)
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
