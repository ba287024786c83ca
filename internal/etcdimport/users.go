package etcdimport

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/auth/keyring"
	"github.com/seemore-smr/seemore/internal/auth/login"
)

// Users are etcd's users and roles. Its API gives no passwords, and does not say who has none.
type Users struct {
	// State is nil if they could not be read, and Missing then says why.
	State   *auth.State
	Missing error
	// Trimmed names the roles that had invalid permissions, which are left out.
	Trimmed []string
}

// users reads all users and roles. It fails if they change meanwhile, since they have no history to read from.
func (s *Source) users(ctx context.Context) (Users, error) {
	client := pb.NewAuthClient(s.conn)
	roles, err := client.RoleList(ctx, &pb.AuthRoleListRequest{})
	switch {
	case status.Code(err) == codes.Unimplemented:
		return Users{Missing: errors.New("the server does not list them")}, nil
	case status.Code(err) == codes.PermissionDenied, errors.Is(err, rpctypes.ErrGRPCUserNotFound):
		return Users{Missing: errors.New("only a user with the root role may list them")}, nil
	case err != nil:
		return Users{}, err
	}
	// Before etcd 3.5 there is no status, and auth is on if it took a login.
	before, err := client.AuthStatus(ctx, &pb.AuthStatusRequest{})
	known := status.Code(err) != codes.Unimplemented
	if !known {
		before, err = &pb.AuthStatusResponse{Enabled: s.token != ""}, nil
	} else if err == nil {
		roles, err = client.RoleList(ctx, &pb.AuthRoleListRequest{})
	}
	if err != nil {
		return Users{}, err
	}
	users, err := readUsers(ctx, client, roles.Roles, auth.Settings{Enabled: before.Enabled, Revision: max(before.AuthRevision, 1)})
	if err != nil || !known {
		return users, err
	}
	after, err := client.AuthStatus(ctx, &pb.AuthStatusRequest{})
	if err == nil && (after.AuthRevision != before.AuthRevision || after.Enabled != before.Enabled) {
		err = errors.New("they were changed meanwhile: import again")
	}
	return users, err
}

func readUsers(ctx context.Context, client pb.AuthClient, roleNames []string, settings auth.Settings) (read Users, err error) {
	var roles []auth.Role
	for _, name := range roleNames {
		role := auth.Role{Name: name}
		// For the root role etcd shows a permission that it does not store.
		if name != auth.Root {
			answer, err := client.RoleGet(ctx, &pb.AuthRoleGetRequest{Role: name})
			if err != nil {
				return Users{}, fmt.Errorf("role %.80q: %w", name, err)
			}
			var invalid int
			if role.Permissions, invalid = permissionsOf(answer.Perm); invalid > 0 {
				read.Trimmed = append(read.Trimmed, name)
			}
		}
		roles = append(roles, role)
	}
	list, err := client.UserList(ctx, &pb.AuthUserListRequest{})
	if err != nil {
		return Users{}, err
	}
	var users []auth.User
	for _, name := range list.Users {
		answer, err := client.UserGet(ctx, &pb.AuthUserGetRequest{Name: name})
		if err != nil {
			return Users{}, fmt.Errorf("user %.80q: %w", name, err)
		}
		users = append(users, auth.User{Name: name, Roles: slices.Compact(slices.Sorted(slices.Values(answer.Roles)))})
	}
	if len(users)+len(roles) > 0 {
		settings.Revision = max(settings.Revision, 2) // at 1 a store has had none
	}
	read.State, err = auth.Assemble(settings, users, roles)
	return read, err
}

// permissionsOf joins the entries that etcd may have for one range. It leaves out, and counts,
// those that only older releases of etcd took, and those of an unknown kind.
func permissionsOf(granted []*authpb.Permission) (list []auth.Permission, invalid int) {
	for _, g := range granted {
		p := auth.Permission{Access: auth.Access(g.PermType), Key: string(g.Key), End: string(g.RangeEnd)}
		if !p.Valid() || p.Access < auth.Read || p.Access > auth.ReadWrite {
			invalid++
			continue
		}
		if i := slices.IndexFunc(list, func(q auth.Permission) bool { return q.Key == p.Key && q.End == p.End }); i < 0 {
			list = append(list, p)
		} else if list[i].Access != p.Access {
			list[i].Access = auth.ReadWrite
		}
	}
	slices.SortStableFunc(list, auth.ComparePermissions)
	return list, invalid
}

// SetPassword gives a user its password in the cluster that is being seeded, of which holder is a private replica.
func (u *Users) SetPassword(members cluster.Config, holder keyring.Holder, user, password string) error {
	// Older releases of etcd took longer passwords, and ignored the rest.
	hash, err := bcrypt.GenerateFromPassword([]byte(password[:min(len(password), login.MaxPasswordBytes)]), login.DefaultCost)
	if err != nil {
		return err
	}
	return holder.SetPassword(context.Background(), &draft{u, members}, user, hash)
}

// A draft is the users of a cluster that does not run yet, as a keyring.Store.
type draft struct {
	*Users
	members cluster.Config
}

func (d *draft) Settings(context.Context) (auth.Settings, error) { return d.State.Settings, nil }
func (d *draft) Membership() cluster.Config                      { return d.members }

func (d *draft) Change(_ context.Context, change auth.Change) error {
	next, err := d.State.Apply(change)
	if err == nil {
		d.State = next
	}
	return err
}
