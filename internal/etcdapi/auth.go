package etcdapi

import (
	"context"
	"errors"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// Clients match on these codes and texts, and log in again after some of them.
var authErrors = map[auth.Error]error{
	auth.ErrPermissionDenied:     rpctypes.ErrGRPCPermissionDenied,
	auth.ErrUnboundKey:           rpctypes.ErrGRPCPermissionDenied,
	auth.ErrRevoked:              ownError(codes.PermissionDenied, auth.ErrRevoked),
	auth.ErrStaleEpoch:           ownError(codes.Unavailable, auth.ErrStaleEpoch),
	auth.ErrUserEmpty:            rpctypes.ErrGRPCUserEmpty,
	auth.ErrInvalidToken:         rpctypes.ErrGRPCInvalidAuthToken,
	auth.ErrNoRootUser:           rpctypes.ErrGRPCRootUserNotExist,
	auth.ErrNoRootRole:           rpctypes.ErrGRPCRootRoleNotExist,
	auth.ErrUserExists:           rpctypes.ErrGRPCUserAlreadyExist,
	auth.ErrUserNotFound:         rpctypes.ErrGRPCUserNotFound,
	auth.ErrRoleEmpty:            rpctypes.ErrGRPCRoleEmpty,
	auth.ErrRoleExists:           rpctypes.ErrGRPCRoleAlreadyExist,
	auth.ErrRoleNotFound:         rpctypes.ErrGRPCRoleNotFound,
	auth.ErrRoleNotGranted:       rpctypes.ErrGRPCRoleNotGranted,
	auth.ErrPermissionNotGranted: rpctypes.ErrGRPCPermissionNotGranted,
	auth.ErrInvalidChange:        rpctypes.ErrGRPCInvalidAuthMgmt,
	auth.ErrTooLarge:             ownError(codes.ResourceExhausted, auth.ErrTooLarge),
}

var errAuthNeedsUpgrade = notServed("users and roles need a newer cluster format: run `seemore upgrade` first")

// authService serves etcd's Auth service. The calls that handle passwords are in passwords.go.
type authService struct {
	pb.UnsafeAuthServer
	*Server
}

// changeAuth orders a change of the users and roles.
func (s *Server) changeAuth(ctx context.Context, change auth.Change) (*pb.ResponseHeader, error) {
	if err := s.checkAuthFormat(ctx); err != nil {
		return s.withoutAuth(change, err)
	}
	result, err := s.write(ctx, &mvcc.ChangeAuth{Change: change})
	return s.header(result.Revision), err
}

func (s *Server) checkAuthFormat(ctx context.Context) error {
	if s.members().Format >= cluster.Format2 {
		return nil
	}
	// The upgrade may have returned before this replica heard of it.
	if err := s.barrier(ctx); err != nil || s.members().Format >= cluster.Format2 {
		return err
	}
	return errAuthNeedsUpgrade
}

// withoutAuth answers a change before the upgrade, as a store would that has no users and roles.
func (s *Server) withoutAuth(change auth.Change, refusal error) (*pb.ResponseHeader, error) {
	if !errors.Is(refusal, errAuthNeedsUpgrade) || change.Action == auth.Enable || change.Action == auth.AddUser || change.Action == auth.AddRole {
		return nil, refusal
	}
	_, err := auth.New().Apply(change)
	return s.currentHeader(), storeError(err)
}

// readAuth returns the current users and roles to a caller who passes a rule in them.
func (s *Server) readAuth(ctx context.Context, check rule) (*auth.State, error) {
	if err := s.barrier(ctx); err != nil {
		return nil, err
	}
	state, _ := s.store.Auth()
	return state, judge(ctx, state, check)
}

func (s authService) AuthStatus(ctx context.Context, _ *pb.AuthStatusRequest) (*pb.AuthStatusResponse, error) {
	state, err := s.readAuth(ctx, validToken)
	if err != nil {
		return nil, err
	}
	return &pb.AuthStatusResponse{Header: s.currentHeader(), Enabled: state.Enabled, AuthRevision: state.Revision}, nil
}

func (s authService) UserList(ctx context.Context, _ *pb.AuthUserListRequest) (*pb.AuthUserListResponse, error) {
	state, err := s.readAuth(ctx, rootOnly)
	if err != nil {
		return nil, err
	}
	return &pb.AuthUserListResponse{Header: s.currentHeader(), Users: state.UserNames()}, nil
}

func (s authService) RoleList(ctx context.Context, _ *pb.AuthRoleListRequest) (*pb.AuthRoleListResponse, error) {
	state, err := s.readAuth(ctx, rootOnly)
	if err != nil {
		return nil, err
	}
	return &pb.AuthRoleListResponse{Header: s.currentHeader(), Roles: state.RoleNames()}, nil
}

func (s authService) UserGet(ctx context.Context, r *pb.AuthUserGetRequest) (*pb.AuthUserGetResponse, error) {
	state, err := s.readAuth(ctx, func(rights auth.Rights) error { return rights.SeeUser(r.Name) })
	if err != nil {
		return nil, err
	}
	user := state.User(r.Name)
	if user == nil {
		return nil, rpctypes.ErrGRPCUserNotFound
	}
	return &pb.AuthUserGetResponse{Header: s.currentHeader(), Roles: user.Roles}, nil
}

func (s authService) RoleGet(ctx context.Context, r *pb.AuthRoleGetRequest) (*pb.AuthRoleGetResponse, error) {
	state, err := s.readAuth(ctx, func(rights auth.Rights) error { return rights.SeeRole(r.Role) })
	if err != nil {
		return nil, err
	}
	role := state.Role(r.Role)
	if role == nil {
		return nil, rpctypes.ErrGRPCRoleNotFound
	}
	permissions := role.Permissions
	if role.Name == auth.Root {
		permissions = []auth.Permission{{Access: auth.ReadWrite, End: "\x00"}}
	}
	response := &pb.AuthRoleGetResponse{Header: s.currentHeader()}
	for _, p := range permissions {
		response.Perm = append(response.Perm, &authpb.Permission{PermType: authpb.Permission_Type(p.Access), Key: []byte(p.Key), RangeEnd: []byte(p.End)})
	}
	return response, nil
}

// gRPC sends no response beside an error, so the calls below need not drop theirs.

func (s authService) AuthEnable(ctx context.Context, _ *pb.AuthEnableRequest) (*pb.AuthEnableResponse, error) {
	header, err := s.changeAuth(ctx, auth.Change{Action: auth.Enable})
	return &pb.AuthEnableResponse{Header: header}, err
}

func (s authService) AuthDisable(ctx context.Context, _ *pb.AuthDisableRequest) (*pb.AuthDisableResponse, error) {
	header, err := s.changeAuth(ctx, auth.Change{Action: auth.Disable})
	return &pb.AuthDisableResponse{Header: header}, err
}

func (s authService) UserDelete(ctx context.Context, r *pb.AuthUserDeleteRequest) (*pb.AuthUserDeleteResponse, error) {
	header, err := s.changeAuth(ctx, auth.Change{Action: auth.DeleteUser, User: r.Name})
	return &pb.AuthUserDeleteResponse{Header: header}, err
}

func (s authService) UserGrantRole(ctx context.Context, r *pb.AuthUserGrantRoleRequest) (*pb.AuthUserGrantRoleResponse, error) {
	header, err := s.changeAuth(ctx, auth.Change{Action: auth.GrantRole, User: r.User, Role: r.Role})
	return &pb.AuthUserGrantRoleResponse{Header: header}, err
}

func (s authService) UserRevokeRole(ctx context.Context, r *pb.AuthUserRevokeRoleRequest) (*pb.AuthUserRevokeRoleResponse, error) {
	header, err := s.changeAuth(ctx, auth.Change{Action: auth.RevokeRole, User: r.Name, Role: r.Role})
	return &pb.AuthUserRevokeRoleResponse{Header: header}, err
}

func (s authService) RoleAdd(ctx context.Context, r *pb.AuthRoleAddRequest) (*pb.AuthRoleAddResponse, error) {
	header, err := s.changeAuth(ctx, auth.Change{Action: auth.AddRole, Role: r.Name})
	return &pb.AuthRoleAddResponse{Header: header}, err
}

func (s authService) RoleDelete(ctx context.Context, r *pb.AuthRoleDeleteRequest) (*pb.AuthRoleDeleteResponse, error) {
	header, err := s.changeAuth(ctx, auth.Change{Action: auth.DeleteRole, Role: r.Role})
	return &pb.AuthRoleDeleteResponse{Header: header}, err
}

func (s authService) RoleGrantPermission(ctx context.Context, r *pb.AuthRoleGrantPermissionRequest) (*pb.AuthRoleGrantPermissionResponse, error) {
	if r.Perm == nil {
		return nil, rpctypes.ErrGRPCPermissionNotGiven
	}
	permission := auth.Permission{Access: auth.Access(r.Perm.PermType), Key: string(r.Perm.Key), End: string(r.Perm.RangeEnd)}
	header, err := s.changeAuth(ctx, auth.Change{Action: auth.GrantPermission, Role: r.Name, Permission: permission})
	return &pb.AuthRoleGrantPermissionResponse{Header: header}, err
}

func (s authService) RoleRevokePermission(ctx context.Context, r *pb.AuthRoleRevokePermissionRequest) (*pb.AuthRoleRevokePermissionResponse, error) {
	permission := auth.Permission{Key: string(r.Key), End: string(r.RangeEnd)}
	header, err := s.changeAuth(ctx, auth.Change{Action: auth.RevokePermission, Role: r.Role, Permission: permission})
	return &pb.AuthRoleRevokePermissionResponse{Header: header}, err
}
