package transport

import (
	"fmt"
	"io"
	"net"
	"sync"
	"time"
)

const (
	// handshakeBytes is several times an honest handshake; crypto/tls alone
	// would buffer a stranger's certificate of 256 KiB.
	handshakeBytes = 16 * kib
	// recordBytes is the most plaintext in one TLS record.
	recordBytes = 16 * kib
	// corkBytes is how much ciphertext is gathered for one system call.
	corkBytes = 128 * kib
)

var corkPool = sync.Pool{New: func() any {
	b := make([]byte, 0, corkBytes+2*recordBytes)
	return &b
}}

// socket sits beneath TLS. It applies deadlines only where a system call
// happens, and gathers records, which crypto/tls would write one by one.
type socket struct {
	net.Conn
	data                       io.ReadWriter // the way to its bytes
	frameTimeout, writeTimeout time.Duration

	// Owned by the reading goroutine.
	established bool
	allowance   int // bytes left for the handshake
	inFrame     bool
	armed       bool // the read deadline is set for the current frame
	renew       bool

	writeMu sync.Mutex // TLS also writes from the reader: alerts and key updates
	corked  *[]byte
}

func newSocket(raw net.Conn, limits *Limits) *socket {
	if tcp, ok := raw.(*net.TCPConn); ok {
		// Best effort: without these, the write timeout still ends a dead link.
		step := max(limits.WriteTimeout/3, time.Second)
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: step, Interval: step, Count: 2})
		setUserTimeout(tcp, limits.WriteTimeout)
	}
	return &socket{
		Conn: raw, data: dataPath(raw),
		frameTimeout: limits.FrameTimeout, writeTimeout: limits.WriteTimeout, allowance: handshakeBytes,
	}
}

func (s *socket) Read(p []byte) (int, error) {
	if !s.established {
		return s.readHandshake(p)
	}
	if s.inFrame && (!s.armed || s.renew) {
		s.armed, s.renew = true, false
		if err := s.SetReadDeadline(time.Now().Add(s.frameTimeout)); err != nil {
			return 0, err
		}
	}
	return s.data.Read(p)
}

func (s *socket) readHandshake(p []byte) (int, error) {
	if s.allowance == 0 {
		return 0, errHandshakeTooLarge
	}
	n, err := s.Conn.Read(p[:min(len(p), s.allowance)])
	s.allowance -= n
	return n, err
}

// startFrame makes reads from now on share one frame timeout.
func (s *socket) startFrame() { s.inFrame = true }

// renewFrame starts the frame timeout again at the next read that waits.
func (s *socket) renewFrame() { s.renew = true }

// endFrame lets the connection idle.
func (s *socket) endFrame() {
	if s.armed {
		_ = s.SetReadDeadline(time.Time{}) // fails only once closed, which the next read reports
	}
	s.inFrame, s.armed = false, false
}

func (s *socket) Write(p []byte) (int, error) {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	if s.corked == nil {
		return len(p), s.writeNow(p)
	}
	*s.corked = append(*s.corked, p...)
	if len(*s.corked) < corkBytes {
		return len(p), nil
	}
	return len(p), s.flush()
}

// cork holds writes back until uncork, or until corkBytes have gathered.
func (s *socket) cork() {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	s.corked, _ = corkPool.Get().(*[]byte)
}

func (s *socket) uncork() error {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	err := s.flush()
	corkPool.Put(s.corked)
	s.corked = nil
	return err
}

func (s *socket) flush() error {
	p := *s.corked
	*s.corked = p[:0]
	if len(p) == 0 {
		return nil
	}
	return s.writeNow(p)
}

func (s *socket) writeNow(p []byte) error {
	err := s.SetWriteDeadline(time.Now().Add(s.writeTimeout))
	if err == nil {
		_, err = s.data.Write(p)
	}
	if err != nil {
		return fmt.Errorf("send: %w", err)
	}
	return nil
}
