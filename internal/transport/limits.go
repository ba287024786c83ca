package transport

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// Limits bounds what the other side can cost. A zero field takes the default in
// brackets. Frame limits must be alike on both sides. An empty queue accepts
// one frame of any permitted size.
type Limits struct {
	ControlFrameBytes int // largest frame on the control lane [16 MiB]
	BulkFrameBytes    int // largest frame on the bulk lane [16 MiB]
	RequestFrameBytes int // largest frame from a client [4 MiB]
	ReplyFrameBytes   int // largest frame to a client [17 MiB]

	ControlQueueBytes int // waiting for one peer's control lane [32 MiB]
	BulkQueueBytes    int // waiting for one peer's bulk lane [4 MiB]
	RequestQueueBytes int // waiting in a client for one replica [16 MiB]
	ReplyQueueBytes   int // waiting in a replica for one client [64 MiB]
	QueueFrames       int // frames in any one queue [16,384]

	AllRepliesBytes  int // waiting in a replica for all clients together [128 MiB]
	AllRequestsBytes int // frames over 8 KiB being read from clients or handled [64 MiB]
	Clients          int // client connections; operators may use 16 more [4,096]
	Handshakes       int // inbound handshakes at once [512]

	HandshakeTimeout time.Duration // to connect and exchange hellos [5 s]
	FrameTimeout     time.Duration // to receive the rest of a started frame, or 64 KiB of a replica's [30 s]
	WriteTimeout     time.Duration // for one write, and for TCP to go unanswered [15 s]
}

// WithDefaults returns l with each zero field set to its default.
func (l Limits) WithDefaults() Limits {
	return Limits{
		ControlFrameBytes: cmp.Or(l.ControlFrameBytes, 16*mib),
		BulkFrameBytes:    cmp.Or(l.BulkFrameBytes, 16*mib),
		RequestFrameBytes: cmp.Or(l.RequestFrameBytes, 4*mib),
		ReplyFrameBytes:   cmp.Or(l.ReplyFrameBytes, 17*mib),
		ControlQueueBytes: cmp.Or(l.ControlQueueBytes, 32*mib),
		BulkQueueBytes:    cmp.Or(l.BulkQueueBytes, 4*mib),
		RequestQueueBytes: cmp.Or(l.RequestQueueBytes, 16*mib),
		ReplyQueueBytes:   cmp.Or(l.ReplyQueueBytes, 64*mib),
		QueueFrames:       cmp.Or(l.QueueFrames, 16384),
		AllRepliesBytes:   cmp.Or(l.AllRepliesBytes, 128*mib),
		AllRequestsBytes:  cmp.Or(l.AllRequestsBytes, 64*mib),
		Clients:           cmp.Or(l.Clients, 4096),
		Handshakes:        cmp.Or(l.Handshakes, 512),
		HandshakeTimeout:  cmp.Or(l.HandshakeTimeout, 5*time.Second),
		FrameTimeout:      cmp.Or(l.FrameTimeout, 30*time.Second),
		WriteTimeout:      cmp.Or(l.WriteTimeout, 15*time.Second),
	}
}

func (l Limits) validate() error {
	smallest := min(l.ControlFrameBytes, l.BulkFrameBytes, l.RequestFrameBytes, l.ReplyFrameBytes,
		l.ControlQueueBytes, l.BulkQueueBytes, l.RequestQueueBytes, l.ReplyQueueBytes, l.QueueFrames,
		l.AllRepliesBytes, l.AllRequestsBytes, l.Clients, l.Handshakes)
	switch {
	case smallest < 0 || min(l.HandshakeTimeout, l.FrameTimeout, l.WriteTimeout) < 0:
		return errors.New("a transport limit is negative")
	case max(l.ControlFrameBytes, l.BulkFrameBytes, l.RequestFrameBytes, l.ReplyFrameBytes) > math.MaxInt32:
		return errors.New("a frame limit is 2 GiB or more")
	case l.AllRequestsBytes < l.RequestFrameBytes:
		return fmt.Errorf("AllRequestsBytes (%d) cannot hold one request frame (%d)", l.AllRequestsBytes, l.RequestFrameBytes)
	case l.AllRepliesBytes < l.ReplyFrameBytes:
		return fmt.Errorf("AllRepliesBytes (%d) cannot hold one reply frame (%d)", l.AllRepliesBytes, l.ReplyFrameBytes)
	}
	return nil
}

// connLimits is the part of Limits that binds one end of one connection.
type connLimits struct {
	readBytes, writeBytes   int
	queueBytes, queueFrames int
}

// forLane gives the limits of a link; on the client lane, the client's end.
func (l Limits) forLane(lane Lane) connLimits {
	switch lane {
	case Control:
		return connLimits{l.ControlFrameBytes, l.ControlFrameBytes, l.ControlQueueBytes, l.QueueFrames}
	case Bulk:
		return connLimits{l.BulkFrameBytes, l.BulkFrameBytes, l.BulkQueueBytes, l.QueueFrames}
	default:
		return connLimits{l.ReplyFrameBytes, l.RequestFrameBytes, l.RequestQueueBytes, l.QueueFrames}
	}
}

// forClientConn gives the limits of a replica's end of a client connection.
func (l Limits) forClientConn() connLimits {
	return connLimits{l.RequestFrameBytes, l.ReplyFrameBytes, l.ReplyQueueBytes, l.QueueFrames}
}
