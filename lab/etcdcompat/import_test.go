package etcdcompat

import (
	"bytes"
	"fmt"
	"io"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/server/v3/embed"

	"github.com/seemore-smr/seemore/cluster"
	access "github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/etcdapi"
	"github.com/seemore-smr/seemore/internal/etcdimport"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/kv"
)

func TestImportFromEtcd(t *testing.T) {
	ctx, address := t.Context(), startEtcd(t)
	conn := dial(t, address)
	old, leases, auth := pb.NewKVClient(conn), pb.NewLeaseClient(conn), pb.NewAuthClient(conn)
	lease := ok(leases.LeaseGrant(ctx, &pb.LeaseGrantRequest{TTL: 3600})).ID
	for n := range 300 {
		ok(old.Put(ctx, &pb.PutRequest{Key: fmt.Append(nil, "key/", n%200), Value: bytes.Repeat([]byte{byte(n)}, n), Lease: lease * int64(n%2)}))
	}
	ok(old.DeleteRange(ctx, &pb.DeleteRangeRequest{Key: []byte("key/7")}))
	everything := &pb.RangeRequest{Key: []byte{0}, RangeEnd: []byte{0}}
	want := ok(old.Range(ctx, everything))
	ok(auth.UserAdd(ctx, &pb.AuthUserAddRequest{Name: "root", Password: "secret"}))
	ok(auth.UserGrantRole(ctx, &pb.AuthUserGrantRoleRequest{User: "root", Role: "root"}))
	ok(auth.UserAdd(ctx, &pb.AuthUserAddRequest{Name: "app", Password: "secret"}))
	ok(auth.RoleAdd(ctx, &pb.AuthRoleAddRequest{Name: "apps"}))
	ok(auth.UserGrantRole(ctx, &pb.AuthUserGrantRoleRequest{User: "app", Role: "apps"}))
	// Etcd keeps both grants of the second range.
	for _, p := range []access.Permission{{Key: "\x00", End: "\x00"}, {Key: "\x00", End: "b"}, {Access: access.Write, Key: "\x00", End: "b"}} {
		granted := &authpb.Permission{PermType: authpb.Permission_Type(p.Access), Key: []byte(p.Key), RangeEnd: []byte(p.End)}
		ok(auth.RoleGrantPermission(ctx, &pb.AuthRoleGrantPermissionRequest{Name: "apps", Perm: granted}))
	}
	ok(auth.AuthEnable(ctx, &pb.AuthEnableRequest{}))

	options := etcdimport.Options{Endpoints: []string{address}, User: "root", Password: "wrong", Timeout: time.Minute}
	if _, err := etcdimport.Dial(ctx, options); err == nil {
		t.Fatal("a wrong password was taken")
	}
	options.Password = "secret"
	source := ok(etcdimport.Dial(ctx, options))
	defer func() { _ = source.Close() }()
	survey := ok(source.Survey(ctx))
	users := survey.Users.State
	if got := fmt.Sprint(users.Enabled, users.UserNames(), users.User("app").Roles, users.Role("apps").Permissions); got != "true [app root] [apps] [{0 \x00 \x00} {2 \x00 b}]" {
		t.Errorf("the users and roles are %q", got)
	}
	options.User = "app"
	plain := ok(etcdimport.Dial(ctx, options))
	defer func() { _ = plain.Close() }()
	if got := ok(plain.Survey(ctx)).Users; got.State != nil || got.Missing == nil {
		t.Errorf("a user without the root role got %+v", got)
	}

	survey.Users.State = ok(users.Apply(access.Change{Action: access.Disable}))
	var snapshot bytes.Buffer
	check(t, source.Copy(ctx, survey, &snapshot, io.Discard))
	listener, store := listen(), kv.NewStore()
	check(t, store.Restore(&snapshot))
	config := cluster.Config{Epoch: 1, Timeout: time.Second, Replicas: []cluster.Replica{{Trust: cluster.Private}}}
	t.Cleanup(ok(etcdapi.Start(&unreplicated{store: store}, store, etcdapi.Options{Cluster: config, Listener: listener, ProgressInterval: time.Second})).Close)

	conn = dial(t, listener.Addr().String())
	if got := ok(pb.NewKVClient(conn).Range(ctx, everything)); fmt.Sprint(got.Kvs) != fmt.Sprint(want.Kvs) {
		t.Errorf("the %d imported keys differ from etcd's %d", got.Count, want.Count)
	}
	if got := ok(pb.NewLeaseClient(conn).LeaseTimeToLive(ctx, &pb.LeaseTimeToLiveRequest{ID: lease, Keys: true})); got.GrantedTTL != 3600 || len(got.Keys) != 99 {
		t.Errorf("the lease has a time to live of %d, and %d keys", got.GrantedTTL, len(got.Keys))
	}
	ok(pb.NewKVClient(conn).Put(ctx, &pb.PutRequest{Key: []byte("key/new")}))
	resume := func(revision int64) *pb.WatchResponse {
		stream := ok(pb.NewWatchClient(conn).Watch(ctx))
		check(t, stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{
			CreateRequest: &pb.WatchCreateRequest{Key: []byte("key/"), RangeEnd: []byte("key0"), StartRevision: revision},
		}}))
		for {
			if answer := ok(stream.Recv()); answer.Canceled || len(answer.Events) > 0 {
				return answer
			}
		}
	}
	if got := resume(want.Header.Revision + 1); len(got.Events) != 1 || got.Events[0].Type != mvccpb.PUT {
		t.Errorf("a watcher that had seen everything got %v", got)
	}
	if got := resume(want.Header.Revision); got.CompactRevision == 0 {
		t.Errorf("a watcher that had missed a deletion got %v", got)
	}
}

func TestImportOfALargeValue(t *testing.T) {
	address, value := startEtcdWith(t, func(c *embed.Config) { c.MaxRequestBytes = 10 << 20 }), bytes.Repeat([]byte("large"), 1<<20)
	ok(pb.NewKVClient(dial(t, address)).Put(t.Context(), &pb.PutRequest{Key: []byte("k"), Value: value}))
	source := ok(etcdimport.Dial(t.Context(), etcdimport.Options{Endpoints: []string{address}, Timeout: time.Minute}))
	defer func() { _ = source.Close() }()
	var snapshot bytes.Buffer
	check(t, source.Copy(t.Context(), ok(source.Survey(t.Context())), &snapshot, io.Discard))
	store := mvcc.New()
	check(t, store.Restore(&snapshot))
	if got := ok(store.Read(&mvcc.Range{Span: mvcc.Span{Key: []byte("k")}})).KVs; len(got) != 1 || !bytes.Equal(got[0].Value, value) {
		t.Fatal("the value did not come over")
	}
}
