package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"io"

	"github.com/seemore-smr/seemore/cluster"
)

// Bounds on one lookup. A longer way takes several.
const (
	lookupLinks = 64
	lookupBytes = 1 * mib
	linkBytes   = 160 * kib
)

// Chain is the signed history of the membership. When two sides disagree on a key, one of them
// is of an earlier epoch, and a lookup takes the missing certificates to it. Certificates prove themselves, so
// neither side's key need be known to the other, and a lookup carries nothing else.
//
// The methods may be called concurrently.
type Chain interface {
	// Epoch returns the latest that this side knows.
	Epoch() uint64
	// Certificates returns those from an epoch on that the holder of key may see.
	Certificates(key cluster.PublicKey, from uint64) [][]byte
	// Follow takes a certificate, which may be false, and reports whether to read another.
	Follow(link []byte) bool
}

// reconcile compares epochs with whoever listens at an address, if a dial failed over a key.
// The link's back-off paces it.
func (h *host) reconcile(address string, failure error) {
	if errors.Is(failure, ErrWrongKey) || errors.Is(failure, ErrUnknownKey) {
		h.lookUp(address)
	}
}

// lookUp lasts as long as the host, since the first certificate may remove the peer that caused it.
func (h *host) lookUp(address string) {
	if h.chain == nil {
		return
	}
	ctx, cancel := context.WithTimeout(h.ctx, h.limits.HandshakeTimeout)
	defer cancel()
	raw, err := h.connect(ctx, address)
	if err != nil {
		return
	}
	defer func() { _ = raw.Close() }()
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()

	config := h.id.diallerTLS(cluster.PublicKey{})
	config.VerifyConnection = nil
	s := stream{sock: newSocket(raw, &h.limits)}
	s.tls = tls.Client(s.sock, config)
	ours := h.chain.Epoch()
	if h.greet(&s, lookupLane, func() uint64 { return ours }) == nil {
		h.exchange(&s, ours, s.session)
	}
}

// answerLookup is the listener's half. It runs within the handshake's time, and holds its place
// at the gate.
func (h *host) answerLookup(s *stream, theirs uint64) error {
	ours := h.chain.Epoch()
	if _, err := s.tls.Write(h.id.hello(lookupLane, accepted, ours).encode()); err != nil {
		return err
	}
	h.exchange(s, ours, theirs)
	return errHungUp
}

// exchange has the side that is ahead send, and the other read. A failure needs no report: the
// next dial tries again.
func (h *host) exchange(s *stream, ours, theirs uint64) {
	key, err := remoteKey(s.tls.ConnectionState())
	switch {
	case err != nil:
	case ours > theirs:
		_ = writeFrames(s.tls, whole(firstCertificates(h.chain.Certificates(key, theirs))))
	case ours < theirs:
		s.sock.allowance += 2 * lookupBytes // with room for TLS
		for range lookupLinks {
			if link, err := readLink(s.tls); err != nil || !h.chain.Follow(link) {
				return
			}
		}
	}
}

func firstCertificates(certificates [][]byte) [][]byte {
	bytes := 0
	for i, certificate := range certificates {
		if bytes += len(certificate); i == lookupLinks || bytes > lookupBytes {
			return certificates[:i]
		}
	}
	return certificates
}

func readLink(r io.Reader) ([]byte, error) {
	var header [headerBytes]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	size, err := frameSize(header, linkBytes)
	if err != nil {
		return nil, err
	}
	return readBody(r, size, recordBytes)
}
