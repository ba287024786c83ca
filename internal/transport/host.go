package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

const (
	// lingerTime is how long Close lets queued frames go out.
	lingerTime = 250 * time.Millisecond
	// logInterval is the least time between two warnings from one source.
	logInterval = 10 * time.Second
)

// host is what an Endpoint and a Client have in common: an identity, limits,
// and the goroutines that Close waits for.
type host struct {
	id     *identity
	limits Limits
	log    *slog.Logger
	chain  Chain         // may be nil
	faults Faults        // nil but in tests
	format atomic.Uint32 // the cluster's; a Client leaves it at the first

	ctx    context.Context
	cancel context.CancelCauseFunc
	wg     sync.WaitGroup
}

func newHost(id cluster.ID, key ed25519.PrivateKey, limits Limits, log *slog.Logger) (*host, error) {
	h := &host{limits: limits.WithDefaults(), log: log}
	err := h.limits.validate()
	if err != nil {
		return nil, err
	}
	if h.id, err = newIdentity(id, key); err != nil {
		return nil, err
	}
	if log == nil {
		h.log = slog.New(slog.DiscardHandler)
	}
	h.ctx, h.cancel = context.WithCancelCause(context.Background())
	return h, nil
}

// dial connects to a replica, resolving its name anew, and shakes hands.
func (h *host) dial(ctx context.Context, peer Peer, lane Lane, session func() uint64) (stream, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, h.limits.HandshakeTimeout, errHandshakeTimeout)
	defer cancel()
	raw, err := h.connect(ctx, peer.Address)
	if err != nil {
		return stream{}, err
	}
	s := stream{sock: newSocket(raw, &h.limits)}
	s.tls = tls.Client(s.sock, h.id.diallerTLS(peer.Key))
	stop := context.AfterFunc(ctx, func() { _ = raw.Close() })
	err = h.greet(&s, lane, session)
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		_ = raw.Close()
		return stream{}, fmt.Errorf("handshake with %s: %w", peer.Address, nameHangUp(err))
	}
	return s, nil
}

// greet is the dialler's half of the handshake. It notes the listener's session and version in s.
func (h *host) greet(s *stream, lane Lane, session func() uint64) error {
	if err := s.tls.Handshake(); err != nil { // The caller closes the socket on time.
		return err
	}
	ours := h.id.hello(lane, accepted, session())
	if lane != lookupLane {
		ours.oldest = h.neededVersion()
	}
	if _, err := s.tls.Write(ours.encode()); err != nil {
		return err
	}
	answer, err := readHello(s.tls)
	if err != nil {
		return err
	}
	if _, err := answer.check(h.id.cluster); err != nil {
		return err
	}
	if answer.newest < ours.oldest {
		return errOutdated(answer.newest, ours.oldest)
	}
	if answer.lane != lane {
		return errBadHello
	}
	s.session, s.version = answer.session, answer.newest
	return answer.verdict.err()
}

// throttle keeps a repeating failure from filling the log.
type throttle struct {
	mu         sync.Mutex
	next       time.Time
	suppressed int
}

// warn logs unless it did so recently, and tells whether it logged.
func (t *throttle) warn(log *slog.Logger, message, address string, cause error) bool {
	t.mu.Lock()
	now, suppressed := time.Now(), t.suppressed
	if now.Before(t.next) {
		t.suppressed++
		t.mu.Unlock()
		return false
	}
	t.next, t.suppressed = now.Add(logInterval), 0
	t.mu.Unlock()
	log.Warn(message, "address", address, "cause", cause, "suppressed", suppressed)
	return true
}

// Peer names a replica and says where to dial it.
type Peer struct {
	Key     cluster.PublicKey
	Address string // host:port
}

func checkPeers(peers []Peer) error {
	seen := make(map[cluster.PublicKey]bool, len(peers))
	for _, p := range peers {
		if _, _, err := net.SplitHostPort(p.Address); err != nil {
			return fmt.Errorf("replica %v: %w", p.Key, err)
		}
		if seen[p.Key] {
			return fmt.Errorf("two replicas have the key %v", p.Key)
		}
		seen[p.Key] = true
	}
	return nil
}
