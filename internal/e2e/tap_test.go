package e2e

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"math/big"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
)

// A tap stands before every replica with the keys of both ends, and so reads inside TLS all that a
// public replica receives, whichever end has dialled.
type tap struct {
	t        *testing.T
	holders  sync.Map // of tapEnd, by public key and by a replica's address
	received atomic.Int64
	found    atomic.Bool
	// streams has each *tapSearch. While recording is set, they keep what passes.
	streams   sync.Map
	recording atomic.Bool
}

type tapEnd struct {
	cert   tls.Certificate
	public bool
	behind string // where a replica really listens
}

// learn takes a folder's key.
func (w *tap) learn(folder *cluster.Folder, behind string) {
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, folder.Key.Public(), folder.Key)
	check(w.t, err)
	end := tapEnd{cert: tls.Certificate{Certificate: [][]byte{der}, PrivateKey: folder.Key}, behind: behind}
	if folder.Role == cluster.RoleReplica {
		replica := folder.Config.Replicas[folder.Index]
		end.public = replica.Trust == cluster.Public
		w.holders.Store(replica.Address, end)
	}
	w.holders.Store(string(folder.Key[ed25519.SeedSize:]), end)
}

func (w *tap) end(name string) (tapEnd, bool) {
	value, _ := w.holders.Load(name)
	end, known := value.(tapEnd)
	return end, known
}

func (w *tap) listen(address string) {
	listener, err := net.Listen("tcp", address)
	check(w.t, err)
	w.t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go w.relay(conn, address)
		}
	}()
}

func (w *tap) relay(conn net.Conn, address string) {
	defer func() { _ = conn.Close() }()
	callee, known := w.end(address)
	front := tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{callee.cert}, ClientAuth: tls.RequireAnyClientCert})
	if !known || front.Handshake() != nil {
		return
	}
	key, _ := front.ConnectionState().PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	caller, known := w.end(string(key))
	if !known {
		return
	}
	back, err := tls.Dial("tcp", callee.behind, &tls.Config{Certificates: []tls.Certificate{caller.cert}, InsecureSkipVerify: true})
	if err != nil {
		return
	}
	go w.pass(front, back, caller.public)
	w.pass(back, front, callee.public)
}

func (w *tap) pass(to io.WriteCloser, from io.Reader, searched bool) {
	if searched {
		search := &tapSearch{tap: w}
		w.streams.Store(search, nil)
		from = io.TeeReader(from, search)
	}
	_, _ = io.Copy(to, from)
	_ = to.Close()
}

// tapSearch looks for the marker in one stream, also across reads.
type tapSearch struct {
	*tap
	tail []byte

	mu   sync.Mutex
	kept []byte
}

// recorded returns all streams, one after another.
func (w *tap) recorded() (all []byte) {
	for stream := range w.streams.Range {
		s := stream.(*tapSearch)
		s.mu.Lock()
		all = append(all, s.kept...)
		s.mu.Unlock()
	}
	return all
}

func (s *tapSearch) Write(p []byte) (int, error) {
	s.received.Add(int64(len(p)))
	if s.recording.Load() {
		s.mu.Lock()
		s.kept = append(s.kept, p...)
		s.mu.Unlock()
	}
	if s.tail = append(s.tail, p...); bytes.Contains(s.tail, []byte(marker)) {
		s.found.Store(true)
	}
	s.tail = s.tail[max(0, len(s.tail)-len(marker)):]
	return len(p), nil
}
