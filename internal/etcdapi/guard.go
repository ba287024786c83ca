package etcdapi

import (
	"context"
	"strings"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/auth/login"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// Every call is guarded in two places. Here, at its start, it gets an identity, which travels in
// its context, and must pass its method's rule. Then the store judges each read and write of the
// call by that identity, at the moment that it runs: for a write, at its place in the log.

// A rule is what a call must pass before its handler runs. Nil asks for nothing.
type rule func(auth.Rights) error

var (
	// anybody is for calls that reveal nothing, or that log in.
	anybody rule
	// byKeys leaves the decision to the store, or to a handler that asks it.
	byKeys rule
	// validToken takes a call without a token, but tells a client whose token has ended.
	validToken rule = func(auth.Rights) error { return nil }
	anyUser    rule = auth.Rights.Named
	rootOnly   rule = auth.Rights.Admin
)

// rules has etcd's rule for each method. One that is missing is for root only.
var rules = map[string]rule{
	pb.KV_Range_FullMethodName:       byKeys,
	pb.KV_RangeStream_FullMethodName: byKeys,
	pb.KV_Put_FullMethodName:         byKeys,
	pb.KV_DeleteRange_FullMethodName: byKeys,
	pb.KV_Txn_FullMethodName:         byKeys,
	pb.KV_Compact_FullMethodName:     rootOnly,
	pb.Watch_Watch_FullMethodName:    byKeys,

	pb.Lease_LeaseGrant_FullMethodName:      anyUser,
	pb.Lease_LeaseRevoke_FullMethodName:     anyUser,
	pb.Lease_LeaseKeepAlive_FullMethodName:  byKeys,
	pb.Lease_LeaseTimeToLive_FullMethodName: anyUser,
	pb.Lease_LeaseLeases_FullMethodName:     anyUser,

	"/" + lockServiceName + "/Lock":         anyUser,
	"/" + lockServiceName + "/Unlock":       anyUser,
	"/" + electionServiceName + "/Campaign": anyUser,
	"/" + electionServiceName + "/Proclaim": anyUser,
	"/" + electionServiceName + "/Leader":   anyUser,
	"/" + electionServiceName + "/Observe":  anyUser,
	"/" + electionServiceName + "/Resign":   anyUser,

	pb.Cluster_MemberList_FullMethodName:    anyUser,
	pb.Cluster_MemberAdd_FullMethodName:     rootOnly,
	pb.Cluster_MemberRemove_FullMethodName:  rootOnly,
	pb.Cluster_MemberUpdate_FullMethodName:  rootOnly,
	pb.Cluster_MemberPromote_FullMethodName: rootOnly,

	pb.Maintenance_Status_FullMethodName:     anyUser,
	pb.Maintenance_Alarm_FullMethodName:      anyUser, // to list them; the handler asks more for a change
	pb.Maintenance_Defragment_FullMethodName: rootOnly,
	pb.Maintenance_Hash_FullMethodName:       rootOnly,
	pb.Maintenance_HashKV_FullMethodName:     rootOnly,
	pb.Maintenance_Snapshot_FullMethodName:   rootOnly,
	pb.Maintenance_MoveLeader_FullMethodName: rootOnly,
	pb.Maintenance_Downgrade_FullMethodName:  rootOnly,

	pb.Auth_Authenticate_FullMethodName:         anybody,
	pb.Auth_AuthStatus_FullMethodName:           validToken,
	pb.Auth_UserGet_FullMethodName:              anyUser, // its own
	pb.Auth_RoleGet_FullMethodName:              anyUser, // its own
	pb.Auth_AuthEnable_FullMethodName:           rootOnly,
	pb.Auth_AuthDisable_FullMethodName:          rootOnly,
	pb.Auth_UserAdd_FullMethodName:              rootOnly,
	pb.Auth_UserList_FullMethodName:             rootOnly,
	pb.Auth_UserDelete_FullMethodName:           rootOnly,
	pb.Auth_UserChangePassword_FullMethodName:   rootOnly,
	pb.Auth_UserGrantRole_FullMethodName:        rootOnly,
	pb.Auth_UserRevokeRole_FullMethodName:       rootOnly,
	pb.Auth_RoleAdd_FullMethodName:              rootOnly,
	pb.Auth_RoleList_FullMethodName:             rootOnly,
	pb.Auth_RoleDelete_FullMethodName:           rootOnly,
	pb.Auth_RoleGrantPermission_FullMethodName:  rootOnly,
	pb.Auth_RoleRevokePermission_FullMethodName: rootOnly,

	healthpb.Health_Check_FullMethodName: anybody,
	healthpb.Health_List_FullMethodName:  anybody,
	healthpb.Health_Watch_FullMethodName: anybody,
}

// A caller is who makes a call, and from where.
type caller struct {
	auth.Identity
	address string
	// epoch is the membership on which the identity rests, or 0 if it needs none.
	epoch uint64

	// The rest is what the identity is worked out from.
	server   *Server
	from     *origin
	hasToken bool
	token    login.Claim
}

// identify works out who the caller is in a membership.
func (c *caller) identify(members *cluster.Config) {
	if c.hasToken || c.from.cert != nil {
		c.epoch = members.Epoch
	}
	switch certified := c.server.clients.identify(c.from, members); {
	case certified.Proof == auth.Revoked:
		c.Identity = certified
	case c.hasToken:
		c.Identity = c.token.In(members)
	case c.server.opts.Auth.CertificateUsers:
		c.Identity = certified
	}
}

type callerKey struct{}

// callerOf returns the caller as the replica's membership has it now, which may have changed since
// the call began. A context that has no caller is nobody's.
func callerOf(ctx context.Context) (c caller) {
	if first, ok := ctx.Value(callerKey{}).(*caller); ok {
		c = *first
	}
	if c.epoch != 0 {
		if members := c.server.members(); members.Epoch != c.epoch {
			c.identify(members)
		}
	}
	return c
}

// asServer returns a context for what the server does on its own account.
func asServer(ctx context.Context) context.Context {
	return context.WithValue(ctx, callerKey{}, &caller{Identity: auth.Trusted})
}

func (s *Server) guardStream(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	ctx, err := s.guard(stream.Context())
	if err != nil {
		return err
	}
	return handle(service, streamWithContext{stream, ctx})
}

// guard returns a call's context with its caller, or why the call may not begin.
func (s *Server) guard(ctx context.Context) (context.Context, error) {
	members, from := s.members(), s.clients.of(ctx)
	if from == nil {
		return nil, status.FromContextError(context.Canceled).Err()
	}
	c := &caller{address: from.address, server: s, from: from}
	if token, given := tokenOf(ctx); given {
		c.hasToken, c.token = true, s.tokens.Read(token, members)
	}
	if c.identify(members); c.Proof == auth.Revoked {
		return nil, storeError(auth.ErrRevoked)
	}
	if state, _ := s.store.Auth(); c.Login > state.Revision {
		// The token is from a replica that is further on, and its user may not be here yet.
		if err := s.barrier(ctx); err != nil {
			return nil, err
		}
	}
	ctx = context.WithValue(ctx, callerKey{}, c)
	method, _ := grpc.Method(ctx)
	check, listed := rules[method]
	if !listed {
		check = rootOnly
	}
	if check == nil {
		return ctx, nil
	}
	return ctx, s.require(ctx, check)
}

func tokenOf(ctx context.Context) (token string, given bool) {
	for _, key := range [...]string{rpctypes.TokenFieldNameGRPC, rpctypes.TokenFieldNameSwagger} {
		if values := metadata.ValueFromIncomingContext(ctx, key); len(values) > 0 {
			return strings.TrimPrefix(values[0], "Bearer "), true
		}
	}
	return "", false
}

// members returns the replica's membership, which must not be changed. It takes no lock.
func (s *Server) members() *cluster.Config {
	epochs := s.replica.Epochs()
	return &epochs[len(epochs)-1].Config
}

// judge applies a rule to the caller's rights in a state.
func judge(ctx context.Context, state *auth.State, check rule) error {
	rights, err := state.RightsOf(callerOf(ctx).Identity)
	if err == nil {
		err = check(rights)
	}
	return storeError(err)
}

// require applies a rule to the caller's rights on this replica.
func (s *Server) require(ctx context.Context, check rule) error {
	return s.confirmRefusal(ctx, func() error {
		state, _ := s.store.Auth()
		return judge(ctx, state, check)
	})
}

// confirmRefusal does not refuse from a stale state, if that can be helped: the right may just
// have been granted through another replica.
func (s *Server) confirmRefusal(ctx context.Context, check func() error) error {
	err := check()
	if err == nil || s.quorum.lost.Load() {
		return err
	}
	bounded, cancel := context.WithTimeout(ctx, s.quorum.timeout)
	defer cancel()
	_ = s.barrier(bounded) // without a quorum, the state here is the best that there is
	return check()
}

// encodeFor returns an operation as it goes into the log, and how many of its bytes name the caller.
func (s *Server) encodeFor(ctx context.Context, op mvcc.Op) (encoded []byte, envelope int, err error) {
	c := callerOf(ctx)
	state, _ := s.store.Auth()
	if rights, err := state.RightsOf(c.Identity); err != nil || rights.Known() != nil {
		// The log would refuse it too, but strangers must not be able to fill that.
		if err := s.confirmRefusal(ctx, func() error { return storeError(s.store.Admit(c.Identity, op)) }); err != nil {
			return nil, 0, err
		}
	}
	if s.members().Format < cluster.Format2 {
		return mvcc.Encode(op), 0, nil
	}
	as := &mvcc.As{Identity: c.Identity, Epoch: c.epoch, Op: op}
	return mvcc.Encode(as), as.Overhead(), nil
}

// mayRead is the rule for the keys of a span.
func mayRead(span mvcc.Span) rule {
	return func(r auth.Rights) error { return mvcc.CheckSpan(r, auth.Read, span) }
}
