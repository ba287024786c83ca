package sim

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Private replicas' wall clocks are up to maxSkew apart, and step at each restart. Every reading
// of one ends in privateDigits, by which the checker knows where an agreed time has come from.
// Public replicas' clocks, and the stamps of liars, are far ahead.
const (
	maxSkew       = Timeout / 2
	privateDigits = 777
	farAhead      = 1000 * time.Hour
)

var wallOrigin = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

func (w *World) wallClock() time.Time { return wallOrigin.Add(w.now.Truncate(time.Microsecond)) }

// readWallClock does what the node does at each turn.
func (p *process) readWallClock() {
	if p.entries == nil {
		return
	}
	now := p.world.wallClock().Add(farAhead)
	if p.private() {
		now = p.world.wallClock().Add(p.entries.skew + privateDigits)
	}
	p.core.SetTime(now, p.executor.NextWake())
}

// asStamp turns a liar's request into a stamp that would move the time.
func (w *World) asStamp(r *wire.Request) {
	r.Kind, r.Body, r.Floor = wire.RequestStamp, nil, uint64(w.wallClock().Add(farAhead).UnixNano())
	w.Counts["lie: a stamp"]++
}

// checkTime makes sure that an agreed time is a private replica's reading.
func (k *checker) checkTime(p *process, e execution.Entry) {
	w := k.world
	if p.lying || e.Time.IsZero() {
		return
	}
	if e.Time.Nanosecond()%1000 != privateDigits || e.Time.After(w.wallClock().Add(maxSkew+privateDigits)) {
		w.failf("time: %v is given %v, which no private replica's clock has shown", p, e.Time)
	}
	w.Counts["agreed time in "+p.modeName()]++
}

func (p *process) modeName() string {
	if view := p.core.Status().View; view != nil {
		return view.Policy.Mode.String()
	}
	return "no view"
}

// checkFresh makes sure that under private primaries a write's time is not from before its call.
func (k *checker) checkFresh(op *operation) {
	w := k.world
	if !w.plan.Entries || w.plan.Format == cluster.Format1 || w.Counts["view in peacock"] > 0 || op.call.Query {
		return
	}
	if e := k.entries[op.result-1]; e.Time.Before(op.beganAt) {
		w.failf("time: write %d began at %v, and has the time %v", op.id, op.beganAt, e.Time)
	}
}

// deadlinesPassed reports whether no application waits to be woken, where a private replica is
// there to keep the time.
func (w *World) deadlinesPassed() bool {
	return !slices.ContainsFunc(w.machines(w.inForce()), func(r *replica) bool {
		return r.private() && !r.gone && r.process != nil && r.process.entries != nil && r.process.entries.deadline != 0
	})
}
