package fetch

import (
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// desk is a scheduler whose sources the test plays one answer at a time.
type desk struct {
	*Scheduler
	now              time.Duration
	inReach, holders wire.Set
	wanted           []Want
	asked            []Ask // but for probes
}

func newDesk(inReach wire.Set, items, bytes int) *desk {
	d := &desk{Scheduler: NewScheduler(hybrid, timeout), now: time.Hour, inReach: inReach, holders: inReach}
	for i := range items {
		d.wanted = append(d.wanted, Want{wire.Item{Kind: wire.ItemChunk, Slot: 1, Index: uint64(i), Digest: wire.Hash(make([]byte, bytes))}, bytes})
	}
	return d
}

// wait plans at each step, and has some sources deny at once whatever they are asked.
func (d *desk) wait(wait time.Duration, deniers wire.Set) {
	peers := Peers{InReach: d.inReach, RoundTrip: func(wire.Replica) time.Duration { return roundTrip }, Holders: func(wire.Item) wire.Set { return d.holders }}
	for end := d.now + wait; d.now < end; d.now += step {
		asks, _ := d.Plan(d.now, peers, d.wanted)
		for _, ask := range asks {
			if !isProbe(ask.Item) {
				d.asked = append(d.asked, ask)
			}
			if deniers.Has(ask.From) {
				d.Answer(d.now, ask.From, &wire.Supply{Item: ask.Item})
			}
		}
	}
}

// supply answers the oldest request that the test has not answered.
func (d *desk) supply() {
	ask := d.asked[0]
	d.Answer(d.now, ask.From, &wire.Supply{Item: ask.Item, Data: make([]byte, d.wanted[0].Bytes)})
	d.asked, d.wanted = d.asked[1:], d.wanted[1:]
}

func TestWhenAnItemCountsAsPruned(t *testing.T) {
	for name, tc := range map[string]struct {
		deniers, holders wire.Set
		bytes            int
		wait             time.Duration
		want             bool
	}{
		"only a liar may still have it":      {wire.SetOf(2, 3, 4), publics, 8, timeout / 2, true},
		"the deniers never had it":           {wire.SetOf(2, 3, 4), wire.SetOf(2), 8, timeout / 2, false},
		"an honest one has yet to answer":    {wire.SetOf(2, 3), publics, 8, timeout, false},
		"a far answer takes a while to show": {wire.SetOf(2, 3), publics, 1 << 20, (hungSilence - 1) * timeout, false},
		"it has fallen silent":               {wire.SetOf(2, 3), publics, 8, (hungSilence + 1) * timeout, true},
	} {
		d := newDesk(publics, 1, tc.bytes)
		d.holders = tc.holders
		if d.wait(tc.wait, tc.deniers); d.Pruned(d.wanted[0].Item) != tc.want {
			t.Errorf("%s: pruned is %t", name, !tc.want)
		}
	}
}

func TestASenderIsLateOnlyByTheMeasureOfAnother(t *testing.T) {
	const private, took = 0, 100 * time.Millisecond
	d := newDesk(wire.SetOf(3), 1, 15<<10)
	if d.wait(roundTrip+took, wire.Set{}); d.LateAfter(private, 1) != 0 || d.LateAfter(liar, 1) != 0 {
		t.Error("it is late though no other has been measured")
	}
	if d.supply(); d.LateAfter(liar, 2) != 2*lateFactor*took || d.LateAfter(3, 1) != 0 {
		t.Errorf("two batches are late after %v, and the measured source's one after %v", d.LateAfter(liar, 2), d.LateAfter(3, 1))
	}
}

// While an honest source is sending, no copy is asked of one that may be behind the same thin link.
func TestHowLongASourceIsTakenToBeSending(t *testing.T) {
	for name, tc := range map[string]struct {
		items      int
		took, then time.Duration
		arriving   bool
		want       bool
	}{
		"its next answer may have begun": {2, 100 * time.Millisecond, 190 * time.Millisecond, false, true},
		"that should have shown by now":  {2, 100 * time.Millisecond, 210 * time.Millisecond, false, false},
		"it has shown":                   {2, 100 * time.Millisecond, timeout, true, true},
		"slowness earns only so much":    {2, 5 * timeout, 3 * timeout, false, false},
		"it owes nothing":                {1, 100 * time.Millisecond, 0, false, false},
	} {
		d := newDesk(wire.SetOf(liar), tc.items, 1<<10)
		d.wait(roundTrip+tc.took, wire.Set{})
		if d.supply(); tc.arriving {
			d.Arriving(d.now, liar, 1)
		}
		if d.sources[liar].sending(d.now+tc.then, timeout) != tc.want {
			t.Errorf("%s: sending is %t", name, !tc.want)
		}
	}
}

func TestTheSchedulerKeepsOnlyWhatIsWantedOrOwed(t *testing.T) {
	d := newDesk(wire.SetOf(liar), 2*MaxRequests, 1<<10)
	d.wait(step, wire.Set{})
	owed := len(d.asked)
	d.wanted = nil
	if d.wait(step, wire.Set{}); d.Len() != owed || owed*(1<<10+answerBytes) != leastWindowBytes {
		t.Errorf("%d items are kept, and %d were asked for", d.Len(), owed)
	}
	d.inReach = wire.Set{}
	if d.wait(step, wire.Set{}); d.Len() > 0 {
		t.Errorf("%d items are kept for a source that has gone", d.Len())
	}
}

func TestALatePageDoesNotChangeTheRoute(t *testing.T) {
	page := func(from, to wire.Slot) (wire.Item, []byte, wire.Slot) {
		item := wire.Item{Kind: wire.ItemDigests, Index: uint64(from), Slot: to}
		return item, make([]byte, pageBytes(item)), 0
	}
	var route Route
	route.Aim(wire.Point{Slot: 12})
	for range 2 {
		route.Add(page(8, 12))
	}
	if route.Len() != 2 {
		t.Errorf("one page, twice, leaves %d points", route.Len())
	}
	route.Abandon()
	if route.Add(page(4, 8)); route.Len() > 0 {
		t.Error("a route that was given up is taken again")
	}
}
