package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/cluster"
)

// Trial is a lasting hardship, within the fault bounds, that begins in a cluster that runs well.
// No chaos blurs the measure, so it has a tight allowance. The zero value is no trial.
type Trial struct {
	Operations int // of each client, that the measure times

	// One replica misses so many slots, and then returns.
	MissedSlots int
	// Alone says that the other private replicas then crash, so that it fetches from the other cloud.
	Alone bool
	// StateBytes is what the state grows to meanwhile. The replica then misses two checkpoints.
	StateBytes int

	// Outage is for how long the link is cut first.
	Outage time.Duration

	LinkRate  float64       // in bytes a second, of which the load takes less than half
	FullLink  bool          // unless it wants far more than all, until the clients have been served
	SlowSyncs time.Duration // on every replica
	Sick      bool          // a part of one machine is slow or hung
}

func (t Trial) String() string {
	var parts []string
	add := func(has bool, format string, args ...any) {
		if has {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	add(t.MissedSlots > 0, "%d missed slots", t.MissedSlots)
	add(t.Alone, "one private replica left")
	add(t.StateBytes > 0, "%d KiB of state", t.StateBytes>>10)
	add(t.LinkRate > 0, "%v Mbit/s", t.LinkRate/megabit)
	add(t.Outage > 0, "an outage of %v", t.Outage)
	add(t.FullLink, "a full link")
	add(t.SlowSyncs > 0, "syncs of %v", t.SlowSyncs)
	add(t.Sick, "a sick machine")
	return "[" + strings.Join(parts, ", ") + "]"
}

// drawTrial turns a plan into a trial. These cost several times as much as other seeds, so the
// cluster is small and the faults are left out.
func (p *Plan) drawTrial(rng *rand.Rand) {
	t := &p.Trial
	t.Operations = 20
	p.Faults, p.Duration, p.Loss, p.Duplication, p.Reordering = nil, 0, 0, 0, 0
	p.LyingClient, p.RealSignatures, p.SkipCodec, p.Rest, p.Probes = false, false, true, false, 0
	p.Clients, p.CallersPerClient, p.Execution.Sessions = 1+rng.IntN(2), 1+rng.IntN(2), 16
	p.Think, p.Execution.ResultBytes = 20*time.Millisecond, 1<<20
	p.Latency, p.SyncTime, p.ExecuteTime = time.Millisecond, multiple(rng, time.Millisecond, 1, 1, 5), 100*time.Microsecond
	p.Distance, p.Auto = multiple(rng, time.Millisecond, 0, 5, 20, 40), p.Shape.Supports(cluster.Dog) && p.Shape.Private > 0 && rng.IntN(8) == 0
	if !p.Shipped {
		p.Core = Quiet(p.Shape, p.Mode).Core
		p.Core.Window, p.Core.MarkInterval, p.Core.DigestPage = 32, 8, 64
		p.Journal.SegmentBytes = 64 << 10
	}

	primaryLies := false
	switch kind := rng.IntN(14); {
	case kind < 3: // the log is still there
		t.MissedSlots, p.Execution.CheckpointBytes = pick(rng, 100, 300), 1<<30
		t.LinkRate = pick(rng, 0, 0, 2*megabit)
	case kind < 5: // it is not
		t.MissedSlots, p.Execution.CheckpointBytes = 50, 24*p.Execution.SlotBytes
		t.LinkRate, t.StateBytes = pick(rng, 0, 1*megabit, 1*megabit), pick(rng, 256<<10, 1536<<10)
		p.Journal.ChunkBytes = pick(rng, 16<<10, 128<<10)
	case kind < 7:
		t.Sick = true
	case kind < 8:
		t.SlowSyncs, t.Operations = multiple(rng, time.Millisecond, 200, 700, 1500), 8
	case kind < 9:
		t.LinkRate, t.FullLink, t.Operations = pick(rng, 2*megabit, 8*megabit), true, 8
	case kind < 11 && p.Shape.Private > 0 && p.Shape.Public > 0:
		t.Outage, t.LinkRate = multiple(rng, Timeout, 2, 6), pick(rng, 0, 2*megabit)
		p.Mode, p.Auto, p.ClientsInPublic = pick(rng, cluster.Lion, cluster.Lion, cluster.Dog), false, false
		if !p.Shape.Supports(p.Mode) {
			p.Mode = cluster.Lion
		}
	default: // only the liars, where they can do most
		if primaryLies = p.Shape.Supports(cluster.Peacock); primaryLies {
			p.Mode = cluster.Peacock
		}
		t.LinkRate = pick(rng, 0, 0, 0, 2*megabit)
	}
	t.Alone = t.MissedSlots > 0 && rng.IntN(3) > 0
	if t.MissedSlots == 0 || t.LinkRate > 0 {
		p.PayloadBytes = pick(rng, 0, 0, 2<<10)
	}
	if t.FullLink {
		p.CallersPerClient, p.PayloadBytes, p.Execution.CheckpointBytes = 4, pick(rng, 8<<10, 48<<10), 1<<30
	}
	if primaryLies && t.LinkRate == 0 && rng.IntN(3) == 0 {
		p.PayloadBytes, p.Execution.CheckpointBytes = 48<<10, 1<<30
	}

	p.Twins, p.LieChance, p.Tactics = false, 1, nil
	if p.Liars = p.Shape.Byzantine; p.Liars == 0 || rng.IntN(5) == 0 {
		p.Liars = 0
		return
	}
	suited := slices.DeleteFunc(slices.Clone(timingLies), func(t tactic) bool { return t.suits != nil && !t.suits(p) })
	stealthy := slices.DeleteFunc(slices.Clone(tactics), func(t tactic) bool { return t.blatant || t.name == lostDisksTactic })
	first := suited
	if primaryLies {
		first = slices.DeleteFunc(slices.Clone(suited), func(t tactic) bool { return t.suits == nil })
	}
	p.Tactics = []tactic{pick(rng, first...)}
	for rng.IntN(2) == 0 {
		p.Tactics = append(p.Tactics, pick(rng, pick(rng, suited, stealthy)...))
	}
}

func drawTrialShape(rng *rand.Rand) cluster.Shape {
	usual := cluster.Shape{Private: 2, Public: 4, Crash: 1, Byzantine: 1}
	for rng.IntN(2) == 0 {
		if s := drawShape(rng); s.Size() > 2 {
			return s
		}
	}
	return usual
}

func (w *World) runTrial() {
	t, think := w.plan.Trial, w.plan.Think
	if t.Outage > 0 {
		w.outlastOutage()
	}
	var absent *replica
	if t.MissedSlots > 0 {
		absent = w.missSlots()
	}
	if w.plan.Think = think; t.LinkRate > 0 {
		w.net.setRate(t.LinkRate)
	}
	if t.LinkRate > 0 && !t.FullLink {
		w.plan.Think = max(think, w.thinkFor(t.LinkRate/2))
		// In a large cluster the callers' own pauses could otherwise outlast any wait.
		t.Operations = min(t.Operations, 2+int(progressLimit/8/w.plan.Think))
	}
	if absent != nil {
		absent.start()
		for _, r := range w.replicas {
			if t.Alone && r.private() && r != absent {
				w.destroy(r)
			}
		}
	}
	for _, r := range w.replicas {
		r.slowDown(diskWorker, t.SlowSyncs)
	}
	if t.Sick {
		w.sicken(pick(w.rng, w.primary(), w.primary(), w.anyReplica()))
	}
	w.Counts["trial"]++
	w.measureProgress(t.Operations, baseAllowance+4*t.SlowSyncs)
	// Each faulty machine may cost a view, and so may each doubling of the timeout up to a slow disk.
	if most := 4 + 2*w.plan.Liars; w.progress.views > most {
		w.failf("views: %d begin in the %v of a trial, past %d\n%s", w.progress.views, max(w.progress.service, w.progress.catchUp), most, w.describe())
	}
}

// missSlots stops a replica that the cluster can do without, and lets the log go on.
func (w *World) missSlots() *replica {
	t, r := w.plan.Trial, w.anyReplica()
	if t.Alone {
		r = w.replicas[w.rng.IntN(max(w.plan.Shape.Private, 1))]
	}
	if !w.canLose(r) {
		return nil
	}
	r.stop(false)
	distance := w.plan.Distance
	w.plan.Distance, w.plan.Think = 0, time.Millisecond // so that few heartbeats need be simulated
	// A lying primary may allow only a few slots in a timeout.
	end := len(w.check.log) + t.MissedSlots
	w.runUntil(10*Timeout, func() bool { return len(w.check.log) >= end })
	if t.StateBytes > 0 {
		// A liar may be the first to execute a write, and the checker does not count that.
		executed := uint64(len(w.check.writes))
		for _, other := range w.replicas {
			if other.process != nil && !other.process.witness() {
				executed = max(executed, other.process.app.writes)
			}
		}
		w.stateSizes = append(w.stateSizes, stateSize{after: executed, bytes: t.StateBytes})
		w.runUntil(10*Timeout, func() bool { return w.check.largestState >= uint64(t.StateBytes) })
	}
	w.plan.Distance = distance
	w.Counts["trial with a replica far behind"]++
	return r
}

// thinkFor returns a pause between a caller's operations at which the load and the heartbeats take
// no more than so many bytes a second in either direction. The sizes are rounded up.
func (w *World) thinkFor(bytesPerSecond float64) time.Duration {
	const heartbeatBytes, voteBytes, proposalBytes = 130, 150, 700
	s := w.plan.Shape
	pairs, callers := s.Private*s.Public, w.plan.Clients*w.plan.CallersPerClient
	spare := max(bytesPerSecond-float64(10*pairs*heartbeatBytes), bytesPerSecond/10)
	operationBytes := pairs*voteBytes + (max(s.Private, s.Public)+1)*(proposalBytes+w.plan.PayloadBytes)
	if w.plan.Sealed && w.plan.Trial.StateBytes > 0 {
		// Each witness copies each snapshot, and one is due after as many bytes of log as it has.
		operationBytes += s.Public * (int(w.plan.Execution.SlotBytes) + proposalBytes + w.plan.PayloadBytes)
	}
	return time.Duration(float64(callers*operationBytes) / spare * float64(time.Second))
}

// roundTrips is the time for so many exchanges with the farthest replica, each with a sync.
func (p *Plan) roundTrips(count int) time.Duration {
	return time.Duration(count) * (2*(p.Latency+p.Distance) + p.SyncTime)
}
