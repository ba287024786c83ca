package etcdapi

import (
	"context"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
)

const (
	lockServiceName     = "v3lockpb.Lock"
	electionServiceName = "v3electionpb.Election"

	// A call waits for a whole commit, so it takes this many reused goroutines to keep
	// a busy server from growing a fresh stack for each one.
	streamWorkers = 512
	// Fixed windows spare the pings with which gRPC otherwise sizes them.
	streamWindow     = 1 << 20
	connectionWindow = 16 << 20
	socketBuffer     = 128 << 10
)

func (s *Server) newGRPCServer() *grpc.Server {
	server := grpc.NewServer(append(s.opts.Connections.grpcOptions(),
		grpc.NumStreamWorkers(streamWorkers),
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(connectionWindow),
		grpc.WriteBufferSize(socketBuffer),
		grpc.MaxRecvMsgSize(s.maxMessageBytes()),
		grpc.ChainUnaryInterceptor(s.meter.calls.countCall, s.interceptCall),
		grpc.ChainStreamInterceptor(s.meter.calls.countStream, s.interceptStream, s.guardStream),
		grpc.UnknownServiceHandler(func(any, grpc.ServerStream) error { return notServed("see `seemore --help`") }),
	)...)
	pb.RegisterKVServer(server, kvService{Server: s})
	pb.RegisterWatchServer(server, watchService{Server: s})
	pb.RegisterLeaseServer(server, leaseService{Server: s})
	pb.RegisterClusterServer(server, clusterService{Server: s})
	pb.RegisterMaintenanceServer(server, maintenanceService{Server: s})
	pb.RegisterAuthServer(server, authService{Server: s})
	healthpb.RegisterHealthServer(server, health.NewServer())
	server.RegisterService(&grpc.ServiceDesc{
		ServiceName: lockServiceName,
		Methods:     []grpc.MethodDesc{method("Lock", s.lock), method("Unlock", s.unlock)},
	}, nil)
	server.RegisterService(&grpc.ServiceDesc{
		ServiceName: electionServiceName,
		Methods: []grpc.MethodDesc{
			method("Campaign", s.campaign), method("Proclaim", s.proclaim), method("Leader", s.leader), method("Resign", s.resign),
		},
		Streams: []grpc.StreamDesc{{
			StreamName: "Observe", ServerStreams: true,
			Handler: func(_ any, client grpc.ServerStream) error { return s.observe(client) },
		}},
	}, nil)
	s.meter.calls.learn(server)
	return server
}

// method does for a unary call what generated code would.
func method[Request, Response any](name string, handle func(context.Context, *Request) (*Response, error)) grpc.MethodDesc {
	return grpc.MethodDesc{
		MethodName: name,
		Handler: func(_ any, ctx context.Context, decode func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
			request := new(Request)
			if err := decode(request); err != nil {
				return nil, err
			}
			fullName, _ := grpc.Method(ctx) // every call has one
			return intercept(ctx, request, &grpc.UnaryServerInfo{FullMethod: fullName}, func(ctx context.Context, _ any) (any, error) { return handle(ctx, request) })
		},
	}
}

// requiresLeader reports whether the client would rather fail than wait while there is no quorum.
func requiresLeader(ctx context.Context) bool {
	return slices.Contains(metadata.ValueFromIncomingContext(ctx, rpctypes.MetadataRequireLeaderKey), rpctypes.MetadataHasLeader)
}

func (s *Server) interceptCall(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	if s.quorum.lost.Load() && requiresLeader(ctx) {
		return nil, rpctypes.ErrGRPCNoLeader
	}
	ctx, err := s.guard(ctx)
	if err != nil {
		return nil, err
	}
	return handle(ctx, request)
}

func (s *Server) interceptStream(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	ctx, release := s.longCall(stream.Context())
	defer release()
	if ctx.Err() != nil {
		return endedError(ctx)
	}
	return handle(service, streamWithContext{stream, ctx})
}

type streamWithContext struct {
	grpc.ServerStream
	ctx context.Context
}

func (s streamWithContext) Context() context.Context { return s.ctx }

// longCall ends a call that could last for ever when the server stops, or if it asks for that, when the quorum is lost.
func (s *Server) longCall(ctx context.Context) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	forgetStop := context.AfterFunc(s.running, func() { cancel(rpctypes.ErrGRPCStopped) })
	forgetQuorum := func() {}
	if requiresLeader(ctx) {
		forgetQuorum = s.quorum.whenLost(func() { cancel(rpctypes.ErrGRPCNoLeader) })
	}
	return ctx, func() {
		forgetStop()
		forgetQuorum()
		cancel(nil)
	}
}
