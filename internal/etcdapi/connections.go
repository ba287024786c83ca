package etcdapi

import (
	"cmp"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"
)

// Connections has etcd's settings for its clients' connections. Zero values stand for the defaults.
type Connections struct {
	MaxConcurrentStreams uint32
	// KeepaliveMinTime is the shortest time between pings that a client is allowed. The server pings after
	// KeepaliveInterval of silence, and hangs up after KeepaliveTimeout more.
	KeepaliveMinTime, KeepaliveInterval, KeepaliveTimeout time.Duration
	// NoGateway turns JSON off.
	NoGateway bool
	// Origins are those of the web pages that may call, or "*".
	Origins []string
	// Hosts, if there are any, are the only names under which HTTP without TLS is answered, or "*".
	Hosts []string
}

// DefaultKeepaliveMinTime is etcd's.
const DefaultKeepaliveMinTime = 5 * time.Second

func (c Connections) grpcOptions() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.MaxConcurrentStreams(c.MaxConcurrentStreams),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{
			MinTime: cmp.Or(c.KeepaliveMinTime, DefaultKeepaliveMinTime), PermitWithoutStream: true,
		}),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: c.KeepaliveInterval, Timeout: c.KeepaliveTimeout}),
	}
}
