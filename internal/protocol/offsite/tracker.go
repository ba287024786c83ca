// Package offsite follows how much of the log the public cloud has on disk, and says when writers
// must wait for it.
//
// A slot is off site once P−m−k public replicas have synced it, which is as many as can be waited
// for. With local commit nothing else waits for them, so writers at home could leave them behind
// without limit. Stopping the writers until they have caught up would turn each outage of the link
// into one of the service. So a replica that is past the bound earns the writers credit: half of
// what it takes in, and a little with time. The gap then closes, and writes go on.
package offsite

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

const (
	// leastBytesPerTimeout is what writers get whatever the public replicas do. Four copies of it
	// are half of the thinnest link that is allowed for.
	leastBytesPerTimeout = 32 << 10
	// maxCredit lets the half of one chunk of a snapshot be spent, with room for the next.
	maxCredit = 1 << 20
	// BatchBytes is the size of a batch that is written on credit. Small ones keep the waits short.
	BatchBytes = 32 << 10
)

// Tracker has each public replica's word on what it has stored.
type Tracker struct {
	shape      cluster.Shape
	timeout    time.Duration
	replicas   []replica // by position
	slot       wire.Slot
	creditedAt time.Duration
}

type replica struct {
	wire.Stored
	credit int64
}

// New returns a tracker that has heard from nobody.
func New(shape cluster.Shape, timeout, now time.Duration) Tracker {
	return Tracker{shape: shape, timeout: timeout, replicas: make([]replica, shape.Size()), creditedAt: now}
}

// Observe takes a public replica's word.
func (t *Tracker) Observe(from wire.Replica, stored wire.Stored) {
	r := &t.replicas[from]
	if stored.Bytes > r.Bytes && r.Bytes > 0 { // the count begins again at each start
		r.credit = min(r.credit+int64(min(stored.Bytes-r.Bytes, 2*maxCredit)/2), maxCredit)
	}
	r.Bytes = stored.Bytes
	if stored.Slot <= r.Slot {
		return
	}
	r.Slot = stored.Slot
	if quorum := t.shape.OffSiteQuorum(); quorum > 0 {
		slots := make([]wire.Slot, 0, 8)
		for _, r := range t.replicas[t.shape.Private:] {
			slots = append(slots, r.Slot)
		}
		slices.Sort(slots)
		t.slot = slots[len(slots)-quorum]
	}
}

// Slot returns the highest slot that enough public replicas say they have synced.
func (t *Tracker) Slot() wire.Slot { return t.slot }

// Pace says how writers may go on.
type Pace uint8

// The paces.
const (
	Free     Pace = iota
	OnCredit      // in small batches
	Wait
)

// Pace decides from the public replicas in reach. withinBound reports whether one that has synced
// up to a slot is close enough behind.
//
// Writers are free while too few are in reach for anything to get off site. Nor can m replicas slow
// them, however far behind those say they are.
func (t *Tracker) Pace(now time.Duration, inReach wire.Set, withinBound func(wire.Slot) bool) Pace {
	earned := int64(min(now-t.creditedAt, t.timeout)) * leastBytesPerTimeout / int64(t.timeout)
	if earned > 0 {
		t.creditedAt = now
	}
	behind, unpaid := 0, 0
	for position := range inReach.All() {
		r := &t.replicas[position]
		if withinBound(r.Slot) {
			r.credit = 0 // or it would let a burst through on top of the bound
			continue
		}
		behind++
		if r.credit = min(r.credit+earned, maxCredit); r.credit <= 0 {
			unpaid++
		}
	}
	quorum := t.shape.OffSiteQuorum()
	holdBack := func(count int) bool { return count > t.shape.Byzantine && inReach.Len()-count < quorum }
	switch {
	case inReach.Len() < quorum || !holdBack(behind):
		return Free
	case holdBack(unpaid):
		return Wait
	}
	return OnCredit
}

// Spend counts a slot that was proposed on credit.
func (t *Tracker) Spend(bytes int) {
	for i := range t.replicas {
		// A replica that is away or slow runs up no more debt than this batch and one more.
		t.replicas[i].credit = max(t.replicas[i].credit, -BatchBytes) - int64(bytes)
	}
}
