//go:build long

package upgrades

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/internal/proctest"
)

// private is the number of private replicas, which have the first ids.
const private = 2

// A site is a cluster in which each replica and each command may be of another release.
type site struct {
	*proctest.Cluster
	t       *testing.T
	sealed  bool
	folders map[int]string
	running map[int]*proctest.Process
	etcd    int // the first port of the etcd API
	// keys have been acknowledged, each with itself as its value.
	keys []string
}

// newSite runs a program's init. Checkpoints come often, so that there are snapshots to open and to compare.
func newSite(t *testing.T, program string, flags ...string) *site {
	c := proctest.InitWith(t, program, append(slices.Clone(flags), "--checkpoint-bytes", "262144")...)
	s := &site{Cluster: c, t: t, sealed: c.Config.Sealed, folders: map[int]string{}, running: map[int]*proctest.Process{}, etcd: proctest.FreePorts(t)}
	for _, id := range c.All() {
		s.folders[id] = fmt.Sprint("replica-", id)
	}
	return s
}

func (s *site) path(name string) string { return filepath.Join(s.Dir, name) }

func (s *site) run(program string, args ...string) *proctest.Process {
	s.t.Helper()
	return proctest.SpawnProgram(s.t, program, s.Dir, args...)
}

// as runs a command with a folder's key.
func (s *site) as(folder, program string, args ...string) *proctest.Process {
	s.t.Helper()
	return s.run(program, append(args, "--cluster", folder, "--timeout", proctest.WaitLimit.String())...)
}

func (s *site) serve(program string, ids ...int) {
	s.t.Helper()
	for _, id := range ids {
		args := []string{"serve", s.folders[id], "--supervised"}
		if id < private {
			args = append(args, "--etcd-listen", "http://"+proctest.Loopback(s.etcd+id))
		}
		s.running[id] = s.run(program, args...)
	}
	for _, id := range ids {
		s.running[id].AwaitOutput("is serving on")
	}
}

func (s *site) killAll() {
	s.t.Helper()
	for _, p := range s.running {
		p.Signal(syscall.SIGKILL)
	}
	for _, p := range s.running {
		p.Expect(-1, "")
	}
}

// roll moves running replicas to another program, one at a time, as docs/upgrades.md says.
func (s *site) roll(program string, load *proctest.Load, ids ...int) {
	s.t.Helper()
	for _, id := range ids {
		s.running[id].Signal(syscall.SIGTERM)
		s.running[id].Expect(0, "")
		s.serve(program, id)
		s.awaitCheckpoint()
		load.AwaitProgress()
	}
}

// awaitCheckpoint waits until all replicas have agreed on a new snapshot. Releases that executed one
// log differently would raise an alarm instead. Somebody must be writing.
func (s *site) awaitCheckpoint() {
	s.t.Helper()
	var executed uint64
	for _, r := range s.Status().Replicas {
		executed = max(executed, r.Executed)
	}
	s.AwaitStatus("a checkpoint on every replica", func(status seemore.ClusterStatus) bool {
		return !slices.ContainsFunc(status.Replicas, func(r seemore.ReplicaStatus) bool {
			if r.Alarm != "" || len(r.Evidence) > 0 {
				s.t.Fatalf("replica %d has the alarm %q and the evidence %v", r.ID, r.Alarm, r.Evidence)
			}
			return !r.Up || r.Checkpoint <= executed
		})
	})
}

// replace has a command retire a replica, and a server run its successor.
func (s *site) replace(command, server string, id int) {
	s.t.Helper()
	s.folders[id] += "-next"
	s.as("admin", command, "member", "replace", strconv.Itoa(id), "--out", s.folders[id]).Expect(0, "is in force")
	s.running[id].Expect(1, "retired")
	s.serve(server, id)
	s.awaitCheckpoint()
}

func (s *site) rotateDataKey(command string) {
	if s.t.Helper(); s.sealed {
		s.as("admin", command, "member", "rotate-data-key").Expect(0, "is in force")
	}
}

// write puts a key with a program's own client, and reads it back.
func (s *site) write(folder, program, key string) {
	s.t.Helper()
	s.as(folder, program, "put", key, key).Expect(0, "OK")
	s.as(folder, program, "get", key).Expect(0, key)
	s.keys = append(s.keys, key)
}

func (s *site) etcdClient() (context.Context, *grpc.ClientConn) {
	conn := ok(grpc.NewClient(proctest.Loopback(s.etcd), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
		grpc.WithDefaultCallOptions(grpc.WaitForReady(true))))
	ctx, cancel := context.WithTimeout(s.t.Context(), proctest.WaitLimit)
	s.t.Cleanup(func() { cancel(); _ = conn.Close() })
	return ctx, conn
}

// history is what only the etcd API can leave in a store.
type history struct{ lease, compacted, first int64 }

func (s *site) makeHistory() history {
	ctx, conn := s.etcdClient()
	store := pb.NewKVClient(conn)
	h := history{lease: ok(pb.NewLeaseClient(conn).LeaseGrant(ctx, &pb.LeaseGrantRequest{TTL: 3600})).ID}
	put := func(value string) int64 {
		return ok(store.Put(ctx, &pb.PutRequest{Key: []byte("leased"), Value: []byte(value), Lease: h.lease})).Header.Revision
	}
	h.compacted, h.first = put("compacted"), put("first")
	put("second")
	ok(store.Compact(ctx, &pb.CompactionRequest{Revision: h.first}))
	return h
}

// expect checks that the running cluster has these keys and this history.
func (s *site) expect(keys []string, h history) {
	s.t.Helper()
	s.Status()
	ctx, conn := s.etcdClient()
	get := func(key string, revision int64) (value string, lease int64, _ error) {
		r, err := pb.NewKVClient(conn).Range(ctx, &pb.RangeRequest{Key: []byte(key), Revision: revision})
		if err != nil || len(r.Kvs) == 0 {
			return "", 0, err
		}
		return string(r.Kvs[0].Value), r.Kvs[0].Lease, nil
	}
	for _, key := range keys {
		if value, _, err := get(key, 0); value != key {
			s.t.Fatalf("%q is %q, %v", key, value, err)
		}
	}
	for revision, want := range map[int64]string{h.first: "first", 0: "second"} {
		if value, lease, err := get("leased", revision); value != want || lease != h.lease {
			s.t.Fatalf("at revision %d the leased key is %q with lease %d, %v", revision, value, lease, err)
		}
	}
	if _, _, err := get("leased", h.compacted); err == nil || !strings.Contains(err.Error(), "compacted") {
		s.t.Fatalf("a compacted revision: %v", err)
	}
	if r := ok(pb.NewLeaseClient(conn).LeaseTimeToLive(ctx, &pb.LeaseTimeToLiveRequest{ID: h.lease})); r.GrantedTTL != 3600 {
		s.t.Fatalf("the lease is %v", r)
	}
}

// successor has a program seed a new cluster of its own with a command, and starts it. The command
// gets what it needs to open this cluster's data.
func (s *site) successor(program string, command ...string) *site {
	s.t.Helper()
	var flags []string
	if s.sealed {
		flags, command = []string{"--sealed"}, append(command, "--recovery", s.path("recovery.key"))
	} else if command[0] == "recover" {
		command = append(command, "--cluster", s.path("admin"))
	}
	next := newSite(s.t, program, flags...)
	next.run(program, command...).Expect(0, "Seeded")
	next.serve(program, next.All()...)
	return next
}

// copyPublicFolders returns copies of the stopped public replicas' folders.
func (s *site) copyPublicFolders() (copies []string) {
	for _, id := range s.All()[private:] {
		copies = append(copies, filepath.Join(s.t.TempDir(), "copy"))
		ok(0, os.CopyFS(copies[len(copies)-1], os.DirFS(s.path(s.folders[id]))))
	}
	return copies
}

func ok[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
