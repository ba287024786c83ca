package sim

import (
	"fmt"
	"io"
	"runtime/debug"
	"time"
)

// Run plays a seed: faults under load, then healing, after which the cluster must make progress.
// It returns what happened how often, and the first violation.
func Run(seed uint64, trace io.Writer) (counts Counts, err error) {
	plan := Draw(seed)
	defer func() {
		if problem := recover(); problem != nil {
			err = fmt.Errorf("panic: %v\n%s", problem, debug.Stack())
		}
		if err != nil {
			err = fmt.Errorf("%v\n%w", plan, err)
		}
	}()
	w := NewWorld(plan, trace)
	if w.play(); w.err != nil || !w.progress.beyondAllowance() {
		return w.Counts, w.err
	}
	// The seed makes the control run the same as this one, up to the start of the measure.
	w.Counts["control run"]++
	control := NewWorld(plan, trace)
	control.control = true
	control.logf("CONTROL RUN")
	if control.play(); control.err != nil {
		return w.Counts, fmt.Errorf("%w\n(in the control run)", control.err)
	}
	return w.Counts, w.progress.compare(control.progress)
}

func (w *World) play() {
	w.logf("%v", w.plan)
	for _, c := range w.clients {
		c.startCallers()
	}
	w.injectFaults()
	w.runFor(w.plan.Duration)
	w.heal()
	if w.plan.Trial == (Trial{}) {
		w.measureProgress(2, faultsAllowance)
	} else {
		w.require("the cluster to start", func() bool { return len(w.check.writes) > 0 })
		w.runTrial()
	}
	if w.control {
		return
	}
	w.finish()
	w.searchDisks()
	if w.plan.Sealed {
		w.Counts["sealed cluster"]++
	}
	if w.plan.Shipped {
		w.Counts["shipped limits"]++
	}
}

func (w *World) injectFaults() {
	w.after(w.around(w.plan.FaultGap), func() {
		if !w.net.healed && len(w.plan.Faults) > 0 {
			f := pick(w.rng, w.plan.Faults...)
			w.logf("FAULT %s", f.name)
			w.Counts["fault: "+f.name]++
			f.inject(w)
			w.injectFaults()
		}
	})
}

// heal ends all faults but those that the cluster's bounds allow for good.
func (w *World) heal() {
	w.logf("HEAL")
	w.net.healed = true
	w.net.mend()
	w.net.setRate(0)
	w.after(Timeout, w.lookUpChain)
	for _, r := range w.replicas {
		r.clockRate = min(max(r.clockRate, 0.8), 1.25)
		r.recover()
		r.start()
	}
	// A real connection would have broken and come back, and its first frame is never lost.
	for _, c := range w.clients {
		for _, r := range w.replicas {
			c.linkChanged(r, r.process != nil)
		}
	}
	// The load goes on. With tiny limits it could prune each checkpoint before any replica can fetch
	// it, in the few round trips that takes, or ask for snapshots faster than they can be written.
	// The shipped checkpoints are thousands of slots apart.
	const batchBytes = 512
	slots := w.plan.Execution.CheckpointBytes / (w.plan.Execution.SlotBytes + batchBytes)
	callers, interval := w.plan.Clients*w.plan.CallersPerClient, w.plan.roundTrips(8)+8*w.plan.SyncTime // with two snapshots' time
	w.plan.Think = max(w.plan.Think, time.Duration(callers)*interval/time.Duration(slots))
	// Nor does anybody gain on it whose pages of digests are tiny: each takes a round trip down to the
	// log, and another on the way up. Only local commit can go on without those that have to.
	if w.inForce().LocalCommit {
		w.plan.Think = max(w.plan.Think, time.Duration(callers)*w.plan.roundTrips(4)/time.Duration(w.plan.Core.DigestPage))
	}
}
