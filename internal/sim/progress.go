package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

const (
	// progressLimit bounds any wait. It leaves room for timeouts that have doubled to their cap.
	progressLimit = 200 * Timeout
	// pollInterval is how often progress is looked at. After each event would cost more than the events do.
	pollInterval = Timeout / 50

	// slowdownFactor is how much longer than in the control run service and catch-up may take.
	// In that run the liars and the sick machines crash when the measure begins, and the link
	// between the clouds has no limit. The allowances below are added.
	slowdownFactor = 2
	// baseAllowance covers the luck of the two runs.
	baseAllowance = 2 * Timeout
	// liarAllowance is for each liar, which may have to be deposed.
	liarAllowance = 3 * Timeout
	// sickAllowance is the time in which a sick primary must hand over.
	sickAllowance = 6 * Timeout
	// operationAllowance is for each operation of the measure if a liar was the primary, since it
	// may hold each that long and stay.
	operationAllowance = Timeout / 8
	// faultsAllowance is for a measure that begins as the faults heal. Timeouts may then stand
	// doubled, and chance decides how many of them either run sits out.
	faultsAllowance = 15 * Timeout
)

// progress is what a run measures, with the load going on.
type progress struct {
	service time.Duration // until each honest client has had some more operations answered
	catchUp time.Duration // until all sound replicas have what had committed a moment before
	views   int           // that began meanwhile

	// linkTime is what the link needs to carry each fetched item once, or each write of a load that fills it.
	linkTime                           time.Duration
	serviceAllowance, catchUpAllowance time.Duration
}

// beyondAllowance reports whether it takes a control run to judge the figures.
func (p progress) beyondAllowance() bool {
	return p.service > p.serviceAllowance || p.catchUp > p.catchUpAllowance
}

func (p progress) compare(control progress) error {
	check := func(what string, took, control, allowance time.Duration) error {
		if limit := slowdownFactor*(control+p.linkTime) + allowance; took > limit {
			return fmt.Errorf("slowdown: %s takes %v, past %v; it takes %v in the control run, and the link needs %v",
				what, took, limit, control, p.linkTime)
		}
		return nil
	}
	if err := check("catch-up", p.catchUp, control.catchUp, p.catchUpAllowance); err != nil {
		return err
	}
	return check("service", p.service, control.service, p.serviceAllowance)
}

// fetchedItem is one replica's copy of an item.
type fetchedItem struct {
	by *replica
	wire.Item
}

// noteFetched counts the first copy of each item that crosses the link while progress is measured.
func (w *World) noteFetched(on route, by *replica, message wire.Message) {
	m, ok := message.(*wire.Supply)
	if !ok || w.fetched == nil || w.plan.Trial.FullLink || len(m.Data) == 0 || !on.crossesClouds() || w.fetched[fetchedItem{by, m.Item}] {
		return
	}
	w.fetched[fetchedItem{by, m.Item}] = true
	w.progress.linkTime += w.linkTime(len(m.Data))
}

func (w *World) linkTime(bytes int) time.Duration {
	return time.Duration(float64(bytes) / w.net.toPrivate.bytesPerSecond * float64(time.Second))
}

// copiesOfAWrite is how often the protocol may send a write over the link. A private primary sends
// it to each public replica. In Peacock the client and each private replica do so when it is
// overdue, which on a full link it is, since the proxies must see a primary ignore it.
func (w *World) copiesOfAWrite() int {
	if s := w.plan.Shape; inPeacock(&w.plan) {
		return (s.Private + 1) * s.Public
	}
	return max(w.plan.Shape.Public, 1)
}

// measureProgress times so many operations of each client, and the catch-up of all replicas.
func (w *World) measureProgress(operations int, allowance time.Duration) {
	p := &w.progress
	allowance += w.allowanceForFaulty()
	p.serviceAllowance, p.catchUpAllowance = allowance, allowance
	if w.control {
		w.crashFaulty()
	}
	if w.net.toPrivate.bytesPerSecond > 0 {
		w.fetched = map[fetchedItem]bool{}
	}
	for _, c := range w.clients {
		c.settled = 0
	}

	w.logf("MEASURE")
	began, views, writes, caughtUp := w.now, len(w.check.views), len(w.check.writes), w.watchCatchUp()
	var served, caught, liarLed bool
	w.require("service and catch-up under load", func() bool {
		if !served {
			liarLed = liarLed || w.check.liarLeads
			p.service, served = w.now-began, w.settled() &&
				!slices.ContainsFunc(w.clients, func(c *client) bool { return !c.lying && c.settled < operations })
		}
		if served && w.plan.Trial.FullLink {
			w.restClients() // nobody can gain on a load that fills the link
		}
		// A replica that kept up while nothing committed must do so again once service is back.
		keepsUp := caughtUp()
		if !caught {
			p.catchUp, caught = w.now-began, keepsUp
		}
		return served && keepsUp
	})
	if w.plan.Trial.FullLink && !w.control {
		p.linkTime = w.linkTime((len(w.check.writes) - writes) * w.plan.PayloadBytes * w.copiesOfAWrite())
	}
	if liarLed {
		p.serviceAllowance += time.Duration(operations*len(w.clients)) * operationAllowance
	}
	p.views, w.fetched = len(w.check.views)-views, nil
	w.logf("MEASURED %+v", *p)
}

func (w *World) allowanceForFaulty() (allowance time.Duration) {
	for _, r := range w.machines(w.epochs[len(w.epochs)-1]) {
		if r.lying {
			allowance += liarAllowance
		} else if r.sick() {
			allowance += sickAllowance
		}
	}
	return allowance
}

// crashFaulty makes this run the control.
func (w *World) crashFaulty() {
	w.net.setRate(0)
	for _, r := range w.replicas {
		if r.lying || r.sick() {
			r.gone = true
			r.stop(true)
		}
	}
}

// watchCatchUp returns a test, to be called at each poll, of whether every sound replica has the
// log as it stood a moment ago. Under load the end of the log moves, and none has it for long.
func (w *World) watchCatchUp() func() bool {
	var ends []int
	moment := int((Timeout/2 + 4*w.plan.Trial.SlowSyncs) / pollInterval)
	return func() bool {
		ends = append(ends, len(w.check.log))
		end := ends[max(len(ends)-1-moment, 0)]
		return w.allSound(func(p *process) bool { return int(p.progress()) >= end })
	}
}

// allSound reports whether every member that is neither a liar nor gone runs and passes a test.
func (w *World) allSound(test func(*process) bool) bool {
	return !slices.ContainsFunc(w.replicas, func(r *replica) bool {
		return !r.gone && !r.lying && (r.process == nil || !test(r.process)) && w.isMember(r)
	})
}

func (w *World) restClients() {
	for _, c := range w.clients {
		c.resting = true
	}
}

// finish requires that all that was begun ends, and that every sound replica reaches the same
// state, with every write that a client saw.
func (w *World) finish() {
	if w.plan.Rest {
		healedAt := w.now
		w.require("views to come to rest", func() bool { return w.now-max(w.check.viewBegunAt, healedAt) > 3*Timeout })
	}
	w.restClients()
	w.require("all operations to end", func() bool {
		return !slices.ContainsFunc(w.clients, func(c *client) bool { return !c.lying && len(c.open) > 0 })
	})
	w.require("deadlines to pass on an idle cluster", w.deadlinesPassed)
	// Liars can keep the log growing, by having old requests ordered again.
	end := len(w.check.log)
	w.require("all replicas to catch up", func() bool { return w.allSound(func(p *process) bool { return p.hasReached(end) }) })
	if w.plan.Rest {
		for _, r := range w.replicas {
			if r.sick() {
				r.stop(true) // an idle primary need not notice that it is sick
			}
		}
		w.destroy(w.primary())
		w.require("an idle primary to be replaced", func() bool { return !w.primary().gone || w.primary().lying })
	}
}

func (w *World) require(what string, done func() bool) {
	for end := w.now + progressLimit; w.err == nil && !done(); w.runFor(pollInterval) {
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
