package transport

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

func tcpPair(t *testing.T) (near, far *net.TCPConn) {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	if near, err = net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr)); err == nil {
		far, err = listener.AcceptTCP()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	return near, far
}

func TestDataPathCarriesMoreThanTheKernelBuffers(t *testing.T) {
	near, far := tcpPair(t)
	want := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	sent := make(chan error, 1)
	go func() {
		_, err := dataPath(near).Write(want)
		sent <- errors.Join(err, near.Close())
	}()
	got, err := io.ReadAll(dataPath(far))
	if err = errors.Join(err, <-sent); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("received %d bytes that differ from the %d sent: %v", len(got), len(want), err)
	}
}

func TestCheapestTakesSeveralWritersAtOnce(t *testing.T) {
	const writers, size = 8, 1 << 20
	near, far := tcpPair(t)
	conn := Cheapest(near)
	go func() {
		var all sync.WaitGroup
		for i := range writers {
			all.Go(func() { _, _ = conn.Write(bytes.Repeat([]byte{byte(i)}, size)) })
		}
		all.Wait()
		_ = conn.Close()
	}()
	got, err := io.ReadAll(Cheapest(far))
	if runs := len(slices.Compact(slices.Clone(got))); err != nil || len(got) != writers*size || runs != writers {
		t.Fatalf("received %d bytes in %d runs: %v", len(got), runs, err)
	}
}

func TestDataPathFailsAsAConnectionDoes(t *testing.T) {
	for name, c := range map[string]struct {
		upset func(near, far *net.TCPConn) error
		want  error
	}{
		"deadline": {func(near, _ *net.TCPConn) error { return near.SetDeadline(time.Now().Add(time.Millisecond)) }, os.ErrDeadlineExceeded},
		"closed":   {func(near, _ *net.TCPConn) error { return near.Close() }, net.ErrClosed},
		"reset":    {func(_, far *net.TCPConn) error { return errors.Join(far.SetLinger(0), far.Close()) }, syscall.ECONNRESET},
	} {
		t.Run(name, func(t *testing.T) {
			near, far := tcpPair(t)
			path := dataPath(near)
			if err := c.upset(near, far); err != nil {
				t.Fatal(err)
			}
			if _, err := path.Read(make([]byte, 1)); !errors.Is(err, c.want) || !strings.HasPrefix(err.Error(), "read tcp ") {
				t.Errorf("a read gave %v, want %v", err, c.want)
			}
			if _, err := path.Write([]byte{1}); err == nil {
				t.Error("a write succeeded")
			}
		})
	}
}
