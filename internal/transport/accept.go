package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/pace"
)

// acceptPause is the wait after a failed accept, as when files run out.
const acceptPause = 50 * time.Millisecond

func (e *Endpoint) acceptLoop() {
	for e.host.ctx.Err() == nil {
		raw, err := e.listener.Accept()
		switch {
		case err == nil:
			e.admit(raw)
		case errors.Is(err, net.ErrClosed):
			return
		default:
			e.refusals.warn(e.host.log, "cannot accept connections", e.Addr().String(), err)
			select {
			case <-time.After(acceptPause):
			case <-e.host.ctx.Done():
			}
		}
	}
}

// admit starts the handshake of a new connection, if the gate has room.
func (e *Endpoint) admit(raw net.Conn) {
	ctx, abort := context.WithCancelCause(e.host.ctx)
	ticket := e.gate.enter(sourceOf(raw.RemoteAddr()), time.Now(), abort)
	if ticket == nil {
		abort(nil)
		e.refuse(raw, errTooManyHandshakes)
		return
	}
	e.host.wg.Go(func() {
		defer abort(nil)
		defer e.gate.leave(ticket)
		ctx, cancel := context.WithTimeoutCause(ctx, e.host.limits.HandshakeTimeout, errHandshakeTimeout)
		defer cancel()
		if err := e.welcome(ctx, raw); err != nil {
			e.refuse(raw, err)
		}
	})
}

func (e *Endpoint) refuse(raw net.Conn, cause error) {
	// Port probes hang up without a word, and are not worth a line.
	if e.host.ctx.Err() == nil && !errors.Is(cause, errHungUp) {
		e.refusals.warn(e.host.log, "refused a connection", raw.RemoteAddr().String(), cause)
	}
	_ = raw.Close()
}

// welcome is the listener's half of the handshake. On success the connection
// belongs to a link or to the client set.
func (e *Endpoint) welcome(ctx context.Context, raw net.Conn) error {
	source := sourceOf(raw.RemoteAddr())
	if hold := e.gate.hold(source, time.Now()); hold > 0 {
		pace.Sleep(ctx, hold)
	}
	s := stream{sock: newSocket(raw, &e.host.limits), inbound: true}
	s.tls = tls.Server(s.sock, e.tls)
	stop := context.AfterFunc(ctx, func() { _ = raw.Close() })
	l, client, err := e.answer(&s)
	if l != nil {
		e.gate.reconnected(l, source, time.Now())
	}
	if !stop() {
		err = fmt.Errorf("unfinished handshake: %w", context.Cause(ctx))
	}
	switch {
	case err != nil:
		if client != nil {
			e.clients.remove(client)
		}
		return nameHangUp(err)
	case client != nil:
		// A new goroutine: the handshake has left this one a large stack.
		e.host.wg.Go(func() { e.clients.serve(client) })
		return nil
	}
	select {
	case l.incoming <- s:
		return nil
	case <-l.ctx.Done():
		return context.Cause(l.ctx)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// answer reads the dialler's hello and replies. It returns the link that the
// connection is for or, even with an error, the client that it has registered.
func (e *Endpoint) answer(s *stream) (l *link, client *ClientConn, err error) {
	theirs, err := readHello(s.tls)
	if err != nil {
		return nil, nil, err
	}
	key, err := remoteKey(s.tls.ConnectionState())
	if err != nil {
		return nil, nil, err
	}
	s.session, s.version = theirs.session, theirs.newest
	var session uint64
	v, refusal := theirs.check(e.host.id.cluster)
	needed := e.neededOf(key, theirs.lane)
	if refusal == nil && theirs.newest < needed {
		v, refusal = refusedVersion, errOutdated(theirs.newest, needed)
	}
	if refusal == nil && theirs.lane == lookupLane && e.host.chain != nil {
		return nil, nil, e.host.answerLookup(s, theirs.session)
	}
	if refusal == nil {
		if theirs.lane == clientLane {
			client, v = e.clients.add(key, *s)
		} else if l = e.linkFor(key, theirs.lane); l != nil {
			session = l.session.Load()
		} else {
			v = refusedKey
		}
		if v != accepted {
			refusal = fmt.Errorf("%v connection with key %v: %w", theirs.lane, key, v.err())
		}
	}
	ours := e.host.id.hello(theirs.lane, v, session)
	ours.oldest = needed
	_, err = s.tls.Write(ours.encode())
	if refusal != nil {
		return nil, nil, refusal
	}
	return l, client, err
}

func (e *Endpoint) linkFor(key cluster.PublicKey, lane Lane) *link {
	if p := e.peers.get(key); p != nil {
		for _, l := range p.links {
			if l.lane == lane {
				return l
			}
		}
	}
	return nil
}
