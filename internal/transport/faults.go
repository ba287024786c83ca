package transport

import (
	"context"
	"net"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
)

// Faults lets a test stand between a replica and its network. A Config.Listener that implements
// it is used so, which keeps it out of the library's options.
type Faults interface {
	// Dial makes the replica's outgoing connections.
	Dial(ctx context.Context, address string) (net.Conn, error)
	// Rewrite returns the frame to send in place of one, which it must not change.
	Rewrite(to cluster.PublicKey, frame []byte) []byte
}

func (h *host) connect(ctx context.Context, address string) (net.Conn, error) {
	if h.faults != nil {
		return h.faults.Dial(ctx, address)
	}
	dialer := net.Dialer{KeepAlive: -1} // newSocket sets its own
	return dialer.DialContext(ctx, "tcp", address)
}

func (h *host) outgoing(to cluster.PublicKey, frame parts) parts {
	if h.faults != nil {
		return parts{head: h.faults.Rewrite(to, slices.Concat(frame.head, frame.tail))}
	}
	return frame
}
