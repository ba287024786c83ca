package etcdapi

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/auth/keyring"
	"github.com/seemore-smr/seemore/internal/auth/login"
	"github.com/seemore-smr/seemore/internal/etcdapi/lockpb"
	"github.com/seemore-smr/seemore/internal/etcdapi/watch"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

var denied = rpctypes.ErrGRPCPermissionDenied

// guarded is a server with auth on. The user "app" may read and write rw/, read r/, and write w/.
type guarded struct {
	client
	pb.AuthClient
	cluster   *fakeCluster
	root, app context.Context
}

var cheapHashes = AuthOptions{BcryptCost: login.MinCost}

func newGuarded(t *testing.T, opts Options) guarded {
	g := guarded{cluster: newFakeCluster()}
	opts.Auth.BcryptCost = login.MinCost
	g.client = g.cluster.serve(t, opts)
	g.AuthClient, g.root = pb.NewAuthClient(g.conn), t.Context()
	for _, name := range []string{"root", "app"} {
		ok(g.UserAdd(g.root, &pb.AuthUserAddRequest{Name: name, Password: name + "'s password"}))
		ok(g.RoleAdd(g.root, &pb.AuthRoleAddRequest{Name: name}))
		ok(g.UserGrantRole(g.root, &pb.AuthUserGrantRoleRequest{User: name, Role: name}))
	}
	g.permit("rw/", authpb.Permission_READWRITE)
	g.permit("r/", authpb.Permission_READ)
	g.permit("w/", authpb.Permission_WRITE)
	ok(g.AuthEnable(g.root, &pb.AuthEnableRequest{}))
	g.root, g.app = g.login("root"), g.login("app")
	return g
}

func (g guarded) login(user string) context.Context {
	return g.withToken(ok(g.Authenticate(g.t.Context(), &pb.AuthenticateRequest{Name: user, Password: user + "'s password"})).Token)
}

func (g guarded) withToken(token string) context.Context {
	return metadata.AppendToOutgoingContext(g.t.Context(), rpctypes.TokenFieldNameGRPC, token)
}

func (g guarded) permit(prefix string, access authpb.Permission_Type) {
	span := mvcc.Prefix([]byte(prefix))
	ok(g.RoleGrantPermission(g.root, &pb.AuthRoleGrantPermissionRequest{Name: "app", Perm: &authpb.Permission{PermType: access, Key: span.Key, RangeEnd: span.End}}))
}

func (g guarded) forbid(prefix string) {
	span := mvcc.Prefix([]byte(prefix))
	ok(g.RoleRevokePermission(g.root, &pb.AuthRoleRevokePermissionRequest{Role: "app", Key: span.Key, RangeEnd: span.End}))
}

// leaseOn makes a lease with keys, as root.
func (g guarded) leaseOn(keys ...string) int64 {
	id := ok(g.LeaseGrant(g.root, &pb.LeaseGrantRequest{TTL: 3600})).ID
	for _, key := range keys {
		ok(g.Put(g.root, &pb.PutRequest{Key: []byte(key), Lease: id}))
	}
	return id
}

// first makes a call of any kind, and returns the error that it begins with.
func (g guarded) first(ctx context.Context, method string, request proto.Message) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream := ok(g.conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method))
	_, _ = stream.SendMsg(request), stream.CloseSend() // a refusal shows in the answer
	if method != pb.Watch_Watch_FullMethodName {
		return stream.RecvMsg(&emptypb.Empty{})
	}
	var answer pb.WatchResponse
	if err := stream.RecvMsg(&answer); err != nil || !answer.Canceled {
		return err
	}
	for _, known := range []error{denied, rpctypes.ErrGRPCUserEmpty, rpctypes.ErrGRPCInvalidAuthToken} {
		if answer.CancelReason == known.Error() {
			return known
		}
	}
	return fmt.Errorf("cancelled: %s", answer.CancelReason)
}

func watchOf(key, end string) *pb.WatchRequest {
	return &pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: &pb.WatchCreateRequest{Key: []byte(key), RangeEnd: []byte(end)}}}
}

// A method that is added to a service fails this test until it has a rule, and refuses whom it should.
func TestEveryCallIsGuarded(t *testing.T) {
	g := newGuarded(t, Options{})
	secret := []byte("secret")
	lease := g.leaseOn("secret")
	leader := &lockpb.LeaderKeyRequest{Leader: &lockpb.LeaderKey{Key: secret}}
	requests := map[string]proto.Message{
		"Range": &pb.RangeRequest{Key: secret}, "RangeStream": &pb.RangeRequest{Key: secret},
		"Put": &pb.PutRequest{Key: secret}, "DeleteRange": &pb.DeleteRangeRequest{Key: secret},
		"Txn": &pb.TxnRequest{Compare: []*pb.Compare{{Key: secret}}}, "Watch": watchOf("secret", ""),
		"LeaseRevoke": &pb.LeaseRevokeRequest{ID: lease}, "LeaseKeepAlive": &pb.LeaseKeepAliveRequest{ID: lease},
		"LeaseTimeToLive": &pb.LeaseTimeToLiveRequest{ID: lease, Keys: true},
		"Alarm":           &pb.AlarmRequest{Action: pb.AlarmRequest_DEACTIVATE},
		"Unlock":          &lockpb.UnlockRequest{Key: secret}, "Proclaim": leader, "Resign": leader,
	}
	forAnybody, forAnyUser := []string{"Authenticate", "AuthStatus"}, []string{"LeaseGrant", "MemberList", "Status"}
	methods := 0
	for service, info := range g.server.front.grpc.GetServiceInfo() {
		for _, m := range info.Methods {
			method := "/" + service + "/" + m.Name
			if _, listed := rules[method]; !listed {
				t.Errorf("%s has no rule", method)
			}
			if methods++; strings.HasPrefix(service, "grpc.health.") || slices.Contains(forAnybody, m.Name) {
				continue
			}
			request := requests[m.Name]
			if request == nil {
				request = &emptypb.Empty{}
			}
			t.Run(m.Name, func(t *testing.T) {
				wantError(t, g.first(t.Context(), method, request), rpctypes.ErrGRPCUserEmpty)
				wantError(t, g.first(g.withToken("forged"), method, request), rpctypes.ErrGRPCInvalidAuthToken)
				if slices.Contains(forAnyUser, m.Name) {
					wantError(t, g.first(g.app, method, request), nil)
				} else {
					wantError(t, g.first(g.app, method, request), denied)
				}
			})
		}
	}
	if methods != len(rules) {
		t.Errorf("%d methods are served, and %d have rules", methods, len(rules))
	}
}

func TestATransactionIsCheckedEverywhere(t *testing.T) {
	g := newGuarded(t, Options{})
	put := func(r *pb.PutRequest) *pb.RequestOp {
		return &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: r}}
	}
	del := func(r *pb.DeleteRangeRequest) *pb.RequestOp {
		return &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: r}}
	}
	get := func(key, end string) *pb.RequestOp {
		return &pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: &pb.RangeRequest{Key: []byte(key), RangeEnd: []byte(end)}}}
	}
	nest := func(txn *pb.TxnRequest) *pb.RequestOp {
		return &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: txn}}
	}
	compare := func(key, end string) *pb.RequestOp {
		return nest(&pb.TxnRequest{Compare: []*pb.Compare{{Key: []byte(key), RangeEnd: []byte(end)}}})
	}
	own, foreign := g.leaseOn("rw/leased", "w/leased"), g.leaseOn("rw/too", "z")
	for name, c := range map[string]struct{ allowed, refused *pb.RequestOp }{
		"a compare":          {compare("r/k", ""), compare("w/k", "")},
		"a compared range":   {compare("r/", "r0"), compare("r/", "r1")},
		"a range":            {get("r/", "r0"), get("r/", "\x00")},
		"a put":              {put(&pb.PutRequest{Key: []byte("w/k")}), put(&pb.PutRequest{Key: []byte("r/k")})},
		"a put's prev_kv":    {put(&pb.PutRequest{Key: []byte("rw/k"), PrevKv: true}), put(&pb.PutRequest{Key: []byte("w/k"), PrevKv: true})},
		"a put's lease":      {put(&pb.PutRequest{Key: []byte("w/k"), Lease: own}), put(&pb.PutRequest{Key: []byte("w/k"), Lease: foreign})},
		"a delete":           {del(&pb.DeleteRangeRequest{Key: []byte("w/k")}), del(&pb.DeleteRangeRequest{Key: []byte("w/k"), RangeEnd: []byte("x")})},
		"a delete's prev_kv": {del(&pb.DeleteRangeRequest{Key: []byte("rw/k"), PrevKv: true}), del(&pb.DeleteRangeRequest{Key: []byte("w/k"), PrevKv: true})},
	} {
		// The bits of path choose a branch at each depth. No else branch runs.
		for path := 2; path < 16; path++ {
			bury := func(op *pb.RequestOp) *pb.TxnRequest {
				for bits := path; bits > 1; bits >>= 1 {
					if bits&1 == 0 {
						op = nest(&pb.TxnRequest{Success: []*pb.RequestOp{op}})
					} else {
						op = nest(&pb.TxnRequest{Failure: []*pb.RequestOp{op}})
					}
				}
				return op.GetRequestTxn()
			}
			if allowed, refused := errOf(g.Txn(g.app, bury(c.allowed))), errOf(g.Txn(g.app, bury(c.refused))); allowed != nil || status.Code(refused) != codes.PermissionDenied {
				t.Errorf("%s at %b: with the right %v, and without it %v", name, path, allowed, refused)
			}
		}
	}
}

func TestALeaseNeedsTheRightToItsKeys(t *testing.T) {
	g := newGuarded(t, Options{})
	for _, c := range []struct {
		keys        []string
		list, write error
	}{
		{nil, nil, nil},
		{[]string{"rw/a", "rw/b"}, nil, nil},
		{[]string{"r/a", "rw/b"}, nil, denied},
		{[]string{"rw/a", "w/b"}, denied, nil},
		{[]string{"rw/a", "rw/b", "rw0"}, denied, denied},
	} {
		t.Run(fmt.Sprint(c.keys), func(t *testing.T) {
			id := g.leaseOn(c.keys...)
			wantError(t, errOf(g.LeaseTimeToLive(g.app, &pb.LeaseTimeToLiveRequest{ID: id})), nil)
			wantError(t, errOf(g.LeaseTimeToLive(g.app, &pb.LeaseTimeToLiveRequest{ID: id, Keys: true})), c.list)
			wantError(t, errOf(g.LeaseLeases(g.app, &pb.LeaseLeasesRequest{})), c.list)
			wantError(t, errOf(g.Put(g.app, &pb.PutRequest{Key: []byte("rw/mine"), Lease: id})), c.write)
			wantError(t, g.first(g.app, pb.Lease_LeaseKeepAlive_FullMethodName, &pb.LeaseKeepAliveRequest{ID: id}), c.write)
			if wantError(t, errOf(g.LeaseRevoke(g.app, &pb.LeaseRevokeRequest{ID: id})), c.write); c.write != nil {
				ok(g.LeaseRevoke(g.root, &pb.LeaseRevokeRequest{ID: id}))
			}
		})
	}
}

func TestAWatchNeedsTheRightToAllOfItsRange(t *testing.T) {
	g := newGuarded(t, Options{})
	try := func(key, end string) error { return g.first(g.app, pb.Watch_Watch_FullMethodName, watchOf(key, end)) }
	wantError(t, try("r/", "r0"), nil)
	for _, span := range [][2]string{{"r/", "\x00"}, {"r/", "r1"}, {"", "\x00"}, {"w/", "w0"}} {
		wantError(t, try(span[0], span[1]), denied)
	}
	ok(g.RoleGrantPermission(g.root, &pb.AuthRoleGrantPermissionRequest{Name: "app", Perm: &authpb.Permission{Key: []byte("r0"), RangeEnd: []byte{0}}}))
	wantError(t, try("r/", "\x00"), nil)
}

func TestAWatchEndsWithItsRight(t *testing.T) {
	for name, c := range map[string]struct {
		revoke func(guarded)
		reason error
	}{
		"permission": {func(g guarded) { g.forbid("r/") }, denied},
		"role":       {func(g guarded) { ok(g.RoleDelete(g.root, &pb.AuthRoleDeleteRequest{Role: "app"})) }, denied},
		"password": {func(g guarded) {
			ok(g.UserChangePassword(g.root, &pb.AuthUserChangePasswordRequest{Name: "app", Password: "new"}))
		}, rpctypes.ErrGRPCInvalidAuthToken},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGuarded(t, Options{})
			quiet, busy := g.watch(g.app, &pb.WatchCreateRequest{Key: []byte("r/quiet")}), g.watch(g.app, &pb.WatchCreateRequest{Key: []byte("r/busy")})
			// More than the connection holds, so that the server is behind when the right goes.
			for range 40 {
				ok(g.Put(g.root, &pb.PutRequest{Key: []byte("r/busy"), Value: make([]byte, 1<<19)}))
			}
			c.revoke(g)
			ok(g.Put(g.root, &pb.PutRequest{Key: []byte("r/busy"), Value: []byte("too late")}))
			for _, stream := range []pb.Watch_WatchClient{quiet, busy} {
				r := ok(stream.Recv())
				for ; !r.Canceled; r = ok(stream.Recv()) {
					if string(r.Events[len(r.Events)-1].Kv.Value) == "too late" {
						t.Fatal("the watcher got a write from after the revocation")
					}
				}
				if r.CancelReason != c.reason.Error() {
					t.Errorf("ended with %q", r.CancelReason)
				}
			}
		})
	}
}

// A stream may wake for an event before it wakes for the revocation that came first.
func TestNoEventOvertakesARevocation(t *testing.T) {
	g := newGuarded(t, Options{})
	app := context.WithValue(t.Context(), callerKey{}, &caller{Identity: auth.Identity{Proof: auth.ByKey, User: "app"}})
	stream := g.server.hub.NewStream()
	defer stream.Close()
	guard := g.server.newWatchGuard(app, stream)
	_, _, err := stream.Add(watch.Request{Span: mvcc.Span{Key: []byte("r/k")}})
	wantError(t, err, nil)
	g.forbid("r/")
	ok(g.Put(g.root, &pb.PutRequest{Key: []byte("r/k")}))
	stream.RequestProgress()
	<-stream.Ready()
	wantError(t, guard.deliver(
		func(r watch.Response) error {
			return fmt.Errorf("sent %d events at revision %d", len(r.Events), r.Revision)
		},
		func(_ int64, reason error) error { return reason }), denied)
}

func TestOtherWatchersOfTheStreamGoOn(t *testing.T) {
	g := newGuarded(t, Options{})
	stream := g.watch(g.app, &pb.WatchCreateRequest{Key: []byte("rw/k")})
	wantError(t, stream.Send(watchOf("r/k", "")), nil)
	second := ok(stream.Recv()).WatchId
	g.forbid("r/")
	if r := ok(stream.Recv()); !r.Canceled || r.WatchId != second {
		t.Fatalf("got %v", r)
	}
	ok(g.Put(g.app, &pb.PutRequest{Key: []byte("rw/k")}))
	if r := ok(stream.Recv()); len(r.Events) != 1 {
		t.Fatalf("got %v", r)
	}
}

func TestWaitersAndObserversEndWithTheirRight(t *testing.T) {
	g := newGuarded(t, Options{})
	name := &lockpb.NameRequest{Name: []byte("rw/lock")}
	wantError(t, g.first(g.root, "/"+electionServiceName+"/Campaign", name), nil)
	queue := g.watch(g.root, &pb.WatchCreateRequest{Key: []byte("rw/"), RangeEnd: []byte("rw0")})
	observer := ok(g.conn.NewStream(g.app, &grpc.StreamDesc{ServerStreams: true}, "/"+electionServiceName+"/Observe"))
	wantError(t, observer.SendMsg(name), nil)
	wantError(t, observer.RecvMsg(&emptypb.Empty{}), nil)
	waiter := make(chan error)
	go func() { waiter <- g.first(g.app, "/"+lockServiceName+"/Lock", name) }()
	joined := ok(queue.Recv()).Events[0].Kv.Key

	g.forbid("rw/")
	wantError(t, <-waiter, denied)
	wantError(t, observer.RecvMsg(&emptypb.Empty{}), denied)
	if ok(g.Range(g.root, &pb.RangeRequest{Key: joined})).Count != 0 {
		t.Error("the waiter's key still blocks the queue")
	}
}

// heldReplica keeps a write with a marked value from the log until it is told to go on.
type heldReplica struct {
	*fakeCluster
	held, release chan struct{}
}

func (r heldReplica) Apply(ctx context.Context, op []byte) ([]byte, error) {
	if bytes.Contains(op, []byte("hold me")) {
		r.held <- struct{}{}
		<-r.release
	}
	return r.fakeCluster.Apply(ctx, op)
}

func TestAWriteIsJudgedAtItsPlaceInTheLog(t *testing.T) {
	for _, size := range []int{0, 3 << 20} { // the larger goes in parts
		g := newGuarded(t, Options{})
		replica := heldReplica{g.cluster, make(chan struct{}), make(chan struct{})}
		other := ok(Start(replica, g.cluster.stores[1], Options{Cluster: testCluster, Index: 1, MaxRequestBytes: 4 << 20}))
		t.Cleanup(other.Close)
		md, _ := metadata.FromOutgoingContext(g.app)
		app := context.WithValue(t.Context(), callerKey{}, &caller{Identity: other.tokens.Read(md[rpctypes.TokenFieldNameGRPC][0], other.members()).In(other.members())})
		wantError(t, errOf(other.write(app, &mvcc.Put{Key: []byte("rw/before"), Value: make([]byte, size)})), nil)

		answer := make(chan error)
		go func() {
			answer <- errOf(other.write(app, &mvcc.Put{Key: []byte("rw/hold me"), Value: make([]byte, size)}))
		}()
		<-replica.held
		g.forbid("rw/")
		close(replica.release)
		wantError(t, <-answer, denied)
		for _, store := range g.cluster.stores {
			if n := ok((*mvcc.Store)(store).Read(&mvcc.Range{Span: mvcc.Prefix([]byte("rw/"))})).Count; n != 1 {
				t.Errorf("a replica has %d keys", n)
			}
		}
	}
}

func TestLoggingIn(t *testing.T) {
	g := newGuarded(t, Options{})
	second := g.cluster.serve(t, Options{Index: 1, Auth: cheapHashes})
	wantError(t, errOf(second.Put(g.app, &pb.PutRequest{Key: []byte("rw/k")})), nil)

	try := func(user, password string) error {
		return errOf(g.Authenticate(t.Context(), &pb.AuthenticateRequest{Name: user, Password: password}))
	}
	ok(pb.NewAuthClient(second.conn).UserChangePassword(g.root, &pb.AuthUserChangePasswordRequest{Name: "app", Password: "new"}))
	wantError(t, errOf(g.Range(g.app, &pb.RangeRequest{Key: []byte("rw/k")})), rpctypes.ErrGRPCInvalidAuthToken)
	wantError(t, try("app", "app's password"), rpctypes.ErrGRPCAuthFailed)
	wantError(t, try("app", "new"), nil)
	wantError(t, try("", ""), rpctypes.ErrGRPCAuthFailed)

	err := rpctypes.ErrGRPCAuthFailed
	for guess := 0; guess < 1000 && status.Code(err) == codes.InvalidArgument; guess++ {
		err = try("app", fmt.Sprint(guess))
	}
	wantError(t, err, rpctypes.ErrGRPCRequestTooManyRequests)
	wantError(t, try("root", "root's password"), nil)
}

func TestABackupOpensNoLaterPassword(t *testing.T) {
	g := newGuarded(t, Options{})
	before, _ := g.server.store.Auth()
	secret, _ := g.server.holder.Secret(before.Keyring)
	stolen := ok(keyring.Holder{Key: make([]byte, ed25519.PrivateKeySize), Inherited: []keyring.Secret{secret}}.Open(before.Keyring))
	ok(g.UserChangePassword(g.root, &pb.AuthUserChangePasswordRequest{Name: "app", Password: "new"}))
	after, _ := g.server.store.Auth()
	if old, fresh := errOf(stolen.Decrypt(before.User("app"))), errOf(stolen.Decrypt(after.User("app"))); old != nil || fresh == nil {
		t.Errorf("the old hash: %v; the new one: %v", old, fresh)
	}
}

func TestAuthWaitsForTheUpgrade(t *testing.T) {
	c := pb.NewAuthClient(newFakeClusterIn(cluster.Format1).serve(t, Options{}).conn)
	ctx := t.Context()
	wantError(t, errOf(c.UserAdd(ctx, &pb.AuthUserAddRequest{Name: "root", Password: "p"})), errAuthNeedsUpgrade)
	wantError(t, errOf(c.RoleAdd(ctx, &pb.AuthRoleAddRequest{Name: "root"})), errAuthNeedsUpgrade)
	wantError(t, errOf(c.AuthEnable(ctx, &pb.AuthEnableRequest{})), errAuthNeedsUpgrade)
	wantError(t, errOf(c.AuthDisable(ctx, &pb.AuthDisableRequest{})), nil)
	wantError(t, errOf(c.UserDelete(ctx, &pb.AuthUserDeleteRequest{Name: "u"})), rpctypes.ErrGRPCUserNotFound)
	wantError(t, errOf(c.RoleDelete(ctx, &pb.AuthRoleDeleteRequest{Role: "r"})), rpctypes.ErrGRPCRoleNotFound)
}
