package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/etcdapi/certs"
	"github.com/seemore-smr/seemore/internal/etcdimport"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/internal/wire"
)

type etcdClient struct {
	pb.KVClient
	pb.LeaseClient
	pb.MaintenanceClient
	t       *testing.T
	address string
}

func dialEtcd(t *testing.T, address string) etcdClient {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.WaitForReady(true)))
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return etcdClient{pb.NewKVClient(conn), pb.NewLeaseClient(conn), pb.NewMaintenanceClient(conn), t, address}
}

func initSingle(t *testing.T) *proctest.Cluster {
	return proctest.Init(t, "--private", "1", "--crash", "0", "--byzantine", "0")
}

func serveEtcd(t *testing.T, c *proctest.Cluster) etcdClient {
	address := fmt.Sprint("127.0.0.1:", proctest.FreePorts(t))
	c.Run("serve", "replica-0", "--supervised", "--etcd-listen", address).AwaitOutput("is serving on")
	return dialEtcd(t, address)
}

func (e etcdClient) put(key string, value []byte, lease int64) {
	e.t.Helper()
	_, err := e.Put(e.t.Context(), &pb.PutRequest{Key: []byte(key), Value: value, Lease: lease})
	check(e.t, err)
}

func (e etcdClient) putLeased(key string, lease, ttl int64) {
	e.t.Helper()
	_, err := e.LeaseGrant(e.t.Context(), &pb.LeaseGrantRequest{ID: lease, TTL: ttl})
	check(e.t, err)
	e.put(key, nil, lease)
}

func (e etcdClient) get(from, to string, revision int64) *pb.RangeResponse {
	e.t.Helper()
	answer, err := e.Range(e.t.Context(), &pb.RangeRequest{Key: []byte(from), RangeEnd: []byte(to), Revision: revision})
	check(e.t, err)
	return answer
}

func TestImportKeepsRevisionsAndLeases(t *testing.T) {
	t.Parallel()
	old := serveEtcd(t, initSingle(t))
	for n := range 40 {
		old.put(fmt.Sprint("key/", n%30), bytes.Repeat([]byte{byte(n)}, n*100), 0)
	}
	old.putLeased("leased", -7, 3600)
	_, err := old.DeleteRange(t.Context(), &pb.DeleteRangeRequest{Key: []byte("key/3")})
	check(t, err)
	want := old.get("\x00", "\x00", 0)

	fresh, closed := initSingle(t), fmt.Sprint("127.0.0.1:", proctest.FreePorts(t))
	fresh.Run("import", ".", "--endpoints", closed).Expect(1, "nothing was imported: cannot read etcd at "+closed)
	fresh.Run("import", ".", "--endpoints", closed+",http://"+old.address).Expect(0, "Keys: 30,")
	fresh.Run("import", ".", "--endpoints", old.address).Expect(1, "not fresh from init")
	moved := serveEtcd(t, fresh)
	got := moved.get("\x00", "\x00", 0)
	if fmt.Sprint(got.Kvs) != fmt.Sprint(want.Kvs) || got.Header.Revision != want.Header.Revision+1 {
		t.Errorf("revision %d was imported as %d, with %d keys that may differ", want.Header.Revision, got.Header.Revision, got.Count)
	}
	lease, err := moved.LeaseTimeToLive(t.Context(), &pb.LeaseTimeToLiveRequest{ID: -7, Keys: true})
	if check(t, err); lease.GrantedTTL != 3600 || len(lease.Keys) != 1 {
		t.Errorf("the lease is %v", lease)
	}
	moved.put("after", nil, -7)
}

func TestImportOverTLS(t *testing.T) {
	t.Parallel()
	old, fresh, url := initSingle(t), initSingle(t), fmt.Sprint("https://127.0.0.1:", proctest.FreePorts(t))
	old.Run("serve", "replica-0", "--supervised", "--etcd-listen", url).AwaitOutput("is serving on")
	authority, _ := certs.Path(filepath.Join(old.Dir, "client"), certs.AuthorityName)
	cert, key := certs.Path(filepath.Join(old.Dir, "client"), certs.ClientName)
	fresh.Run("import", ".", "--endpoints", url, "--cacert", authority).Expect(1, "cannot read etcd")
	fresh.Run("import", ".", "--endpoints", url, "--cacert", authority, "--cert", cert, "--key", key).Expect(0, "Keys: 0,")
	moved := serveEtcd(t, fresh)
	moved.put("after", nil, 0)
}

func TestACompactionLeavesTheImportsTargetFresh(t *testing.T) {
	t.Parallel()
	old := serveEtcd(t, initSingle(t))
	old.put("key", nil, 0)
	source, err := etcdimport.Dial(t.Context(), etcdimport.Options{Endpoints: []string{old.address}, Timeout: proctest.WaitLimit})
	check(t, err)
	defer func() { _ = source.Close() }()
	survey, err := source.Survey(t.Context())
	check(t, err)
	old.put("later", nil, 0)
	_, err = old.Compact(t.Context(), &pb.CompactionRequest{Revision: survey.Revision + 1})
	check(t, err)

	fresh := initSingle(t)
	target, err := backup.OpenTarget(fresh.Dir)
	check(t, err)
	state, pipe := io.Pipe()
	go func() { pipe.CloseWithError(source.Copy(t.Context(), survey, pipe, io.Discard)) }()
	if err := target.Restore(t.Context(), wire.Point{}, state); !errors.Is(err, etcdimport.ErrCompacted) {
		t.Fatalf("the import ended with %v", err)
	}
	fresh.Run("import", ".", "--endpoints", old.address).Expect(0, "Keys: 2,")
}

func TestRestoreTakesTheEtcdAPIsSnapshot(t *testing.T) {
	t.Parallel()
	old := serveEtcd(t, initSingle(t))
	old.put("lasting", nil, 0)
	// A slow machine may let the lease end before the snapshot, so try until it is known to be in it.
	var saved []byte
	var revision, lease int64
	proctest.Await(t, "a snapshot with the lease", func() bool {
		lease++
		old.putLeased("leased", lease, 3)
		stream, err := old.Snapshot(t.Context(), &pb.SnapshotRequest{})
		for saved = nil; err == nil; {
			var part *pb.SnapshotResponse
			part, err = stream.Recv()
			saved = append(saved, part.GetBlob()...)
		}
		if !errors.Is(err, io.EOF) {
			t.Fatal(err)
		}
		answer := old.get("leased", "", 0)
		revision = answer.Header.Revision
		return answer.Count == 1
	})
	fresh, file := initSingle(t), filepath.Join(t.TempDir(), "snapshot.db")
	check(t, os.WriteFile(file, saved, 0o600))
	fresh.Run("snapshot", "restore", file, ".").Expect(0, "Seeded")
	restored := serveEtcd(t, fresh)
	if count := restored.get("l", "m", revision).Count; count != 2 {
		t.Fatalf("%d keys were restored, not 2", count)
	}
	proctest.Await(t, "the lease to expire", func() bool { return restored.get("l", "m", 0).Count == 1 })
}
