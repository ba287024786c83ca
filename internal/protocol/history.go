package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// history is the committed log that this replica still holds, as digests.
type history struct {
	start wire.Point // the slot before the first entry
	links []link
}

type link struct{ digest, hash wire.Digest }

func (h *history) head() wire.Point {
	if len(h.links) == 0 {
		return h.start
	}
	return wire.Point{Slot: h.start.Slot + wire.Slot(len(h.links)), Hash: h.links[len(h.links)-1].hash}
}

func (h *history) extend(digest wire.Digest) {
	h.links = append(h.links, link{digest, h.head().Hash.Extend(digest)})
}

func (h *history) has(n wire.Slot) bool { return h.start.Slot < n && n <= h.head().Slot }

func (h *history) digest(n wire.Slot) wire.Digest { return h.links[n-h.start.Slot-1].digest }

func (h *history) is(n wire.Slot, digest wire.Digest) bool { return h.has(n) && h.digest(n) == digest }

func (h *history) hash(n wire.Slot) (hash wire.Digest, known bool) {
	switch {
	case n == h.start.Slot:
		return h.start.Hash, true
	case h.has(n):
		return h.links[n-h.start.Slot-1].hash, true
	}
	return wire.Digest{}, false
}

// contradicts reports whether this replica committed something else up to that slot.
func (h *history) contradicts(p wire.Point) bool {
	hash, known := h.hash(p.Slot)
	return known && hash != p.Hash
}

// run returns the digests after a slot, up to limit of them.
func (h *history) run(after, limit wire.Slot) wire.DigestRange {
	after = max(after, h.start.Slot)
	run := wire.DigestRange{First: after + 1}
	for n := after + 1; n <= min(h.head().Slot, after+limit); n++ {
		run.Digests = append(run.Digests, h.digest(n))
	}
	return run
}

// page returns the digests that an item names, or nothing if they are not all here or are too many.
func (h *history) page(item wire.Item, most wire.Slot) []byte {
	from := wire.Slot(item.Index)
	first, hasFirst := h.hash(from)
	last, hasLast := h.hash(item.Slot)
	if !hasFirst || !hasLast || last != item.Digest || from >= item.Slot || item.Slot-from > most {
		return nil
	}
	page := append(make([]byte, 0, int(item.Slot-from+1)*len(first)), first[:]...)
	for n := from + 1; n <= item.Slot; n++ {
		digest := h.digest(n)
		page = append(page, digest[:]...)
	}
	return page
}

func (h *history) trim(through wire.Slot) {
	if h.has(through) {
		drop := through - h.start.Slot
		h.start = wire.Point{Slot: through, Hash: h.links[drop-1].hash}
		h.links = slices.Clone(h.links[drop:])
	}
}

func (c *Core) committed() wire.Slot { return c.history.start.Slot + wire.Slot(len(c.history.links)) }
