package execution

import (
	"math"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Time returns the agreed time: the latest that a stamp in the log has named. It is zero before the first.
func (e *Executor) Time() time.Time {
	if e.timeNanos == 0 {
		return time.Time{}
	}
	return time.Unix(0, e.timeNanos).UTC()
}

// NextWake returns the earliest time that a stamp must name to wake the application, or zero if
// that waits for none.
func (e *Executor) NextWake() time.Time {
	if e.extensions.Wake == nil {
		return time.Time{}
	}
	next := e.extensions.NextWake()
	if !next.IsZero() && !next.After(e.Time()) {
		return e.Time().Add(1)
	}
	return next
}

// stamp moves the time on. A stamp that is late, or a liar's replay of one, changes nothing.
func (e *Executor) stamp(r *wire.Request, place wire.SessionID) {
	if e.members.Format == cluster.Format1 || r.Floor > math.MaxInt64 || int64(r.Floor) <= e.timeNanos {
		return
	}
	e.timeNanos = int64(r.Floor)
	if x := &e.extensions; x.Wake != nil && !e.disk.holds(place.Slot()) {
		if next, now := x.NextWake(), e.Time(); !next.IsZero() && !next.After(now) {
			x.Wake(Entry{Index: firstIndex(place), Time: now})
			e.disk.touch()
		}
	}
}
