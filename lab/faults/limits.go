package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/internal/wire"
	"github.com/seemore-smr/seemore/kv"
)

// The limits as the docs state them, so that a change in the code alone fails here.
const (
	peerFrameLimit   = 16 * mib
	clientFrameLimit = 4 * mib
	peerQueueLimit   = 32 * mib
	waitingLimit     = 16 * mib
	connectionLimit  = 4096
	handshakeLimit   = 512
	sessionLimit     = 8192
	handshakeTime    = 5 * time.Second
	frameTime        = 30 * time.Second
)

const (
	memoryCapBytes = 768 * mib
	// quickly is the time allowed for a refusal, and the slack on a timeout.
	quickly = 3 * time.Second
	// socketBytes is allowed for the kernel's buffers and the frames being handled.
	socketBytes = 16 * mib
)

// A limit is tried by going past it. Its try says what the replica did.
type limit struct {
	name string
	try  func(*trial) (string, error)
}

var limits = []limit{
	{"frame from a replica", func(t *trial) (string, error) { return t.oversize(t.peer, controlLane, peerFrameLimit) }},
	{"frame from a client", func(t *trial) (string, error) { return t.oversize(t.client, clientLane, clientFrameLimit) }},
	{"unfinished frames", (*trial).unfinishedFrames},
	{"handshakes", (*trial).handshakes},
	{"client connections", (*trial).connections},
	{"client sessions", (*trial).sessions},
	{"requests in flight", (*trial).requestsInFlight},
	{"bytes for clients", (*trial).unreadReplies},
	{"bytes for a replica", (*trial).unreadFrames},
}

// trial is a cluster whose primary, the target, has a cap on its memory.
type trial struct {
	*testbed
	target       cluster.Replica
	others       []int
	peer, client *impostor
	library      *seemore.Client
	open         []net.Conn
}

// tryLimit also requires that the cluster serves afterwards.
func (b *testbed) tryLimit(l limit) string {
	absent, running := b.startAllButOne()
	t := &trial{testbed: b, peer: b.impostor(folderOf(absent)), client: b.impostor("client"), library: b.dial("client")}
	store := kv.NewClient(t.library)
	if b.failed() || !b.put(store, "large", make([]byte, mib)) {
		return ""
	}
	primary := b.status().Primary
	if b.failed() || !b.ok(capMemory(b.process(primary).PID(), memoryCapBytes)) {
		return ""
	}
	t.target, t.others = b.replica(primary), without(running, []int{primary})
	outcome, err := l.try(t)
	b.ok(err)
	for _, conn := range t.open {
		_ = conn.Close()
	}
	b.put(kv.NewClient(b.dial("client")), "after", nil) // the first client may have lost its session
	return fmt.Sprintf("%5d MiB  %s", b.peak(primary)/mib, outcome)
}

func (t *trial) connect(as *impostor, lane byte) (*rawConn, error) {
	conn, err := as.dial(t.target, lane)
	if err == nil {
		t.open = append(t.open, conn.NetConn())
		conn.within(waitLimit)
	}
	return conn, err
}

// hungUp reads all that comes, and reports whether the other side ended it by the deadline.
func hungUp(conn net.Conn, deadline time.Time) (read int64, yes bool) {
	_ = conn.SetDeadline(deadline) // a closed connection fails anyway
	read, err := io.Copy(io.Discard, conn)
	return read, !errors.Is(err, os.ErrDeadlineExceeded)
}

func (t *trial) oversize(as *impostor, lane byte, limit int) (string, error) {
	conn, err := t.connect(as, lane)
	if err != nil {
		return "", err
	}
	began := time.Now()
	if _, err := conn.Write(header(limit + 1)); err != nil {
		return "", err
	}
	if _, yes := hungUp(conn, began.Add(quickly)); !yes {
		return "", errors.New("the replica waits for a frame past the limit")
	}
	return fmt.Sprintf("a header for %d MiB + 1: disconnected in %v", limit/mib, time.Since(began).Round(time.Millisecond)), nil
}

// unfinishedFrames offers more than the cap, in frames that each lack their last byte.
func (t *trial) unfinishedFrames() (string, error) {
	const count = memoryCapBytes/clientFrameLimit + 8
	almost := framed(make([]byte, clientFrameLimit))[:clientFrameLimit+3]
	var senders sync.WaitGroup
	var ended atomic.Int64
	defer senders.Wait()
	began := time.Now()
	for range count {
		conn, err := t.connect(t.client, clientLane)
		if err != nil {
			return "", err
		}
		senders.Go(func() {
			deadline := time.Now().Add(2*frameTime + quickly) // to wait for room, then to finish
			_ = conn.SetDeadline(deadline)
			_, _ = conn.Write(almost) // being cut off is the point
			if _, yes := hungUp(conn, deadline); yes {
				ended.Add(1)
			}
		})
	}
	if senders.Wait(); ended.Load() < count {
		return "", fmt.Errorf("only %d of %d were disconnected", ended.Load(), count)
	}
	return fmt.Sprintf("%d clients stall in frames of 4 MiB: all disconnected in %v", count, time.Since(began).Round(time.Second)), nil
}

func (t *trial) handshakes() (string, error) {
	const count = 3 * handshakeLimit
	var waiters sync.WaitGroup
	var early, late atomic.Int64
	defer waiters.Wait()
	for range count {
		conn, err := net.Dial("tcp", t.target.Address)
		if err != nil {
			return "", err
		}
		t.open = append(t.open, conn)
		began := time.Now()
		waiters.Go(func() {
			if _, yes := hungUp(conn, began.Add(quickly)); yes {
				early.Add(1)
			} else if _, yes := hungUp(conn, began.Add(handshakeTime+quickly)); yes {
				late.Add(1)
			}
		})
	}
	waiters.Wait()
	outcome := fmt.Sprintf("%d silent connections: %d refused, %d ended by the %v timeout", count, early.Load(), late.Load(), handshakeTime)
	if late.Load() > handshakeLimit || early.Load()+late.Load() < count {
		return outcome, errors.New("too many were kept, or kept too long")
	}
	return outcome, nil
}

func (t *trial) connections() (string, error) {
	for accepted := range connectionLimit + 1 {
		_, err := t.connect(t.client, clientLane)
		if errors.Is(err, errTooManyClients) {
			if operator := t.impostor("admin"); operator != nil {
				_, err = t.connect(operator, clientLane)
			}
			return fmt.Sprintf("refused with the reason after %d more; an operator still gets in", accepted), err
		} else if err != nil {
			return "", err
		}
	}
	return "", errors.New("no connection was refused")
}

func (t *trial) submit(conn *rawConn, client int, r wire.Request) error {
	binary.BigEndian.PutUint64(r.Client[:], uint64(client))
	return conn.send(&wire.Submit{Request: r.Sign(t.client.signer)})
}

func (t *trial) ask(conn *rawConn, client int, r wire.Request) (*wire.Reply, error) {
	for err := t.submit(conn, client, r); ; {
		if err != nil {
			return nil, err
		}
		var m wire.Message
		m, _, err = conn.receive()
		if reply, ok := m.(*wire.Reply); ok && reply.Sequence == r.Sequence {
			return reply, nil
		}
	}
}

func registration(sequence uint64) wire.Request {
	return wire.Request{Kind: wire.RequestRegister, RequestID: wire.RequestID{Sequence: sequence}}
}

func application(session *wire.Reply, sequence uint64, op []byte) wire.Request {
	return wire.Request{Kind: wire.RequestApply, RequestID: wire.RequestID{Sequence: sequence},
		Session: wire.SessionID(session.Number), Floor: sequence, Body: wire.AppendOperation(nil, op)}
}

func (t *trial) register() (*rawConn, *wire.Reply, error) {
	conn, err := t.connect(t.client, clientLane)
	if err != nil {
		return nil, nil, err
	}
	session, err := t.ask(conn, 0, registration(1))
	if err == nil && session.Outcome != wire.OutcomeRegistered {
		err = fmt.Errorf("a registration got outcome %d", session.Outcome)
	}
	return conn, session, err
}

func (t *trial) sessions() (string, error) {
	conn, oldest, err := t.register()
	for client := 1; client <= sessionLimit && err == nil; client++ {
		request := registration(1)
		if request.Floor = uint64(wire.SessionID(oldest.Number).Slot()); client < sessionLimit {
			err = t.submit(conn, client, request)
		} else {
			request.Sequence = 2
			_, err = t.ask(conn, client, request)
		}
	}
	if err != nil {
		return "", err
	}
	reply, err := t.ask(conn, 0, application(oldest, 3, nil))
	if err == nil && reply.Outcome != wire.OutcomeExpired {
		err = fmt.Errorf("the oldest session got outcome %d", reply.Outcome)
	}
	return fmt.Sprintf("after %d more, the oldest is told that it has expired", sessionLimit), err
}

// requestsInFlight pauses all other replicas, so that no request can finish.
func (t *trial) requestsInFlight() (string, error) {
	const size, proposed = 64 << 10, 16 * 512 << 10 // the primary's pipeline of full batches
	conn, session, err := t.register()
	if err != nil {
		return "", err
	}
	t.signal(syscall.SIGSTOP, t.others...)
	defer t.signal(syscall.SIGCONT, t.others...)
	for n := range (waitingLimit + proposed + socketBytes) / size {
		conn.within(quickly)
		if err := t.submit(conn, 0, application(session, uint64(n+2), make([]byte, size))); errors.Is(err, os.ErrDeadlineExceeded) {
			return fmt.Sprintf("without a quorum, a client is held back after %d MiB", n*size/mib), nil
		} else if err != nil {
			return "", err
		}
	}
	return "", errors.New("the replica takes requests without end")
}

// unreadReplies has clients ask for far more than the cap, and read nothing.
func (t *trial) unreadReplies() (string, error) {
	const count, queries = 16, 128
	query := wire.AppendOperation(nil, mvcc.Encode(&mvcc.Range{Span: mvcc.Span{Key: []byte("large")}}))
	var conns []*rawConn
	for range count {
		conn, err := t.connect(t.client, clientLane)
		if err != nil {
			return "", err
		}
		for n := uint64(1); n <= queries && err == nil; n++ {
			err = conn.send(&wire.Query{Sequence: n, Bundle: query})
		}
		conns = append(conns, conn)
	}
	// Reading would make room, but a write shows as well that the other side has gone.
	t.await("the clients to be disconnected", func() error {
		for _, conn := range conns {
			if err := conn.send(&wire.StatusAsk{}); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
				return errors.New("one is still connected")
			}
		}
		return nil
	})
	return fmt.Sprintf("%d clients leave %d MiB each unread: all disconnected", count, queries), nil
}

// unreadFrames has a replica read nothing while the primary proposes, and then counts what was kept for it.
func (t *trial) unreadFrames() (string, error) {
	const proposed = 3 * peerQueueLimit
	conn, err := t.connect(t.peer, controlLane)
	ctx, cancel := context.WithTimeout(t.ctx, waitLimit)
	defer cancel()
	for n := 0; n < proposed/mib && err == nil; n++ {
		_, err = t.library.Apply(ctx, make([]byte, mib)) // the store refuses it, and so does not grow
	}
	if err != nil {
		return "", err
	}
	kept, _ := hungUp(conn, time.Now().Add(quickly))
	if kept > peerQueueLimit+socketBytes {
		err = errors.New("the queue is past its limit")
	}
	return fmt.Sprintf("of %d MiB for a replica that does not read, %d MiB were kept", proposed/mib, kept/mib), err
}
