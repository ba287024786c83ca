package mvcc

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/seemore-smr/seemore/internal/wire"
)

// A usageGauge lets a replica report how full the store is without waiting for an operation to end.
type usageGauge struct {
	bytes, quota     atomic.Int64
	noSpace, corrupt atomic.Bool
	// refused outlasts a write that found no room, until the size or the quota changes. Only the
	// etcd API raises an alarm over that, and a store without its clients must not look well.
	refused bool
}

// publishUsage follows each change of the state. err is the outcome of the operation that made it.
func (s *Store) publishUsage(err error) {
	g, st := &s.usage, s.state
	if g.bytes.Load() != st.size || g.quota.Load() != st.quota {
		g.bytes.Store(st.size)
		g.quota.Store(st.quota)
		g.refused = false
	}
	raised := func(kind AlarmKind) bool {
		return slices.ContainsFunc(st.alarms, func(a Alarm) bool { return a.Kind == kind })
	}
	g.refused = (g.refused || errors.Is(err, ErrNoSpace)) && !raised(NoSpace)
	if noSpace, corrupt := g.refused || raised(NoSpace), raised(Corrupt); noSpace != g.noSpace.Load() || corrupt != g.corrupt.Load() {
		g.noSpace.Store(noSpace)
		g.corrupt.Store(corrupt)
	}
}

// Usage returns how full the store is. It never waits.
func (s *Store) Usage() wire.Usage {
	g := &s.usage
	return wire.Usage{Bytes: g.bytes.Load(), QuotaBytes: g.quota.Load(), NoSpace: g.noSpace.Load(), Corrupt: g.corrupt.Load()}
}
