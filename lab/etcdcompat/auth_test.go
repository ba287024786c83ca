package etcdcompat

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/seemoretest"
)

// An authDuel is a duel in which the calls come from several users, and from nobody.
type authDuel struct {
	*duel
	// tokens has each user's latest, from us and from etcd. They may have ended.
	tokens    map[string][2]string
	passwords map[string]string
	// guesses counts wrong logins, which must stay under our limit.
	guesses map[string]int
	// outcomes counts the errors of calls by others than root while auth is on. Success is the empty one.
	outcomes map[string]int
}

const (
	nobody   = "nobody"
	forger   = "forger"
	maxWrong = 8
)

func TestSameAuthAsEtcd(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+2**seeds; seed++ {
		options := seemoretest.Options{Mode: cluster.Lion + cluster.Mode(seed%3), Sealed: seed%2 == 1}
		t.Run(fmt.Sprintf("seed %d in %v, sealed %v", seed, options.Mode, options.Sealed), func(t *testing.T) {
			// Whether etcd lets a user ask for an empty range depends on the shape of its tree of permissions.
			requests := &generator{Rand: rand.New(rand.NewPCG(seed, 1)), revision: 1, noEmptyRanges: true}
			ours, etcd := &side{conn: dial(t, startClusterWith(t, options).addresses[seed/2%2])}, &side{conn: dial(t, startEtcd(t))}
			d := &authDuel{
				duel:   &duel{generator: requests, t: t, ours: ours, etcd: etcd},
				tokens: map[string][2]string{forger: {"forged.1", "forged.1"}}, passwords: map[string]string{},
				guesses: map[string]int{}, outcomes: map[string]int{},
			}
			d.begin()
			for range *calls * 2 / 3 {
				d.step()
			}
			t.Logf("with auth on, %d calls by plain users were done, and %d denied", d.outcomes[""], d.outcomes["etcdserver: permission denied"])
			for _, outcome := range []string{"", "etcdserver: permission denied", "etcdserver: invalid auth token", "etcdserver: user name is empty"} {
				if d.outcomes[outcome] == 0 {
					t.Errorf("no call by a plain user had the outcome %q", outcome)
				}
			}
		})
	}
}

func (d *authDuel) user() string { return pick(d.generator, "root", "ann", "ann", "bob", "bob", "cy") }
func (d *authDuel) role() string {
	return pick(d.generator, "root", "x", "x", "x", "y", "y", "y", "z", "z")
}

// begin gives the users something to do, which the random changes would take long to.
func (d *authDuel) begin() {
	for user, role := range map[string]string{"ann": "x", "bob": "y"} {
		d.both(pb.Auth_UserAdd_FullMethodName, &pb.AuthUserAddRequest{Name: user, Password: "first"}, &pb.AuthUserAddResponse{})
		d.both(pb.Auth_RoleAdd_FullMethodName, &pb.AuthRoleAddRequest{Name: role}, &pb.AuthRoleAddResponse{})
		d.both(pb.Auth_UserGrantRole_FullMethodName, &pb.AuthUserGrantRoleRequest{User: user, Role: role}, &pb.AuthUserGrantRoleResponse{})
		d.passwords[user] = "first"
	}
	for range 5 {
		d.grant("x")
		d.grant("y")
	}
}

// as makes the calls that follow carry a user's token.
func (d *authDuel) as(user string) {
	d.ours.token, d.etcd.token = d.tokens[user][0], d.tokens[user][1]
}

func (d *authDuel) step() {
	caller := pick(d.generator, d.user(), d.user(), d.user(), d.user(), d.user(), d.user(), nobody, forger)
	switch n := d.IntN(100); {
	case n < 12:
		d.login(d.user())
	case n < 34:
		d.asRoot()
		d.manage()
	case n < 40:
		d.as(caller)
		d.manage()
	default:
		enabled := d.enabled()
		d.as(caller)
		if d.use(); enabled && caller != "root" {
			d.outcomes[status.Convert(d.lastErr).Message()]++
		}
		if errors.Is(d.lastErr, rpctypes.ErrGRPCInvalidAuthToken) && caller != forger {
			d.login(caller)
		}
	}
}

func (d *authDuel) enabled() bool {
	return ok(pb.NewAuthClient(d.etcd.conn).AuthStatus(d.t.Context(), &pb.AuthStatusRequest{})).Enabled
}

// asRoot mends what keeps root from turning auth on, and logs it in.
func (d *authDuel) asRoot() {
	if d.as(nobody); !d.enabled() && d.one(2) {
		d.both(pb.Auth_UserAdd_FullMethodName, &pb.AuthUserAddRequest{Name: "root"}, &pb.AuthUserAddResponse{})
		d.setPassword("root")
		d.both(pb.Auth_UserGrantRole_FullMethodName, &pb.AuthUserGrantRoleRequest{User: "root", Role: "root"}, &pb.AuthUserGrantRoleResponse{})
		d.both(pb.Auth_AuthEnable_FullMethodName, &pb.AuthEnableRequest{}, &pb.AuthEnableResponse{})
	}
	d.authenticate("root", d.passwords["root"])
	d.as("root")
}

func (d *authDuel) login(user string) {
	d.as(pick(d.generator, user, nobody, forger))
	if password, known := d.passwords[user]; known && !d.one(8) {
		d.authenticate(user, password)
		return
	}
	// Names that are no user's share one limit.
	if d.guesses[user] < maxWrong && (d.guesses[""] < maxWrong || d.passwords[user] != "") {
		if d.guesses[user]++; d.passwords[user] == "" {
			d.guesses[""]++
		}
		d.authenticate(user, "wrong")
	}
}

func (d *authDuel) authenticate(user, password string) {
	request := &pb.AuthenticateRequest{Name: user, Password: password}
	var ours, theirs pb.AuthenticateResponse
	ourErr := d.ours.call(d.t, pb.Auth_Authenticate_FullMethodName, request, &ours)
	theirErr := d.etcd.call(d.t, pb.Auth_Authenticate_FullMethodName, request, &theirs)
	d.same(request, status.Convert(ourErr).Proto(), status.Convert(theirErr).Proto())
	if d.same(request, ours.Header, theirs.Header); ourErr == nil {
		d.tokens[user] = [2]string{ours.Token, theirs.Token}
	}
}

func (d *authDuel) setPassword(user string) {
	password := fmt.Sprint("password ", d.IntN(3))
	request := &pb.AuthUserChangePasswordRequest{Name: user, Password: password}
	switch d.IntN(12) {
	case 0, 1:
		request.Password, request.HashedPassword = "", base64Hash(password, bcrypt.MinCost)
	case 2:
		if user != "root" {
			request.Password, request.HashedPassword = "", "not base64"
		}
	}
	if d.both(pb.Auth_UserChangePassword_FullMethodName, request, &pb.AuthUserChangePasswordResponse{}); d.lastErr == nil {
		d.passwords[user] = password
	}
}

func base64Hash(password string, cost int) string {
	return base64.StdEncoding.EncodeToString(ok(bcrypt.GenerateFromPassword([]byte(password), cost)))
}

func (d *authDuel) manage() {
	user, role := d.user(), d.role()
	switch n := d.IntN(100); {
	case n < 14:
		request := &pb.AuthUserAddRequest{Name: user, Password: "first", Options: &authpb.UserAddOptions{NoPassword: user == "cy" && d.one(2)}}
		if d.one(15) {
			request.Name = ""
		}
		if d.both(pb.Auth_UserAdd_FullMethodName, request, &pb.AuthUserAddResponse{}); d.lastErr == nil {
			d.passwords[user] = request.Password
		}
	case n < 16:
		if d.both(pb.Auth_UserDelete_FullMethodName, &pb.AuthUserDeleteRequest{Name: user}, &pb.AuthUserDeleteResponse{}); d.lastErr == nil {
			delete(d.passwords, user)
		}
	case n < 20:
		d.setPassword(user)
	case n < 34:
		d.both(pb.Auth_UserGrantRole_FullMethodName, &pb.AuthUserGrantRoleRequest{User: user, Role: pick(d.generator, role, "x", "y")}, &pb.AuthUserGrantRoleResponse{})
	case n < 39:
		d.both(pb.Auth_UserRevokeRole_FullMethodName, &pb.AuthUserRevokeRoleRequest{Name: user, Role: pick(d.generator, role, "root")}, &pb.AuthUserRevokeRoleResponse{})
	case n < 49:
		d.both(pb.Auth_RoleAdd_FullMethodName, &pb.AuthRoleAddRequest{Name: pick(d.generator, role, role, role, "")}, &pb.AuthRoleAddResponse{})
	case n < 51:
		d.both(pb.Auth_RoleDelete_FullMethodName, &pb.AuthRoleDeleteRequest{Role: role}, &pb.AuthRoleDeleteResponse{})
	case n < 78:
		d.grant(role)
	case n < 84:
		request := &pb.AuthRoleRevokePermissionRequest{Role: role, Key: d.key(), RangeEnd: d.end()}
		if held := d.permissions(role); len(held) > 0 && !d.one(4) {
			p := pick(d.generator, held...)
			request.Key, request.RangeEnd = p.Key, p.RangeEnd
		}
		d.both(pb.Auth_RoleRevokePermission_FullMethodName, request, &pb.AuthRoleRevokePermissionResponse{})
	case n < 88:
		d.both(pb.Auth_UserGet_FullMethodName, &pb.AuthUserGetRequest{Name: user}, &pb.AuthUserGetResponse{})
	case n < 93:
		d.both(pb.Auth_RoleGet_FullMethodName, &pb.AuthRoleGetRequest{Role: role}, &pb.AuthRoleGetResponse{})
	case n < 95:
		d.both(pb.Auth_UserList_FullMethodName, &pb.AuthUserListRequest{}, &pb.AuthUserListResponse{})
		d.both(pb.Auth_RoleList_FullMethodName, &pb.AuthRoleListRequest{}, &pb.AuthRoleListResponse{})
	case n < 97:
		d.both(pb.Auth_AuthStatus_FullMethodName, &pb.AuthStatusRequest{}, &pb.AuthStatusResponse{})
	case n < 99:
		d.both(pb.Auth_AuthEnable_FullMethodName, &pb.AuthEnableRequest{}, &pb.AuthEnableResponse{})
	default:
		d.both(pb.Auth_AuthDisable_FullMethodName, &pb.AuthDisableRequest{}, &pb.AuthDisableResponse{})
	}
}

// permissions asks etcd with the current token, and gets none if that may not see them.
func (d *authDuel) permissions(role string) []*authpb.Permission {
	var answer pb.AuthRoleGetResponse
	_ = d.etcd.call(d.t, pb.Auth_RoleGet_FullMethodName, &pb.AuthRoleGetRequest{Role: role}, &answer)
	return answer.Perm
}

func (d *authDuel) grant(role string) {
	p := &authpb.Permission{PermType: pick[authpb.Permission_Type](d.generator, 0, 1, 2, 2, 2, 3), Key: d.key(), RangeEnd: d.end()}
	if d.one(10) {
		p.RangeEnd = d.key() // which may make it invalid
	}
	held := d.permissions(role)
	first := slices.IndexFunc(held, func(q *authpb.Permission) bool { return string(q.Key) == string(p.Key) })
	same := slices.IndexFunc(held, func(q *authpb.Permission) bool {
		return string(q.Key) == string(p.Key) && string(q.RangeEnd) == string(p.RangeEnd)
	})
	// The first is TestAGrantReplacesItsRange. Beyond twelve, etcd's sort leaves ties in no particular order.
	if same > first || len(held) >= 12 {
		return
	}
	if d.one(30) {
		p = nil
	}
	d.both(pb.Auth_RoleGrantPermission_FullMethodName, &pb.AuthRoleGrantPermissionRequest{Name: role, Perm: p}, &pb.AuthRoleGrantPermissionResponse{})
}

func (d *authDuel) use() {
	switch n := d.IntN(100); {
	case n < 22:
		d.both(pb.KV_Put_FullMethodName, d.putRequest(), &pb.PutResponse{})
	case n < 36:
		d.both(pb.KV_Range_FullMethodName, d.rangeRequest(), &pb.RangeResponse{})
	case n < 39:
		d.both(pb.KV_RangeStream_FullMethodName, &pb.RangeRequest{Key: d.key(), RangeEnd: d.end()}, &pb.RangeStreamResponse{})
	case n < 45:
		d.both(pb.KV_DeleteRange_FullMethodName, d.deleteRequest(), &pb.DeleteRangeResponse{})
	case n < 65:
		d.both(pb.KV_Txn_FullMethodName, d.txnRequest(d.IntN(3)), &pb.TxnResponse{})
	case n < 72:
		d.createWatch()
	case n < 90:
		d.leaseStep()
	case n < 91:
		d.both(pb.KV_Compact_FullMethodName, &pb.CompactionRequest{Revision: d.nearRevision(), Physical: true}, &pb.CompactionResponse{})
	case n < 92:
		d.alarm()
	default:
		d.sameRefusal()
	}
}

// createWatch compares the first answer only, since etcd lets a watcher outlive its right.
func (d *authDuel) createWatch() {
	request := &pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: &pb.WatchCreateRequest{Key: d.key(), RangeEnd: d.end()}}}
	var answers []*pb.WatchResponse
	for _, s := range []*side{d.ours, d.etcd} {
		ctx, cancel := context.WithCancel(s.context(d.t))
		stream := ok(pb.NewWatchClient(s.conn).Watch(ctx))
		check(d.t, stream.Send(request))
		answers = append(answers, ok(stream.Recv()))
		cancel()
	}
	d.same(request, answers[0], answers[1])
	d.lastErr = status.Error(codes.Canceled, "a watch")
}

// sameRefusal compares who is let in to the calls whose answers differ by nature.
func (d *authDuel) sameRefusal() {
	method, request := pick(d.generator,
		pb.Cluster_MemberList_FullMethodName, pb.Cluster_MemberRemove_FullMethodName, pb.Cluster_MemberUpdate_FullMethodName,
		pb.Maintenance_Status_FullMethodName, pb.Maintenance_Hash_FullMethodName, pb.Maintenance_HashKV_FullMethodName,
		pb.Maintenance_Snapshot_FullMethodName, pb.Maintenance_MoveLeader_FullMethodName, pb.Maintenance_Downgrade_FullMethodName,
		"/v3electionpb.Election/Leader"), proto.Message(&emptypb.Empty{})
	var refusals []string
	for _, s := range []*side{d.ours, d.etcd} {
		d.lastErr = s.call(d.t, method, request, &emptypb.Empty{})
		refusal := status.Convert(d.lastErr).Message()
		if !strings.Contains(refusal, "permission") && !strings.Contains(refusal, "user") && !strings.Contains(refusal, "token") {
			refusal = ""
		}
		refusals = append(refusals, refusal)
	}
	d.same(method, refusals[0], refusals[1])
}

func (s *side) context(t *testing.T) context.Context {
	if s.token == "" {
		return t.Context()
	}
	return metadata.AppendToOutgoingContext(t.Context(), rpctypes.TokenFieldNameGRPC, s.token)
}

// Etcd looks only at the first permission with the same first key. For any other it keeps the old
// grant beside the new, so that narrowing it takes nothing away.
func TestAGrantReplacesItsRange(t *testing.T) {
	for address, want := range map[string]int{startCluster(t, cluster.Lion).addresses[0]: 2, startEtcd(t): 3} {
		c := pb.NewAuthClient(dial(t, address))
		ok(c.RoleAdd(t.Context(), &pb.AuthRoleAddRequest{Name: "r"}, grpc.WaitForReady(true)))
		for _, p := range []*authpb.Permission{
			{Key: []byte("a")}, {Key: []byte("a"), RangeEnd: []byte("b"), PermType: authpb.Permission_READWRITE}, {Key: []byte("a"), RangeEnd: []byte("b")},
		} {
			ok(c.RoleGrantPermission(t.Context(), &pb.AuthRoleGrantPermissionRequest{Name: "r", Perm: p}))
		}
		if got := ok(c.RoleGet(t.Context(), &pb.AuthRoleGetRequest{Role: "r"})).Perm; len(got) != want {
			t.Errorf("got %v, want %d permissions", got, want)
		}
	}
}

func TestEtcdctlManagesUsers(t *testing.T) {
	addresses := startCluster(t, cluster.Lion).addresses
	ctl, root, app := etcdctl{t, addresses}, "--user=root:secret", "--user=app:first"
	ctl.expect("Error.*root user does not exist", "", "auth", "enable")
	ctl.expect("User root created", "", "user", "add", "root:secret")
	ctl.expect("Authentication Enabled", "", "auth", "enable") // it makes and grants the root role
	ctl.expect("Authentication Status: true", "", root, "auth", "status")
	ctl.expect("Error.*user name is empty", "", "get", "app/k")
	ctl.expect("User app created", "first\n", root, "user", "add", "app", "--interactive=false")
	ctl.expect("User machine created", "", root, "user", "add", "machine", "--no-password")
	ctl.expect("Role apps created", "", root, "role", "add", "apps")
	ctl.expect("Role apps updated", "", root, "role", "grant-permission", "apps", "readwrite", "app/", "--prefix")
	ctl.expect("Role apps is granted", "", root, "user", "grant-role", "app", "apps")
	ctl.expect("^app\nmachine\nroot\n$", "", root, "user", "list")
	ctl.expect("^apps\nroot\n$", "", root, "role", "list")
	ctl.expect(`Role apps\nKV Read:\n\t\[app/, app0\) \(prefix app/\)`, "", app, "user", "get", "app", "--detail")
	ctl.expect("^OK", "", app, "put", "app/k", "v")
	ctl.expect("^held\n", "", app, "lock", "app/lock", "/bin/echo", "held")
	ctl.expect("Error.*permission denied", "", app, "put", "other", "v")
	ctl.expect("is healthy.*is healthy", "", app, "endpoint", "health")

	// Etcd's client logs in again when its token ends.
	client := ok(clientv3.New(clientv3.Config{Endpoints: addresses, Username: "app", Password: "first", Logger: zap.NewNop()}))
	defer func() { _ = client.Close() }()
	ctl.expect("Password updated", "first\n", root, "user", "passwd", "app", "--interactive=false")
	ok(client.Put(t.Context(), "app/k", "again"))

	ctl.expect("Permission of range .* is revoked", "", root, "role", "revoke-permission", "apps", "app/", "--prefix")
	ctl.expect("Error.*permission denied", "", app, "get", "app/k")
	ctl.expect("Role apps is revoked", "", root, "user", "revoke-role", "app", "apps")
	ctl.expect("Role apps deleted", "", root, "role", "delete", "apps")
	ctl.expect("User app deleted", "", root, "user", "delete", "app")
	ctl.expect("Error.*authentication failed", "", app, "get", "app/k")
	ctl.expect("Authentication Disabled", "", root, "auth", "disable")
	ctl.expect("again", "", "get", "app/k")
}
