package offsite

import (
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

func TestWhatEarnsNoCredit(t *testing.T) {
	all := func(tracker *Tracker, bytes uint64) {
		for r := range wire.Range(2, 6).All() {
			tracker.Observe(r, wire.Stored{Bytes: bytes})
		}
	}
	for name, history := range map[string]func(*Tracker, wire.Set){
		"what was stored before it was first heard": func(t *Tracker, _ wire.Set) { all(t, 1<<20) },
		"a restart": func(t *Tracker, _ wire.Set) { all(t, 1<<20); all(t, 1) },
		"what was stored while it kept up": func(t *Tracker, inReach wire.Set) {
			all(t, 1)
			all(t, 1<<20)
			t.Pace(0, inReach, func(wire.Slot) bool { return true })
		},
	} {
		tracker, inReach := New(hybrid, time.Second, 0), wire.Range(2, 6)
		if history(&tracker, inReach); tracker.Pace(0, inReach, withinBound) != Wait {
			t.Errorf("%s lets writers go on", name)
		}
	}
}

func TestWritersWaitOnlyForReplicasThatAreNeeded(t *testing.T) {
	spares := hybrid
	spares.Public, spares.PublicCrash = 7, 1 // five are needed
	for name, tc := range map[string]struct {
		inReach, keepUp int
		want            Pace
	}{
		"enough keep up":           {7, 5, Free},
		"one too few":              {7, 4, Wait},
		"just enough are in reach": {5, 3, Wait},
	} {
		tracker := New(spares, 1, 0)
		for i := range tc.keepUp {
			tracker.Observe(wire.Replica(2+i), wire.Stored{Slot: 100})
		}
		tracker.Observe(2, wire.Stored{Slot: 1}) // an old heartbeat
		if got := tracker.Pace(0, wire.Range(2, 2+tc.inReach), withinBound); got != tc.want {
			t.Errorf("%s: the pace is %v", name, got)
		}
	}
}
