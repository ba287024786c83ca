package etcdfaults

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"go.etcd.io/etcd/tests/v3/robustness/client"
	"go.etcd.io/etcd/tests/v3/robustness/identity"
	"go.etcd.io/etcd/tests/v3/robustness/report"
	"go.etcd.io/etcd/tests/v3/robustness/traffic"
	"go.etcd.io/etcd/tests/v3/robustness/validate"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"
	"golang.org/x/time/rate"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/proctest"
	"github.com/seemore-smr/seemore/lab/internal/etcdrig"
)

var (
	rounds = flag.Int("rounds", 0, "run every traffic in every mode this many times, in place of the short run")
	seed   = flag.Uint64("seed", 1, "draws the order and the victims of the faults; the traffic draws its own")
)

func TestMain(m *testing.M) { proctest.Main(m) }

func ok[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

var (
	traffics = map[string]traffic.Traffic{
		"kubernetes": traffic.Kubernetes, "kubernetes-create-delete": traffic.KubernetesCreateDelete,
		"etcd": traffic.EtcdPutDeleteLease, "etcd-put": traffic.EtcdPut,
	}
	modes = map[string]string{"lion": "--mode=lion", "dog": "--mode=dog", "peacock": "--mode=peacock", "local-commit": "--local-commit"}
)

func TestRobustness(t *testing.T) {
	runs := [][2]string{{"local-commit", "kubernetes"}, {"peacock", "etcd"}}
	// The traffic's own limit would fail nearly every call on a busy machine. A fault still outlasts this one.
	traffic.RequestTimeout = 500 * time.Millisecond
	if *rounds > 0 {
		runs = nil
		for mode := range modes {
			for name := range traffics {
				runs = append(runs, [2]string{mode, name})
			}
		}
		slices.SortFunc(runs, func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	}
	for i, run := range slices.Repeat(runs, max(1, *rounds)) {
		t.Run(run[0]+"/"+run[1], func(t *testing.T) {
			t.Log("-seed", *seed)
			r := &robustnessRun{t: t, rng: rand.New(rand.NewPCG(*seed, uint64(i))), log: &writeLog{at: map[string][][]byte{}}}
			// Small enough for some checkpoints in each run.
			r.rig = etcdrig.New(t, modes[run[0]], "--checkpoint-bytes", fmt.Sprint(2<<20))
			r.rig.Flags = []string{"--watch-progress-notify-interval=100ms"}
			r.run(traffics[run[1]])
		})
	}
}

// recording is the id of the replica that keeps the writeLog.
const recording = 5

type robustnessRun struct {
	t        *testing.T
	rng      *rand.Rand
	rig      *etcdrig.Rig
	log      *writeLog
	recorder *seemore.Replica
}

func (r *robustnessRun) run(load traffic.Traffic) {
	t, ctx, logger := r.t, r.t.Context(), zaptest.NewLogger(r.t, zaptest.Level(zap.ErrorLevel))
	r.start(r.rig.All()...)
	t.Cleanup(func() { _ = node.Of(r.recorder).Crash() })
	base, ids := time.Now(), identity.NewIDProvider()
	callers, watchers := client.NewSet(ids, base), client.NewSet(ids, base)
	defer callers.Close()
	defer watchers.Close()
	check(t, traffic.CheckEmptyDatabaseAtStart(r.rig.Context(), logger, r.rig.Endpoints, callers))

	lastRevision, watched := make(chan int64, 1), make(chan error, 1)
	defer close(lastRevision)
	go func() {
		watched <- client.CollectClusterWatchEvents(ctx, client.CollectClusterWatchEventsParam{
			Lg: logger, Endpoints: r.rig.Endpoints, MaxRevisionChan: lastRevision, ClientSet: watchers,
		})
	}()
	stop := r.startTraffic(load, callers, logger)
	faults := []func(){r.killPrimary, r.killPrivate, r.pause, r.restartAll}
	r.rng.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	for _, fault := range faults {
		r.awaitWrites()
		fault()
	}
	r.awaitWrites()
	stop()

	// The validator needs the last write to succeed. The recorder has the whole log once it has that one.
	last := ok(callers.NewClient(r.rig.Endpoints))
	for attempt := 0; ; attempt++ {
		if _, err := last.Put(r.rig.Context(), "last", fmt.Sprint(attempt)); err == nil || attempt == 5 {
			check(t, err)
			break
		}
	}
	reports := callers.Reports()
	lastRevision <- report.OperationsMaxRevision(reports)
	proctest.Await(t, "the watchers to see every event", func() bool { return len(watched) > 0 })
	check(t, <-watched)
	r.rig.AwaitConverged()
	r.validate(load, slices.Concat(reports, watchers.Reports()), time.Since(base), logger)
}

func (r *robustnessRun) validate(load traffic.Traffic, reports []report.ClientReport, took time.Duration, logger *zap.Logger) {
	writes := r.log.requests()
	result := validate.ValidateAndReturnVisualize(logger, validate.Config{ExpectRevisionUnique: load.ExpectUniqueRevision()}, reports, writes, 5*time.Minute)
	check(r.t, result.Error())
	calls, watches := traffic.CalculateStats(reports, 0, took), traffic.CalculateWatchStats(reports, 0, took)
	r.t.Logf("%d calls succeeded and %d failed; %d writes in the log; %d events", calls.Successes, calls.Failures, len(writes), watches.Events)
	if result.Watch.Status != validate.Success || result.Serializable.Status != validate.Success || watches.Events == 0 {
		r.t.Fatalf("a check did not run: watches %v, old revisions %v", result.Watch, result.Serializable)
	}
}

func (r *robustnessRun) startTraffic(load traffic.Traffic, callers *client.ClientSet, logger *zap.Logger) (stop func()) {
	var loops sync.WaitGroup
	ctx, finish, profile := r.t.Context(), make(chan struct{}), traffic.KeyValueHigh
	limiter := rate.NewLimiter(rate.Limit(profile.MaximalQPS), profile.BurstableQPS)
	keys, objects := traffic.NewKeyStore(10, "key"), traffic.NewKubernetesStorage()
	check(r.t, traffic.SimulateKeyValueTraffic(ctx, &loops, &profile, r.rig.Endpoints, callers, load, traffic.RunTrafficLoopParam{
		QPSLimiter: limiter, IDs: callers.IdentityProvider(), LeaseIDStorage: identity.NewLeaseIDStorage(), KeyStore: keys, Storage: objects,
		NonUniqueRequestConcurrencyLimiter: traffic.NewConcurrencyLimiter(profile.MaxNonUniqueRequestConcurrency), Finish: finish,
	}))
	check(r.t, traffic.SimulateWatchTraffic(ctx, &loops, &traffic.WatchDefault, r.rig.Endpoints, callers, load, traffic.RunWatchLoopParam{
		Config: traffic.WatchDefault, QPSLimiter: limiter, KeyStore: keys, Storage: objects, Finish: finish, Logger: logger,
	}))
	check(r.t, traffic.SimulateCompactionTraffic(ctx, &loops, &traffic.CompactionDefault, r.rig.Endpoints, callers, load, traffic.RunCompactLoopParam{
		Period: traffic.CompactionDefault.Period, Finish: finish,
	}))
	return func() {
		close(finish)
		loops.Wait()
	}
}

// awaitWrites lets the traffic make progress between two faults, however slow the machine is.
func (r *robustnessRun) awaitWrites() {
	const writes = 150
	probe := r.rig.Client(0, 1)
	defer func() { _ = probe.Close() }()
	var first int64
	proctest.Await(r.t, "the traffic to write", func() bool {
		check(r.t, r.recorder.Err())
		response, err := probe.Get(r.rig.Context(), "none")
		if err == nil && first == 0 {
			first = response.Header.Revision
		}
		return err == nil && response.Header.Revision >= first+writes
	})
}

func (r *robustnessRun) start(ids ...int) {
	if slices.Contains(ids, recording) {
		dir := filepath.Join(r.rig.Dir, fmt.Sprint("replica-", recording))
		r.recorder = ok(seemore.StartReplica(dir, r.log.newRecorder(), seemore.ReplicaOptions{}))
	}
	r.rig.Start(processes(ids)...)
}

func (r *robustnessRun) restart(ids ...int) {
	r.t.Log("killing", ids)
	r.rig.Kill(processes(ids)...)
	if slices.Contains(ids, recording) {
		check(r.t, node.Of(r.recorder).Crash())
	}
	time.Sleep(time.Duration(r.rng.IntN(500)) * time.Millisecond)
	r.start(ids...)
}

func processes(ids []int) []int {
	return slices.DeleteFunc(slices.Clone(ids), func(id int) bool { return id == recording })
}

func (r *robustnessRun) killPrimary() { r.restart(r.rig.Status().Primary) }
func (r *robustnessRun) killPrivate() { r.restart(r.rng.IntN(etcdrig.Private)) }
func (r *robustnessRun) restartAll()  { r.restart(r.rig.All()...) }

// pause outlasts the suspicion timeout, so a primary wakes up deposed.
func (r *robustnessRun) pause() {
	id := r.rig.Status().Primary
	if id == recording || r.rng.IntN(4) == 0 {
		id = r.rng.IntN(etcdrig.Private)
	}
	r.t.Log("pausing", id)
	r.rig.Pause(id)
	time.Sleep(r.rig.Config.Timeout * 3 / 2)
	r.rig.Resume(id)
}
