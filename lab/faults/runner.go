package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/workload"
)

// libraryCallers come first among the callers. They share two clients.
const libraryCallers = 4

// runner plays rounds against a testbed. A round is load, one fault, recovery and all checks.
type runner struct {
	*testbed
	pace, hold time.Duration
	rng        *rand.Rand // drawn afresh for each round, so that one round's luck does not move the next

	callers []workload.Caller
	anyEtcd etcdCaller
	streams []*stream
	ledger  workload.Ledger

	load    *workload.Load
	story   []string // what this round has done
	liars   []int    // hijacked right now
	slowest time.Duration
}

// newRunner starts a cluster whose checkpoints are so frequent that a short absence ends in a
// snapshot transfer.
func newRunner(ctx context.Context, o options) *runner {
	r := &runner{testbed: newTestbed(ctx, o, "--checkpoint-bytes", "131072"), pace: o.pace, hold: o.hold, rng: rand.New(rand.NewPCG(o.seed, 0))}
	r.addNetwork(r.cloud(cluster.Public))
	if r.start(r.all()...); r.failed() {
		return r
	}
	for range libraryCallers / 2 {
		c := workload.Library(r.dial("client"))
		r.callers = append(r.callers, c, c)
	}
	if r.etcd {
		private := r.cloud(cluster.Private)
		r.anyEtcd = r.addEtcdCaller(private...)
		for _, id := range private {
			r.addEtcdCaller(id)
		}
	}
	return r
}

func (r *runner) addEtcdCaller(ids ...int) etcdCaller {
	c := r.dialEtcd(ids...)
	if !r.failed() {
		r.callers, r.streams = append(r.callers, c), append(r.streams, r.watch(c))
	}
	return c
}

func runFaults(ctx context.Context, o options) error {
	kinds, err := chooseFaults(o.faults)
	if err != nil {
		return err
	}
	began, cpu := time.Now(), cpuTime()
	r := newRunner(ctx, o)
	shape := r.config.Shape()
	fmt.Fprintf(o.out, "Seed %d: %d private and %d public replicas, %d callers, %d watches.\n", o.seed, shape.Private, shape.Public, len(r.callers), len(r.streams))
	kinds = slices.DeleteFunc(kinds, func(f fault) bool { return !f.fits(withLocalCommit(r.config, false)) })
	if len(kinds) == 0 {
		r.failf("none of these faults can happen to this cluster")
	}
	faults, styles := deck[fault]{cards: kinds}, deck[style]{cards: r.styles()}
	round := 0
	for !r.failed() && time.Since(began) < o.duration && (o.rounds == 0 || round < o.rounds) {
		round++
		r.rng = rand.New(rand.NewPCG(o.seed, uint64(round)))
		s, f := styles.deal(r.rng), faults.deal(r.rng)
		s.local = s.local && f.fits(withLocalCommit(r.config, true))
		outcome := r.play(round, s, f)
		fmt.Fprintf(o.out, "%6s  round %d, %v: %s: %s\n", time.Since(began).Round(time.Second), round, s, strings.Join(r.story, "; "), outcome)
	}
	r.tally.add("checked", "ledger entries at the end", r.audit(0))
	err = r.close()
	took := time.Since(began)
	fmt.Fprintf(o.out, "\nRounds: %d, in %v, on %.2f cores. The slowest recovery took %v.\n%v", round, took.Round(time.Second),
		(cpuTime()-cpu).Seconds()/took.Seconds(), r.slowest.Round(100*time.Millisecond), &r.tally)
	if err != nil {
		return fmt.Errorf("seed %d, round %d: %w", o.seed, round, err)
	}
	fmt.Fprintln(o.out, "PASS: nothing was lost, every history is linearizable, and no honest replica was accused.")
	return nil
}

// play runs a round, and says how it went.
func (r *runner) play(round int, s style, f fault) string {
	r.story = nil
	firstEntry := r.ledger.Len()
	r.startLoad(round)
	r.adopt(s)
	r.awaitProgress("writes before the fault", len(r.callers))
	if len(r.all()) > 1 && !r.network.knowsReplicas() {
		r.failf("the proxies cannot tell who dials them: does this kernel have sock_diag?")
	}
	r.inject(f)
	recovery := r.awaitProgress("the service to recover", len(r.callers))
	r.slowest = max(r.slowest, recovery)
	calls := r.check(firstEntry)
	status := r.awaitConverged()
	if r.failed() {
		return "FAILED"
	}
	for _, c := range calls {
		r.tally.add(r.callers[c.Caller].Name()+" calls", "in "+s.String()+" rounds", 1)
	}
	return fmt.Sprintf("back in %.1fs, %d calls ok, view %d, slot %d", recovery.Seconds(), len(calls), status.View, status.Replicas[0].Executed)
}

func (r *runner) inject(f fault) {
	if !r.failed() {
		r.tally.add("faults", f.name, 1)
		f.play(r)
	}
}

// check ends the load, and checks all that its callers saw.
func (r *runner) check(firstEntry int) []workload.Call {
	calls := r.finishLoad()
	if r.failed() {
		return calls
	}
	r.ok(workload.Check(calls, filepath.Join(r.dir, fmt.Sprintf("round-%d.html", r.load.Round))))
	r.tally.add("checked", "calls in histories", len(calls))
	r.audit(firstEntry)
	if r.etcd && !r.failed() {
		r.checkWatches(calls)
	}
	return calls
}

func (r *runner) tell(format string, args ...any) {
	r.story = append(r.story, fmt.Sprintf(format, args...))
}

// linger lets a fault last a while.
func (r *runner) linger() { r.sleep(time.Duration((0.3 + 1.4*r.rng.Float64()) * float64(r.hold))) }

// endure lets a fault last that is within the cluster's bounds, so writes must go on meanwhile.
func (r *runner) endure() {
	r.linger()
	r.awaitProgress("writes during a fault that is within the bounds", libraryCallers)
}

func (r *runner) modes() []cluster.Mode {
	return slices.DeleteFunc([]cluster.Mode{cluster.Lion, cluster.Dog, cluster.Peacock},
		func(m cluster.Mode) bool { return !r.config.Shape().Supports(m) })
}

// cpuTime is what this process and its ended children have used.
func cpuTime() (total time.Duration) {
	for _, who := range []int{syscall.RUSAGE_SELF, syscall.RUSAGE_CHILDREN} {
		var usage syscall.Rusage
		if syscall.Getrusage(who, &usage) == nil {
			total += time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
		}
	}
	return total
}

// deck deals every card once before any comes again, so that a short run meets them all.
type deck[T any] struct{ cards, left []T }

func (d *deck[T]) deal(rng *rand.Rand) T {
	if len(d.left) == 0 {
		d.left = shuffled(rng, d.cards)
	}
	card := d.left[0]
	d.left = d.left[1:]
	return card
}

func shuffled[T any](rng *rand.Rand, items []T) []T {
	items = slices.Clone(items)
	rng.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items
}

func pick[T any](rng *rand.Rand, items []T) T { return items[rng.IntN(len(items))] }

func without(ids, unwanted []int) []int {
	return slices.DeleteFunc(slices.Clone(ids), func(id int) bool { return slices.Contains(unwanted, id) })
}
