package fetch

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

const digestBytes = len(wire.Digest{})

// Route leads from the committed log to a believed mark. A running hash can only be verified
// backwards, so pages of digests are fetched from the mark down until one meets the log. Of each
// page on the way only the first point is kept, and the page is fetched again on the way up.
// The zero value aims at nothing.
type Route struct {
	anchors []wire.Point     // verified points, the mark first
	page    wire.DigestRange // verified digests that continue the log
	next    wire.Item        // the page that is being fetched
}

// Len counts the points that the route keeps.
func (r *Route) Len() int { return len(r.anchors) }

// Digest returns the committed digest of a slot, if the current page has it.
func (r *Route) Digest(n wire.Slot) (digest wire.Digest, found bool) {
	if n < r.page.First || n-r.page.First >= wire.Slot(len(r.page.Digests)) {
		return wire.Digest{}, false
	}
	return r.page.Digests[n-r.page.First], true
}

// Goal returns the mark that the route leads to, unless the digests are known up to there.
func (r *Route) Goal(known wire.Slot) (mark wire.Point, found bool) {
	r.anchors = slices.DeleteFunc(r.anchors, func(p wire.Point) bool { return p.Slot <= known })
	if len(r.anchors) == 0 {
		return wire.Point{}, false
	}
	return r.anchors[0], true
}

// Aim starts a route to a believed mark.
func (r *Route) Aim(mark wire.Point) { r.anchors = []wire.Point{mark} }

// Abandon gives up the goal. The digests that were verified stay.
func (r *Route) Abandon() { r.anchors, r.next = nil, wire.Item{} }

// Next returns the page to fetch, when there is a goal. It begins no earlier than the digests that
// are not known, since a peer may have pruned those before.
func (r *Route) Next(known, pageSlots wire.Slot) Want {
	to := r.anchors[len(r.anchors)-1]
	// A page that was asked for stays the same item, though more digests become known meanwhile.
	if r.next.Slot != to.Slot || r.next.Digest != to.Hash {
		from := max(known, to.Slot-min(to.Slot, pageSlots))
		r.next = wire.Item{Kind: wire.ItemDigests, Slot: to.Slot, Index: uint64(from), Digest: to.Hash}
	}
	return Want{r.next, pageBytes(r.next)}
}

// Rebase has the next page begin at the digests that are known by then.
func (r *Route) Rebase() { r.next = wire.Item{} }

// Add takes a verified page, and returns the point before its first digest.
func (r *Route) Add(item wire.Item, data []byte, known wire.Slot) (from wire.Point) {
	digests := splitDigests(data)
	from = wire.Point{Slot: wire.Slot(item.Index), Hash: digests[0]}
	if n := len(r.anchors); from.Slot <= known {
		r.page = wire.DigestRange{First: from.Slot + 1, Digests: digests[1:]}
	} else if n > 0 && from.Slot < r.anchors[n-1].Slot {
		r.anchors = append(r.anchors, from)
	}
	return from
}

func pageBytes(item wire.Item) int { return int(uint64(item.Slot)-item.Index+1) * digestBytes }

func splitDigests(data []byte) []wire.Digest {
	digests := make([]wire.Digest, len(data)/digestBytes)
	for i := range digests {
		digests[i] = wire.Digest(data[i*digestBytes:])
	}
	return digests
}
