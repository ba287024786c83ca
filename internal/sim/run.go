package sim

import (
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"strings"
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
	w.logf("%v", plan)
	for _, c := range w.clients {
		c.startCallers()
	}
	w.injectFaults()
	w.runFor(plan.Duration)
	w.heal()
	healedAt := w.now
	w.demandProgress()
	w.searchDisks()
	if plan.Sealed {
		w.Counts["sealed cluster"]++
	}
	if w.now-healedAt > 20*Timeout {
		w.Counts["recovery slower than 20 timeouts"]++
	}
	return w.Counts, w.err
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
	w.after(Timeout, w.lookUpChain)
	for _, r := range w.replicas {
		r.clockRate = min(max(r.clockRate, 0.8), 1.25)
		r.start()
	}
	// A real connection would have broken and come back, and its first frame is never lost.
	for _, c := range w.clients {
		for _, r := range w.replicas {
			c.linkChanged(r, r.process != nil)
		}
	}
}

// progressLimit leaves room for timeouts that have doubled to their cap, several times over.
const progressLimit = 200 * Timeout

// demandProgress requires that every client gets answers, that all that was begun ends, and that
// every running replica reaches the same state, with every write that a client saw.
func (w *World) demandProgress() {
	for _, c := range w.clients {
		c.settled = 0
	}
	w.require("the membership to settle", w.settled)
	w.require("every client to be served", func() bool {
		return !slices.ContainsFunc(w.clients, func(c *client) bool { return !c.lying && c.settled < 2 })
	})
	if w.plan.Rest {
		healedAt := w.now
		w.require("views to come to rest", func() bool { return w.now-max(w.check.viewBegunAt, healedAt) > 3*Timeout })
	}
	for _, c := range w.clients {
		c.resting = true
	}
	w.require("all operations to end", func() bool {
		return !slices.ContainsFunc(w.clients, func(c *client) bool { return !c.lying && len(c.open) > 0 })
	})
	// Liars can keep the log growing, by having old requests ordered again.
	end := len(w.check.log)
	w.require("all replicas to catch up", func() bool { return w.reached(end) })
	if w.plan.Rest {
		w.destroy(w.primary())
		w.require("an idle primary to be replaced", func() bool { return !w.primary().gone })
	}
}

func (w *World) reached(slot int) bool {
	return !slices.ContainsFunc(w.replicas, func(r *replica) bool {
		p := r.process
		return !r.gone && !r.lying && (p == nil || !p.hasReached(slot)) && w.isMember(r)
	})
}

func (w *World) require(what string, done func() bool) {
	// Looking after each event would cost more than the events do.
	for end := w.now + progressLimit; w.err == nil && !done(); w.runFor(Timeout / 50) {
		if w.now > end {
			w.failf("progress: waited in vain for %s\n%s", what, w.describe())
		}
	}
}

func (w *World) describe() string {
	var b strings.Builder
	for _, r := range w.replicas {
		if r.lying {
			b.WriteString("  liar")
		}
		if r.process == nil {
			fmt.Fprintf(&b, "  %v is down\n", r)
			continue
		}
		s := r.process.core.Status()
		fmt.Fprintf(&b, "  %v: epoch %d, promised %d, active %v, suspects %v, committed %d, executed %d, mark %d, stable %d, log after %d, %d requests",
			r, s.Epoch, s.Promised, s.Active, s.Suspects, s.Committed.Slot, r.process.executor.At().Slot, s.Mark, s.Stable, s.LogStart, s.Waiting)
		if v := s.View; v != nil {
			fmt.Fprintf(&b, ", view %d in %v under %d", v.View, v.Policy.Mode, v.Primary)
		}
		b.WriteByte('\n')
	}
	return b.String()
}
