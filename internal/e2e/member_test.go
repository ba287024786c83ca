package e2e

import (
	"context"
	"errors"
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
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/internal/seal"
)

// operator changes a cluster's membership with the commands that a person would type.
type operator struct {
	*proctest.Cluster
	t       *testing.T
	folders map[int]string
	running map[int]*proctest.Process
	port    int // the next unused one
}

func operate(t *testing.T, c *proctest.Cluster) *operator {
	o := &operator{Cluster: c, t: t, folders: map[int]string{}, running: map[int]*proctest.Process{}, port: proctest.FreePorts(t)}
	for _, id := range c.All() {
		o.folders[id], o.running[id] = fmt.Sprintf("replica-%d", id), c.Replica(id)
	}
	return o
}

func startIdle(t *testing.T, flags ...string) *operator {
	c := proctest.Init(t, append([]string{"--suspicion-timeout", "400ms"}, flags...)...)
	c.Start(c.All()...)
	c.Run("put", "old", "data", "--cluster", "admin").Expect(0, "")
	return operate(t, c)
}

func (o *operator) member(args ...string) *proctest.Process {
	return o.Run(append([]string{"member", "--cluster", "admin"}, args...)...)
}

func (o *operator) change(args ...string) {
	o.t.Helper()
	o.member(args...).Expect(0, "is in force")
}

// place returns an unused folder and address.
func (o *operator) place() (folder, address string) {
	o.port++
	return fmt.Sprint("new-", o.port-1), fmt.Sprint("127.0.0.1:", o.port-1)
}

func (o *operator) serve(id int, folder string) {
	o.t.Helper()
	o.folders[id], o.running[id] = folder, o.Run("serve", folder, "--supervised")
	o.running[id].AwaitOutput("is serving on")
}

func (o *operator) kill(id int) {
	o.t.Helper()
	o.running[id].Signal(syscall.SIGKILL)
	o.running[id].Expect(-1, "")
}

// replace gives a running replica a successor, at the same address or another.
func (o *operator) replace(id int, elsewhere bool) {
	o.t.Helper()
	folder, address := o.place()
	args := []string{"replace", strconv.Itoa(id), "--out", folder}
	if elsewhere {
		args = append(args, "--address", address)
	}
	o.change(args...)
	o.running[id].Expect(1, "retired")
	o.serve(id, folder)
}

func (o *operator) add(id int, trust string, flags ...string) {
	o.t.Helper()
	folder, address := o.place()
	o.member(append([]string{"add", trust, "--out", folder, "--address", address}, flags...)...).Expect(0, fmt.Sprintf("%s replica %d.", trust, id))
	o.serve(id, folder)
}

func (o *operator) remove(id int) {
	o.t.Helper()
	o.change("remove", strconv.Itoa(id))
	o.running[id].Expect(1, "retired")
}

func (o *operator) open(folder string) *cluster.Folder {
	o.t.Helper()
	f, err := cluster.Open(filepath.Join(o.Dir, folder))
	check(o.t, err)
	return f
}

func (o *operator) awaitEpoch(folder string, epoch uint64) {
	o.t.Helper()
	proctest.Await(o.t, fmt.Sprintf("%s to be in epoch %d", folder, epoch), func() bool { return o.open(folder).Config.Epoch == epoch })
}

func TestReplaceAllThenGrowAndShrink(t *testing.T) {
	for _, mode := range []cluster.Mode{cluster.Lion, cluster.Dog, cluster.Peacock} {
		t.Run(mode.String(), func(t *testing.T) {
			t.Parallel()
			c, load := underLoad(t)
			setMode(t, c, mode) // so that it is not the one in the cluster file
			o := operate(t, c)
			for id := range 6 {
				o.replace(id, id%2 == 0)
			}
			load.AwaitProgress()
			for id := 6; id < 9; id++ {
				o.add(id, "public")
			}
			o.member("set", "--byzantine", "2").Expect(0, "2 lying public replicas")
			c.AwaitStatus("all to have the data", func(s seemore.ClusterStatus) bool {
				return len(s.Replicas) == 9 && !slices.ContainsFunc(s.Replicas, func(r seemore.ReplicaStatus) bool { return r.Executed == 0 })
			})
			for _, id := range []int{0, 2, 3} {
				o.kill(id)
			}
			load.AwaitProgress()
			for _, id := range []int{0, 2, 3} {
				o.serve(id, o.folders[id])
			}
			o.change("set", "--byzantine", "1")
			for id := 8; id >= 6; id-- {
				o.remove(id)
			}
			load.AwaitProgress()
			load.Finish()
			c.AwaitConverged()
			if s := c.Status(); s.Mode != mode || s.Epoch != 15 || len(s.Replicas) != 6 {
				t.Errorf("mode %v, epoch %d and %d replicas, want %v, 15 and 6", s.Mode, s.Epoch, len(s.Replicas), mode)
			}
			for _, folder := range []string{"client", "admin", o.folders[0], o.folders[5]} {
				o.awaitEpoch(folder, 15)
			}
		})
	}
}

func TestSleepersFindTheirWay(t *testing.T) {
	t.Parallel()
	o := startIdle(t)
	o.add(6, "private") // a spare, so that one may sleep while another is replaced
	o.kill(1)
	// Every other replica gets a new key and a new address, so they must dial the sleeper.
	for _, id := range []int{0, 2, 3, 4, 5, 6} {
		o.replace(id, true)
	}
	o.Run("get", "old", "--cluster", "client", "--timeout", "300ms").Expect(1, "could not reach")
	o.serve(1, "replica-1")
	o.awaitEpoch("replica-1", 8)
	o.AwaitConverged()

	// Now no key that the client knows is left, and one address.
	o.kill(1)
	o.change("replace", "1", "--out", "last")
	o.serve(1, "last")
	o.Run("get", "old", "--cluster", "client").Expect(0, "data")
	o.awaitEpoch("client", 9)

	// A replica that slept through its own retirement hears of it, and remembers.
	_, address := o.place()
	o.Run("serve", "replica-1", "--listen", address).Expect(1, "retired")
	again := o.Run("serve", "replica-1", "--listen", address)
	if again.Expect(1, "since epoch 9"); strings.Contains(again.Output(), "is serving") {
		t.Error("a retired replica listens again")
	}
}

func TestRefusedChangesChangeNothing(t *testing.T) {
	t.Parallel()
	o := startIdle(t, "--mode", "dog")
	_, address := o.place()
	for want, args := range map[string][]string{
		"N ≥ 3m + 2(c+k) + 1":     {"remove", "5"},
		"add replicas first":      {"set", "--byzantine", "2"},
		"last operator key":       {"remove", o.Config.Operators[0].String()},
		"no member 9":             {"remove", "9"},
		"no replica 9":            {"replace", "9", "--out", "unused"},
		"another member's folder": {"replace", "3", "--out", "replica-3"},
		"same address":            {"move", "3", o.Config.Replicas[4].Address},
		"same key":                {"add", "client", "--out", "files", "--key", o.Config.Replicas[4].Key.String()},
		"not sealed":              {"rotate-data-key"},
	} {
		o.member(args...).Expect(1, want)
	}
	o.Run("member", "move", "3", address, "--cluster", "client").Expect(1, "only an operator")
	o.member("add", "public", "--out", "unused").Expect(2, "--address")

	o.kill(4)
	o.member("replace", "3", "--out", "unused").Expect(1, "replica 3 is new, replica 4 is down")
	for _, folder := range []string{"unused", "files"} {
		if _, err := os.Stat(filepath.Join(o.Dir, folder)); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("a refused change has left the folder %s: %v", folder, err)
		}
	}
	o.member("list").Expect(0, "Epoch 1:")
	o.change("replace", "4", "--out", "four")
	o.member("replace", "4", "--out", "four").Expect(0, "already had this change. Epoch 2")
	o.member("replace", "4", "--out", "files", "--key", o.Config.Replicas[4].Key.String()).Expect(1, "may not return")
	o.Run("get", "old", "--cluster", "client").Expect(0, "data")
}

func TestKeysAreIssuedAndRevoked(t *testing.T) {
	t.Parallel()
	o := startIdle(t)
	keygen := o.Run("member", "keygen", "billing")
	keygen.Expect(0, "")
	key := strings.TrimSpace(keygen.Output())
	o.change("add", "client", "--key", key, "--out", "files")
	check(t, os.CopyFS(filepath.Join(o.Dir, "billing"), os.DirFS(filepath.Join(o.Dir, "files"))))
	o.Run("get", "old", "--cluster", "billing").Expect(0, "data")

	connected := o.Dial("billing")
	_, err := connected.Status(t.Context())
	check(t, err)
	o.change("remove", key)
	o.member("remove", key).Expect(0, "already had")
	ctx, cancel := context.WithTimeout(t.Context(), proctest.WaitLimit)
	defer cancel()
	if _, err := connected.Query(ctx, nil); !errors.Is(err, seemore.ErrRevoked) {
		t.Errorf("a revoked client got %v", err)
	}
	o.Run("get", "old", "--cluster", "billing").Expect(1, "revoked in epoch 3")

	o.change("add", "operator", "--out", "admin2")
	o.change("remove", o.Config.Operators[0].String())
	o.member("list").Expect(1, "revoked")
	o.Run("mode", "dog", "--cluster", "admin2").Expect(0, "dog")
	if _, err := os.Stat(filepath.Join(o.Dir, "admin2", "etcd", "ca.key")); err != nil {
		t.Errorf("the new operator cannot sign etcd certificates: %v", err)
	}
}

func TestRivalChangeIsDetected(t *testing.T) {
	t.Parallel()
	o := startIdle(t)
	ctx, cancel := context.WithTimeout(t.Context(), proctest.WaitLimit)
	defer cancel()
	// The edit runs after the membership is read, and before the order.
	rival := true
	_, err := o.Admin.ChangeMembership(ctx, func(cfg *cluster.Config) error {
		if rival {
			rival = false
			o.change("add", "client", "--out", "rival")
		}
		cfg.Timeout = 2 * o.Config.Timeout
		return nil
	}, seemore.MembershipOptions{})
	if !errors.Is(err, seemore.ErrConflict) || !errors.Is(err, seemore.ErrNotExecuted) {
		t.Errorf("got %v, want a conflict", err)
	}
	if cfg := o.Admin.Membership(); cfg.Epoch != 2 || cfg.Timeout != o.Config.Timeout || len(cfg.Clients) != 2 {
		t.Errorf("the membership is %+v, want only the rival's change", cfg)
	}
}

func TestOneReplicaGrowsAndMoves(t *testing.T) {
	t.Parallel()
	o := startIdle(t, "--crash", "0", "--byzantine", "0")
	_, address := o.place()
	o.member("add", "private", "--out", "unused", "--address", address).Expect(1, "--allow-pause")
	o.add(1, "private", "--allow-pause")
	o.add(2, "private")
	o.change("set", "--crash", "1")

	file := filepath.Join(o.Dir, "replica-0", "cluster.toml")
	stale, err := os.ReadFile(file)
	check(t, err)
	o.change("move", "0", address)
	o.awaitEpoch("replica-0", 5)
	o.kill(0)
	// As in a folder that cannot be written, only the log tells of the move.
	check(t, os.WriteFile(file, stale, 0o600))
	check(t, os.Remove(filepath.Join(o.Dir, "replica-0", "cluster.chain")))
	o.serve(0, "replica-0")
	o.running[0].AwaitOutput("serving on " + address)
	o.kill(1)
	o.Run("get", "old", "--cluster", "admin").Expect(0, "data")
}

func TestEtcdClientsSeeTheCurrentMembers(t *testing.T) {
	t.Parallel()
	o := operate(t, proctest.Init(t, "--private", "2", "--crash", "0", "--byzantine", "0"))
	_, address := o.place()
	o.Run("serve", "replica-0", "--supervised", "--etcd-listen", address).AwaitOutput("is serving on")
	o.serve(1, "replica-1")
	o.add(2, "private")
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(t, err)
	defer func() { _ = conn.Close() }()
	proctest.Await(t, "three members, and a term of the second epoch", func() bool {
		list, err := pb.NewClusterClient(conn).MemberList(t.Context(), &pb.MemberListRequest{})
		return err == nil && len(list.Members) == 3 && list.Header.RaftTerm > 1<<32
	})
}

func TestSealedClusterRotatesItsDataKey(t *testing.T) {
	t.Parallel()
	o := startIdle(t, "--sealed")
	retired := o.open("replica-0").Key
	o.replace(0, true)
	o.replace(1, true)
	o.member("rotate-data-key").Expect(0, "Epoch 4")
	// The client reaches only public replicas at first, and newcomers decrypt what it reads.
	o.Run("get", "old", "--cluster", "client").Expect(0, "data")
	o.Run("put", "new", "data", "--cluster", "client").Expect(0, "")
	o.AwaitConverged()

	cfg := o.open("admin").Config
	if err := seal.NewKeyring(cfg.ID).Load(cfg.Keyring, retired); !errors.Is(err, seal.ErrWrongKey) {
		t.Errorf("opening the keyring with a retired key: %v", err)
	}
	_, recovery, err := cluster.ReadRecovery(filepath.Join(o.Dir, "recovery.key"))
	check(t, err)
	keyring := seal.NewKeyring(cfg.ID)
	if check(t, keyring.Load(cfg.Keyring, recovery)); keyring.Current() != 4 {
		t.Errorf("the recovery key opens %d data keys, want 4", keyring.Current())
	}

	// The recovery file knows only the first epoch, and no public replica's log goes back to that.
	for id := 2; id < 6; id++ {
		o.replace(id, false)
	}
	o.AwaitConverged()
	for id := range 6 {
		o.kill(id)
	}
	o.Run("init", "rebuilt", "--sealed").Expect(0, "")
	o.Run("recover", "rebuilt", o.folders[2], o.folders[3], o.folders[4], o.folders[5], "--recovery", "recovery.key").Expect(0, "In epoch 8")
}
