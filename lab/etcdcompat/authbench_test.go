package etcdcompat

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/metadata"

	"github.com/seemore-smr/seemore/cluster"
)

// authBench is one cluster of six in which auth is turned on and off between short rounds, so
// that both sides of a ratio meet the same machine.
type authBench struct {
	pb.KVClient
	pb.AuthClient
	b *testing.B
}

const (
	benchCallers = 512
	benchUsers   = 10_000
	benchRound   = 500 * time.Millisecond
)

func newAuthBench(b *testing.B) authBench {
	conn := dial(b, startCluster(b, cluster.Lion).addresses[0])
	a, ctx := authBench{pb.NewKVClient(conn), pb.NewAuthClient(conn), b}, b.Context()
	costly := base64Hash("secret", bcrypt.DefaultCost)
	for _, name := range []string{"root", "app"} {
		ok(a.UserAdd(ctx, &pb.AuthUserAddRequest{Name: name}))
		ok(a.UserChangePassword(ctx, &pb.AuthUserChangePasswordRequest{Name: name, HashedPassword: costly}))
		ok(a.RoleAdd(ctx, &pb.AuthRoleAddRequest{Name: name}))
		ok(a.UserGrantRole(ctx, &pb.AuthUserGrantRoleRequest{User: name, Role: name}))
	}
	ok(a.RoleGrantPermission(ctx, &pb.AuthRoleGrantPermissionRequest{Name: "app", Perm: &authpb.Permission{PermType: authpb.Permission_WRITE, Key: []byte("app/"), RangeEnd: []byte("app0")}}))
	var adders sync.WaitGroup
	for first := range 100 {
		adders.Go(func() {
			for i := first; i < benchUsers; i += 100 {
				name := fmt.Sprint("user-", i)
				ok(a.UserAdd(ctx, &pb.AuthUserAddRequest{Name: name, Options: &authpb.UserAddOptions{NoPassword: i >= 1000}}))
				if i < 1000 {
					ok(a.UserChangePassword(ctx, &pb.AuthUserChangePasswordRequest{Name: name, HashedPassword: costly}))
				}
			}
		})
	}
	adders.Wait()
	return a
}

func (a authBench) login(user string) context.Context {
	token := ok(a.Authenticate(a.b.Context(), &pb.AuthenticateRequest{Name: user, Password: "secret"})).Token
	return metadata.AppendToOutgoingContext(a.b.Context(), rpctypes.TokenFieldNameGRPC, token)
}

// puts runs one round, and returns the latency of each put, in order.
func (a authBench) puts(ctx, root context.Context, callers int) (took []time.Duration, perSecond float64) {
	var all sync.WaitGroup
	var mu sync.Mutex
	var revision atomic.Int64
	began := time.Now()
	for i := range callers {
		all.Go(func() {
			var own []time.Duration
			request := &pb.PutRequest{Key: fmt.Appendf(nil, "app/%012d", i), Value: make([]byte, 256)}
			for sent := time.Now(); sent.Sub(began) < benchRound; sent = time.Now() {
				revision.Store(ok(a.Put(ctx, request)).Header.Revision)
				own = append(own, time.Since(sent))
			}
			mu.Lock()
			defer mu.Unlock()
			took = append(took, own...)
		})
	}
	all.Wait()
	perSecond = float64(len(took)) / time.Since(began).Seconds()
	ok(a.Compact(root, &pb.CompactionRequest{Revision: revision.Load(), Physical: true}))
	return took, perSecond
}

// BenchmarkAuthPuts gives the rate of puts with auth on, as a share of that with auth off.
func BenchmarkAuthPuts(b *testing.B) {
	a := newAuthBench(b)
	var off, on float64
	for b.Loop() {
		_, rate := a.puts(b.Context(), b.Context(), benchCallers)
		off += rate
		ok(a.AuthEnable(b.Context(), &pb.AuthEnableRequest{}))
		root := a.login("root")
		_, rate = a.puts(a.login("app"), root, benchCallers)
		on += rate
		ok(a.AuthDisable(root, &pb.AuthDisableRequest{}))
	}
	b.ReportMetric(off/float64(b.N), "puts/s-off")
	b.ReportMetric(on/off, "on/off")
}

// BenchmarkAuthGuesses gives one writer's latency while 16 callers guess at passwords, beside that without them.
func BenchmarkAuthGuesses(b *testing.B) {
	a := newAuthBench(b)
	ok(a.AuthEnable(b.Context(), &pb.AuthEnableRequest{}))
	root, app := a.login("root"), a.login("app")
	var quiet, guessed []time.Duration
	var guesses atomic.Int64
	for b.Loop() {
		took, _ := a.puts(app, root, 1)
		quiet = append(quiet, took...)
		ctx, stop := context.WithCancel(b.Context())
		var guessers sync.WaitGroup
		for range 16 {
			guessers.Go(func() {
				for ctx.Err() == nil {
					_, _ = a.Authenticate(ctx, &pb.AuthenticateRequest{Name: fmt.Sprint("user-", guesses.Add(1)%1000), Password: "guess"})
				}
			})
		}
		took, _ = a.puts(app, root, 1)
		guessed = append(guessed, took...)
		stop()
		guessers.Wait()
		time.Sleep(benchRound / 4) // the last hash is still running
	}
	for name, took := range map[string][]time.Duration{"quiet": quiet, "guessed": guessed} {
		slices.Sort(took)
		b.ReportMetric(float64(took[len(took)/2].Microseconds()), "µs-p50-"+name)
		b.ReportMetric(float64(took[len(took)*99/100].Microseconds()), "µs-p99-"+name)
	}
}
