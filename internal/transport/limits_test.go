package transport

import (
	"encoding/binary"
	"errors"
	"os"
	"testing"
	"time"
)

func header(size uint32) []byte { return binary.BigEndian.AppendUint32(nil, size) }

func TestOversizeFramesAreRefusedAtTheHeader(t *testing.T) {
	limits := Limits{ControlFrameBytes: 10, BulkFrameBytes: 20, RequestFrameBytes: 30, ReplyFrameBytes: 40}
	a := startReplica(t, 'a', limits, undialled('b'))
	for _, c := range []struct {
		name   byte
		lane   Lane
		limit  uint32
		frames chan received
	}{{'b', Control, 10, a.control}, {'b', Bulk, 20, a.bulk}, {clientName, clientLane, 30, a.requests}} {
		raw := dialRaw(t, a, c.name, c.lane, 1)
		must(t, writeFrames(raw, whole([][]byte{make([]byte, c.limit)})))
		next(t, c.frames)
		write(t, raw, header(c.limit+1))
		wantHangUp(t, raw)
	}
	wantErr(t, next(t, a.down), ErrFrameTooLarge)
	wantErr(t, next(t, a.closed), ErrFrameTooLarge)
	wantErr(t, a.Send(public('b'), make([]byte, 11)), ErrFrameTooLarge)
	wantErr(t, a.SendBulk(t.Context(), public('b'), make([]byte, 21)), ErrFrameTooLarge)
	wantErr(t, next(t, a.opened).Send(make([]byte, 41)), ErrFrameTooLarge)
}

func TestAStartedFrameMustFinish(t *testing.T) {
	a := startReplica(t, 'a', Limits{FrameTimeout: 500 * time.Millisecond}, undialled('b'))
	idle := dialRaw(t, a, clientName, clientLane, 1)
	must(t, writeFrames(idle, whole([][]byte{make([]byte, recordBytes)}))) // two records arm the deadline
	next(t, a.requests)
	for _, start := range [][]byte{{0}, append(header(5), 'x')} {
		raw := dialRaw(t, a, 'b', Control, 1)
		write(t, raw, start)
		wantErr(t, next(t, a.down), os.ErrDeadlineExceeded)
	}
	must(t, writeFrames(idle, whole([][]byte{[]byte("idle is fine")})))
	wantFrame(t, a.requests, public(clientName), "idle is fine")
}

func TestAFrameThatKeepsArrivingShowsItsProgress(t *testing.T) {
	const pieces, frameTimeout = 8, 2 * time.Second
	a := startReplica(t, 'a', Limits{FrameTimeout: frameTimeout}, undialled('b'))
	raw := dialRaw(t, a, 'b', Bulk, 1)
	write(t, raw, header(pieces*renewalBytes))
	pace := time.NewTicker(frameTimeout / 5) // so the whole frame takes longer than the timeout
	defer pace.Stop()
	for sent := 0; sent < pieces*renewalBytes; sent += renewalBytes {
		for _, arrived := a.Arrived(public('b')); arrived != sent; _, arrived = a.Arrived(public('b')) {
			if <-pace.C; a.Status(public('b')).ReceivedBytes > 0 || arrived == 0 && sent > renewalBytes {
				t.Fatalf("%d bytes show of the %d that were sent", arrived, sent)
			}
		}
		write(t, raw, make([]byte, renewalBytes))
	}
	if got := next(t, a.bulk); len(got.frame) != pieces*renewalBytes {
		t.Errorf("a frame of %d bytes arrived", len(got.frame))
	}
}

func TestAStalledWriteEndsTheLink(t *testing.T) {
	// A wrapped socket gets no TCP user timeout, which would race with ours.
	a, _ := startCounting(t, Limits{WriteTimeout: 500 * time.Millisecond})
	dialRaw(t, a, 'b', Control, 1)
	next(t, a.up)
	_ = clog(t, func(f []byte) error { return a.Send(public('b'), f) })
	wantErr(t, next(t, a.down), os.ErrDeadlineExceeded)
}

func TestQueueBounds(t *testing.T) {
	q := queue{maxBytes: 10, maxFrames: 3, ready: make(chan struct{}, 1)}
	must(t, q.push(parts{tail: make([]byte, 99)})) // an empty queue takes any frame
	wantErr(t, q.push(parts{}), ErrQueueFull)
	q.take(nil)
	wantErr(t, q.push(parts{}), ErrQueueFull) // it counts until it is written
	q.release(99, 1)
	must(t, q.push(parts{tail: make([]byte, 6)}))
	wantErr(t, q.push(parts{tail: make([]byte, 5)}), ErrQueueFull)
	must(t, q.push(parts{tail: make([]byte, 4)}))
	must(t, q.push(parts{}))
	wantErr(t, q.push(parts{}), ErrQueueFull)
	q.close()
	wantErr(t, q.push(parts{}), ErrDown)
}

func TestClientLimitLeavesRoomForOperatorsAndReplicas(t *testing.T) {
	a := startReplica(t, 'a', Limits{Clients: 1}, undialled('b'))
	first := dialRaw(t, a, clientName, clientLane, 1)
	second := startClient(t, testCluster, clientName, a.Peer)
	eventually(t, "the second is refused", func() bool { return errors.Is(second.Status(a.Key).Err, ErrTooManyClients) })
	dialRaw(t, a, 'b', Control, 1)
	must(t, dialRaw(t, a, operatorName, clientLane, 1).Close())
	must(t, first.Close())
	next(t, second.up)
}

func TestAClientThatDoesNotReadIsDisconnected(t *testing.T) {
	a := startReplica(t, 'a', Limits{})
	dialRaw(t, a, clientName, clientLane, 1)
	wantErr(t, clog(t, next(t, a.opened).Send), ErrSlowClient)
	wantErr(t, next(t, a.closed), ErrSlowClient)
	if totals := a.ClientTotals(); totals.QueuedBytes != 0 || totals.Connections != 0 {
		t.Fatalf("left behind: %+v", totals)
	}
}

func TestTheLongestReplyQueuePays(t *testing.T) {
	a := startReplica(t, 'a', Limits{ReplyFrameBytes: 64 * mib, AllRepliesBytes: 64 * mib})
	dialRaw(t, a, clientName, clientLane, 1)
	must(t, next(t, a.opened).Send(make([]byte, 64*mib)))
	reader := startClient(t, testCluster, clientName, a.Peer)
	must(t, next(t, a.opened).Send(make([]byte, 17*mib)))
	wantErr(t, next(t, a.closed), ErrSlowClient)
	if got := next(t, reader.control); len(got.frame) != 17*mib {
		t.Fatalf("got %d bytes", len(got.frame))
	}
}

// holdBudget leaves a frame that takes the whole read budget in the handler.
func holdBudget(t *testing.T, frameTimeout time.Duration) (a *replica, large [][]byte) {
	t.Helper()
	const size = smallFrameBytes + 1
	a = startReplica(t, 'a', Limits{RequestFrameBytes: size, AllRequestsBytes: size, FrameTimeout: frameTimeout})
	large = [][]byte{make([]byte, size)}
	must(t, writeFrames(dialRaw(t, a, clientName, clientLane, 1), whole(large)))
	eventually(t, "the frame is read", func() bool { return a.ClientTotals().ReceivedBytes > 0 })
	return a, large
}

func TestLargeRequestsWaitForTheBudgetAndSmallOnesPass(t *testing.T) {
	a, large := holdBudget(t, time.Hour)
	held := a.ClientTotals().ReceivedBytes
	must(t, writeFrames(dialRaw(t, a, clientName, clientLane, 1), whole(large)))
	must(t, writeFrames(dialRaw(t, a, clientName, clientLane, 1), whole([][]byte{{1}})))
	eventually(t, "only the small frame is read", func() bool { return a.ClientTotals().ReceivedBytes == held+headerBytes+1 })
	for range 3 {
		next(t, a.requests)
	}
}

func TestTheWaitForTheBudgetEnds(t *testing.T) {
	a, large := holdBudget(t, 50*time.Millisecond)
	must(t, writeFrames(dialRaw(t, a, clientName, clientLane, 1), whole(large)))
	wantErr(t, next(t, a.closed), ErrOverloaded)
}
