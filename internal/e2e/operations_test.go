package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/seemore-smr/seemore/internal/backup"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestWatchGoesOnAcrossAFailover(t *testing.T) {
	t.Parallel()
	o := startIdle(t)
	run := func(args ...string) { o.Run(append(args, "--cluster", "client", "--timeout", "45s")...).Expect(0, "") }
	watch := o.Run("watch", "jobs/", "--prefix", "--cluster", "client", "--timeout", "45s")
	watch.AwaitOutput("Watching from revision 3.")
	run("put", "jobs/1", "one")
	run("put", "other", "x")
	o.Kill(o.Status().Primary)
	run("put", "jobs/1", "two\nlines")
	run("del", "jobs/1")
	watch.AwaitOutput(".\nPUT\njobs/1\none\nPUT\njobs/1\ntwo\\nlines\nDELETE\njobs/1\n")
	watch.Signal(syscall.SIGINT)
	watch.Expect(0, "")
	o.Run("watch", "jobs/1", "--rev", "6", "--json", "--cluster", "client").AwaitOutput(`{"event":"delete","key":"jobs/1","mod_revision":6}`)
}

func TestStatusTellsHealthByItsExitCode(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t, "--byzantine", "0", "--suspicion-timeout", "5s")
	status := func() *proctest.Process { return c.Run("status", "--check", "--cluster", "admin") }
	status().Expect(1, "no replica answers")
	c.Run("status", "--cluster", "admin").Expect(0, "no replica answers")
	c.Start(0, 1)
	c.Status()
	status().Expect(3, "can take no more failures")
	c.Start(2)
	status().Expect(0, "timeout 5s")

	c.Kill(2)
	editFile(t, c, "replica-2", `timeout = ".*"`, `timeout = "7s"`)
	c.Start(2)
	status().Expect(0, "Replica 2 runs with timeout 7s")
}

// Each of two replicas is seeded with another state at one slot. They have no quorum, and so stay there.
func TestStatusRaisesAnAlarmOverAFork(t *testing.T) {
	t.Parallel()
	c, twin := proctest.Init(t), t.TempDir()
	check(t, os.CopyFS(twin, os.DirFS(c.Dir)))
	for i, dir := range []string{c.Dir, twin} {
		target, err := backup.OpenTarget(dir)
		check(t, err)
		var state bytes.Buffer
		_, err = mvcc.New().View().WriteTo(&state)
		check(t, err)
		check(t, target.Restore(t.Context(), wire.Point{Slot: 9, Hash: wire.Digest{byte(i)}}, &state))
	}
	// They cannot reach each other, or one would stop.
	editFile(t, c, "replica-0", regexp.QuoteMeta(c.Config.Replicas[1].Address), fmt.Sprint("127.0.0.1:", proctest.FreePorts(t)))
	editFile(t, &proctest.Cluster{Dir: twin}, "replica-1", regexp.QuoteMeta(c.Config.Replicas[0].Address), fmt.Sprint("127.0.0.1:", proctest.FreePorts(t)))
	c.Start(0)
	c.Run("serve", filepath.Join(twin, "replica-1"), "--supervised")
	proctest.Await(t, "the alarm", func() bool {
		p := c.Run("status", "--check", "--cluster", "admin")
		return p.Wait() == 1 && strings.Contains(p.Output(), "ALARM. The log has forked: at slot 9")
	})
	c.Kill(0)
	refused := initSingle(t).Run("recover", ".", filepath.Join(c.Dir, "replica-0"), filepath.Join(twin, "replica-2"), "--cluster", filepath.Join(c.Dir, "admin"), "--accept-loss")
	refused.Expect(1, "the log has forked")
}

func TestBackupsBySchedule(t *testing.T) {
	t.Parallel()
	c := proctest.Init(t, "--byzantine", "0", "--sealed")
	c.Run("serve", "replica-2", "--backup-dir", "backups").Expect(1, "public replica")
	c.Run("serve", "replica-0", "--backup-keep", "2").Expect(2, "need --backup-dir")
	c.Start(1, 2)
	replica := c.Run("serve", "replica-0", "--supervised", "--http-listen", "127.0.0.1:0", "--backup-dir", "backups", "--backup-interval", "1s", "--backup-keep", "2")
	replica.AwaitOutput("is serving on")
	page := regexp.MustCompile(`http://[\d.]+:\d+`).FindString(replica.Output())
	metrics := func() string {
		response, err := http.Get(page + "/metrics")
		check(t, err)
		body, err := io.ReadAll(response.Body)
		check(t, err)
		check(t, response.Body.Close())
		return string(body)
	}
	c.Run("put", "greeting", "greeting", "--cluster", "client", "--timeout", "45s").Expect(0, "OK")

	// The folder is missing, as if its disk were not mounted.
	replica.AwaitOutput("a scheduled backup failed")
	if got := metrics(); !strings.Contains(got, "\nseemore_backup_last_success_timestamp_seconds 0\n") || strings.Contains(got, "\nseemore_backup_failures_total 0\n") {
		t.Errorf("after a failure the metrics are:\n%s", got)
	}
	check(t, os.Mkdir(filepath.Join(c.Dir, "backups"), 0o700))
	proctest.Await(t, "three backups", func() bool { return strings.Count(replica.Output(), "saved a scheduled backup") >= 3 })
	if got := metrics(); !regexp.MustCompile(`\nseemore_backup_last_success_timestamp_seconds [1-9]`).MatchString(got) {
		t.Errorf("after a success the metrics are:\n%s", got)
	}
	replica.Signal(syscall.SIGTERM)
	replica.Expect(0, "")
	files, err := filepath.Glob(filepath.Join(c.Dir, "backups", "*"))
	if err != nil || len(files) != 2 {
		t.Fatalf("the folder has %v, %v", files, err)
	}
	fresh := proctest.Init(t, "--crash", "0", "--byzantine", "0", "--sealed")
	fresh.Run("snapshot", "restore", files[1], ".", "--recovery", filepath.Join(c.Dir, "recovery.key")).Expect(0, "Seeded")
	expectKeys(t, fresh, []string{"greeting"}, ownName)
}
