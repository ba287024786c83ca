package etcdapi

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/kv"
)

func TestAPublicReplicaRefuses(t *testing.T) {
	if _, err := Start(newFakeCluster(), kv.NewStore(), Options{Cluster: testCluster, Index: 2}); !errors.Is(err, ErrPublicReplica) {
		t.Fatal(err)
	}
}

func TestMembersAdvertiseThroughTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		c := cluster.serve(t, Options{ClientURLs: []string{"http://a:2"}})
		urls := func() (all string) {
			synctest.Wait()
			for _, m := range ok(c.MemberList(t.Context(), &pb.MemberListRequest{Linearizable: true})).Members {
				all += fmt.Sprint(m.ClientURLs)
			}
			return all
		}
		other := cluster.serve(t, Options{Index: 1, ClientURLs: []string{"http://b:2", "http://b:3"}})
		if got := urls(); got != "[http://a:2][http://b:2 http://b:3][]" {
			t.Fatal(got)
		}
		other.server.Close()
		cluster.start(t, Options{Index: 1})
		if got := urls(); got != "[http://a:2][][]" {
			t.Fatal(got)
		}
	})
}

func TestTroubleIsUnavailableAndPasses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newFakeCluster()
		c, put := cluster.serve(t, Options{}), &pb.PutRequest{Key: []byte("k")}
		strict := metadata.AppendToOutgoingContext(t.Context(), rpctypes.MetadataRequireLeaderKey, rpctypes.MetadataHasLeader)
		strictWatch, patientWatch := c.watch(strict, &pb.WatchCreateRequest{Key: put.Key}), c.watch(t.Context(), &pb.WatchCreateRequest{Key: put.Key})

		cluster.down.Store(true)
		time.AfterFunc(2*time.Second, func() { cluster.view.Store(1); cluster.down.Store(false) })
		ok(c.Put(strict, put))
		ok(strictWatch.Recv())
		ok(patientWatch.Recv())

		cluster.down.Store(true)
		wantError(t, errOf(c.Put(t.Context(), put)), rpctypes.ErrGRPCTimeout)
		wantError(t, errOf(c.Put(strict, put)), rpctypes.ErrGRPCNoLeader)
		wantError(t, errOf(strictWatch.Recv()), rpctypes.ErrGRPCNoLeader)
		if r := ok(c.Status(t.Context(), &pb.StatusRequest{})); r.Leader != 0 || r.RaftTerm != 2 || !c.has("k") {
			t.Fatalf("got %v", r)
		}

		cluster.down.Store(false)
		time.Sleep(time.Second)
		ok(c.Put(strict, put))
		ok(patientWatch.Recv())
		c.server.Close()
		wantError(t, errOf(patientWatch.Recv()), rpctypes.ErrGRPCStopped)
	})
}

func TestTheQuotaRaisesAnAlarmUntilItIsDisarmed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, ctx := newFakeCluster().serve(t, Options{Quota: 1000}), t.Context()
		synctest.Wait()
		big := &pb.PutRequest{Key: []byte("k"), Value: make([]byte, 600)}
		ok(c.Put(ctx, big))
		wantError(t, errOf(c.Put(ctx, big)), rpctypes.ErrGRPCNoSpace)
		revision := ok(c.DeleteRange(ctx, &pb.DeleteRangeRequest{Key: big.Key})).Header.Revision
		ok(c.Compact(ctx, &pb.CompactionRequest{Revision: revision, Physical: true}))
		wantError(t, errOf(c.Put(ctx, big)), rpctypes.ErrGRPCNoSpace)
		alarm := ok(c.Alarm(ctx, &pb.AlarmRequest{})).Alarms[0]
		ok(c.Alarm(ctx, &pb.AlarmRequest{Action: pb.AlarmRequest_DEACTIVATE, MemberID: alarm.MemberID, Alarm: alarm.Alarm}))
		ok(c.Put(ctx, big))
	})
}

func TestLimitsAndCallsThatAreNotServed(t *testing.T) {
	c, ctx := newFakeCluster().serve(t, Options{}), t.Context()
	wantError(t, errOf(c.Put(ctx, &pb.PutRequest{Key: []byte("k"), Value: make([]byte, DefaultMaxRequestBytes)})), rpctypes.ErrGRPCRequestTooLarge)
	wantError(t, errOf(c.Range(ctx, &pb.RangeRequest{Key: []byte("k"), SortOrder: 257})), rpctypes.ErrGRPCInvalidSortOption)
	for _, err := range []error{
		errOf(c.MemberAdd(ctx, &pb.MemberAddRequest{})), errOf(c.MoveLeader(ctx, &pb.MoveLeaderRequest{})),
		c.conn.Invoke(ctx, "/some.Service/Call", &pb.StatusRequest{}, &pb.StatusResponse{}),
	} {
		if status.Code(err) != codes.Unimplemented || !strings.Contains(err.Error(), "`seemore ") {
			t.Errorf("got %v", err)
		}
	}
}

func TestRangeStreamOutlivesACompaction(t *testing.T) {
	c := newFakeCluster().serve(t, Options{})
	for i := range 40 {
		c.put(fmt.Sprint(i), strings.Repeat("v", 1<<19), 0)
	}
	stream := ok(c.RangeStream(t.Context(), &pb.RangeRequest{Key: []byte{0}, RangeEnd: []byte{0}, Limit: 30}))
	chunk := ok(stream.Recv()).RangeResponse
	ok(c.Compact(t.Context(), &pb.CompactionRequest{Revision: c.put("9", "", 0)}))
	keys := len(chunk.Kvs)
	for chunk.Header == nil {
		chunk = ok(stream.Recv()).RangeResponse
		keys += len(chunk.Kvs)
	}
	if keys != 30 || chunk.Count != 40 || !chunk.More || chunk.Header.Revision != 41 {
		t.Fatalf("%d keys of %d, at %v", keys, chunk.Count, chunk.Header)
	}
}

func TestLargeRevisionsComeWholeOrInFragments(t *testing.T) {
	c := newFakeCluster().serve(t, Options{})
	for i := range 3 {
		c.put(fmt.Sprint(i), strings.Repeat("v", 600_000), 0)
	}
	ok(c.DeleteRange(t.Context(), &pb.DeleteRangeRequest{Key: []byte{0}, RangeEnd: []byte{0}}))
	for fragment, want := range map[bool]string{false: "1 1 1 3 ", true: "1 1 1 1+1+1 "} {
		stream := c.watch(t.Context(), &pb.WatchCreateRequest{RangeEnd: []byte{0}, StartRevision: 1, PrevKv: true, Fragment: fragment})
		got := ""
		for events := 0; events < 6; {
			r := ok(stream.Recv())
			events += len(r.Events)
			got += fmt.Sprint(len(r.Events), map[bool]string{false: " ", true: "+"}[r.Fragment])
		}
		if got != want {
			t.Errorf("with fragment %v the responses hold %q events, want %q", fragment, got, want)
		}
	}
}

func TestProgressComesAtIntervalsWhenOnlyOtherKeysChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newFakeCluster().serve(t, Options{ProgressInterval: time.Minute})
		stream := c.watch(t.Context(), &pb.WatchCreateRequest{Key: []byte("k"), ProgressNotify: true, WatchId: 4})
		revision, start := c.put("other", "", 0), time.Now()
		if r := ok(stream.Recv()); r.WatchId != 4 || r.Header.Revision != revision || time.Since(start) != time.Minute {
			t.Fatalf("got %v after %v", r, time.Since(start))
		}
	})
}

func TestBackupsRestoreAndDamageIsRefused(t *testing.T) {
	c := newFakeCluster().serve(t, Options{})
	c.put("k", strings.Repeat("v", 1<<20), 0)
	var file []byte
	stream := ok(c.Snapshot(t.Context(), &pb.SnapshotRequest{}))
	for r, err := stream.Recv(); !errors.Is(err, io.EOF); r, err = stream.Recv() {
		file = append(file, ok(r, err).Blob...)
	}
	restore := func(file []byte) error {
		snapshot, err := OpenBackup(bytes.NewReader(file), int64(len(file)))
		if err != nil {
			return err
		}
		store := kv.NewStore()
		return store.Restore(snapshot)
	}
	wantError(t, errors.Join(restore(file), restore(ok(os.ReadFile("testdata/v1.backup")))), nil)
	damaged, newer := bytes.Clone(file), bytes.Clone(file)
	damaged[1000]++
	newer[len(backupMagic)]++
	for want, bad := range map[string][]byte{"not saved from": nil, "cut off": file[:len(file)-512], "damaged": damaged, "version 3": newer} {
		if err := restore(bad); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
