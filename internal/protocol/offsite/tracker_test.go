package offsite

import (
	"math"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

var hybrid = cluster.Shape{Private: 2, Public: 4, Crash: 1, Byzantine: 1}

// away stands for a replica that is out of reach.
const away = math.MaxUint32

func withinBound(synced wire.Slot) bool { return synced >= 100 }

func hearing(synced [4]wire.Slot) (t Tracker, inReach wire.Set) {
	t = New(hybrid, time.Second, 0)
	for i, slot := range synced {
		if r := wire.Replica(2 + i); slot != away {
			t.Observe(r, wire.Stored{Slot: slot, Bytes: 1})
			inReach = inReach.With(r)
		}
	}
	return t, inReach
}

func TestWhoHoldsWritersBack(t *testing.T) {
	for _, c := range []struct {
		name    string
		synced  [4]wire.Slot
		offSite wire.Slot
		pace    Pace
	}{
		{"all keep up", [4]wire.Slot{103, 101, 102, 100}, 101, Free},
		{"a liar says that it has nothing", [4]wire.Slot{103, 101, 102, 0}, 101, Free},
		{"a liar says so while another is away", [4]wire.Slot{103, 101, away, 0}, 0, Free},
		{"two are behind", [4]wire.Slot{103, 101, 7, 5}, 7, Wait},
		{"a liar boasts while the rest are behind", [4]wire.Slot{1 << 50, 9, 7, 5}, 7, Wait},
		{"the public cloud is out of reach", [4]wire.Slot{5, 5, away, away}, 0, Free},
	} {
		tracker, inReach := hearing(c.synced)
		if pace := tracker.Pace(0, inReach, withinBound); pace != c.pace || tracker.Slot() != c.offSite {
			t.Errorf("%s: pace %v, and slot %d is off site", c.name, pace, tracker.Slot())
		}
	}
}

func TestWritersGetHalfOfWhatTheLaggardsTakeIn(t *testing.T) {
	const seconds, mib = 100, 1 << 20
	for _, c := range []struct {
		name   string
		intake [4]uint64 // a second
		want   int
	}{
		{"all alike", [4]uint64{mib, mib, mib, mib}, mib/2 + leastBytesPerTimeout},
		{"a liar takes in nothing", [4]uint64{mib, mib, mib, 0}, mib/2 + leastBytesPerTimeout},
		{"a liar boasts", [4]uint64{mib, mib, mib, 1 << 50}, mib/2 + leastBytesPerTimeout},
		{"nobody takes in anything", [4]uint64{}, leastBytesPerTimeout},
	} {
		tracker, inReach := hearing([4]wire.Slot{})
		written := 0
		for step := range uint64(10*seconds + 1) {
			for i, rate := range c.intake {
				tracker.Observe(wire.Replica(2+i), wire.Stored{Bytes: 1 + step*(rate/10)})
			}
			for tracker.Pace(time.Duration(step)*time.Second/10, inReach, withinBound) == OnCredit {
				tracker.Spend(BatchBytes)
				written += BatchBytes
			}
		}
		if rate := written / seconds; rate < c.want*95/100 || rate > c.want*105/100 {
			t.Errorf("%s: %d bytes a second, not %d", c.name, rate, c.want)
		}
	}
}
