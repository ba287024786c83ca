package jobqueue_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/examples/jobqueue"
	"github.com/seemore-smr/seemore/internal/child"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/seemoretest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// enroll returns a client with a new key of this name.
func enroll(t *testing.T, admin *seemore.Client, name string) *seemore.Client {
	dir := filepath.Join(t.TempDir(), name)
	key, err := cluster.NewKey(dir, cluster.RoleClient)
	check(t, err)
	_, err = admin.ChangeMembership(t.Context(), func(cfg *cluster.Config) error {
		if cfg.Label(key).Name != name {
			cfg.Clients = append(cfg.Clients, key)
			cfg.SetLabel(cluster.Label{Key: key, Name: name})
		}
		return nil
	}, seemore.MembershipOptions{})
	check(t, err)
	check(t, admin.WriteFolder(dir))
	client, err := seemore.Dial(dir)
	check(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func send(t *testing.T, client *seemore.Client, do string, job jobqueue.Job) (response jobqueue.Response) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	op, err := json.Marshal(jobqueue.Request{Do: do, Job: job})
	check(t, err)
	result, err := client.Apply(ctx, op)
	check(t, err)
	check(t, json.Unmarshal(result, &response))
	return response
}

func TestDeadlinesAndRightsBesideALiar(t *testing.T) {
	for _, mode := range []cluster.Mode{cluster.Lion, cluster.Dog, cluster.Peacock} {
		t.Run(fmt.Sprint(mode), func(t *testing.T) {
			t.Parallel()
			c := seemoretest.Start(t, func(int) seemore.StateMachine { return new(jobqueue.Queue) }, seemoretest.Options{Mode: mode})
			producer, slow, quick := enroll(t, c.Admin(), "producer"), enroll(t, c.Admin(), "worker-slow"), enroll(t, c.Admin(), "worker-quick")
			c.Lie(4)
			if r := send(t, slow, "add", jobqueue.Job{Limit: time.Hour}); !strings.Contains(r.Refusal, "only a producer") {
				t.Errorf("a worker added a job: %+v", r)
			}
			short := send(t, producer, "add", jobqueue.Job{Payload: "short", Limit: 200 * time.Millisecond}).Job
			long := send(t, producer, "add", jobqueue.Job{Payload: "long", Limit: time.Hour}).Job
			var taken jobqueue.Job
			proctest.Await(t, "the cluster has a time", func() bool {
				taken = send(t, slow, "take", jobqueue.Job{}).Job
				return taken.ID != 0
			})
			if taken.ID != short.ID || time.Since(taken.Deadline).Abs() > time.Minute {
				t.Fatalf("the first job taken is %+v", taken)
			}

			// Only queries from here on, and those do not move the time.
			proctest.Await(t, "the deadline passes", func() bool {
				list, err := producer.Query(t.Context(), nil)
				check(t, err)
				return !strings.Contains(string(list), "worker-slow")
			})
			if r := send(t, slow, "finish", short); r.Refusal == "" || time.Now().Before(taken.Deadline) {
				t.Errorf("a late worker finished its job, or was late too soon: %+v", r)
			}
			proctest.Await(t, "the long job is taken", func() bool { // the short one comes first, and may come back
				return send(t, quick, "take", jobqueue.Job{}).Job.ID == long.ID
			})
			c.Restart(0)
			if send(t, slow, "finish", long).Refusal == "" || send(t, quick, "finish", long).Refusal != "" {
				t.Error("the job was not its own worker's alone to finish")
			}
			c.CheckConverged()
		})
	}
}

func TestTheCommandRunsACluster(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	program := filepath.Join(dir, "jobqueue")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", program, "./cmd/jobqueue").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	cmd, ready := exec.Command(program, "dev", filepath.Join(dir, "c"), "--base-port", fmt.Sprint(proctest.FreePorts(t))), make(chan struct{})
	cmd.Stdout = child.Lines(func(line string) {
		if t.Log(line); strings.HasPrefix(line, "Ready.") {
			close(ready)
		}
	})
	cmd.Stderr = child.Lines(func(line string) { t.Log(line) })
	dev, err := child.Start(cmd)
	check(t, err)
	defer dev.Kill()
	select {
	case <-ready:
	case <-dev.Done():
		t.Fatal("dev has ended")
	}
	admin, err := seemore.Dial(filepath.Join(dir, "c", "admin"))
	check(t, err)
	defer func() { _ = admin.Close() }()
	if r := send(t, enroll(t, admin, "producer"), "add", jobqueue.Job{Limit: time.Second}); r.Job.ID == 0 {
		t.Errorf("adding a job gave %+v", r)
	}
	for code, args := range map[int][]string{75: {"serve", "c/replica-0"}, 1: {"serve", "c/client"}, 2: {"serve"}} {
		second := exec.CommandContext(t.Context(), program, args...)
		second.Dir = dir
		if out, _ := second.CombinedOutput(); second.ProcessState.ExitCode() != code {
			t.Errorf("%q ended with %v, want code %d: %s", args, second.ProcessState, code, out)
		}
	}
	check(t, dev.Signal(syscall.SIGINT))
	if <-dev.Done(); !dev.State().Success() {
		t.Errorf("dev ended with %v", dev.State())
	}
}
