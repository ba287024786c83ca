package protocol

import (
	"errors"
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrForked stops a replica that learns of a log other than its own. Within the cluster's
// bounds this cannot happen.
var ErrForked = errors.New("the cluster has committed two different logs: more replicas have failed than it " +
	"tolerates, or a disk was rolled back. Stop all replicas and keep their data folders")

func (c *Core) forked(n wire.Slot) { c.halt(fmt.Errorf("at slot %d %w", n, ErrForked)) }

// history is the committed log that this replica still holds, as digests.
type history struct {
	start      wire.Point // the slot before the first entry
	entries    []entry
	startTotal uint64
}

type entry struct {
	digest, hash wire.Digest
	total        uint64 // the weight of the log up to here
}

// slotWeight is about what it takes to send a slot to a peer, beside its batch. A slot that was read
// back at a start weighs only this.
const slotWeight = 1 << 10

func (h *history) head() wire.Point {
	if len(h.entries) == 0 {
		return h.start
	}
	return wire.Point{Slot: h.start.Slot + wire.Slot(len(h.entries)), Hash: h.entries[len(h.entries)-1].hash}
}

// restartAt drops the log, which a snapshot at that point has overtaken.
func (h *history) restartAt(p wire.Point) { *h = history{start: p} }

func (h *history) restore(past history) { *h = past }

func (h *history) extend(digest wire.Digest, bytes int) {
	head := h.head()
	h.entries = append(h.entries, entry{digest, head.Hash.Extend(digest), h.total(head.Slot) + uint64(bytes) + slotWeight})
}

func (h *history) total(n wire.Slot) uint64 {
	if n = min(n, h.head().Slot); n <= h.start.Slot {
		return h.startTotal
	}
	return h.entries[n-h.start.Slot-1].total
}

// weight returns about how many bytes it takes to send the slots after one, up to another. Only those
// that are still held count.
func (h *history) weight(after, through wire.Slot) uint64 {
	return h.total(max(after, through)) - h.total(after)
}

func (h *history) has(n wire.Slot) bool { return h.start.Slot < n && n <= h.head().Slot }

func (h *history) digest(n wire.Slot) wire.Digest { return h.entries[n-h.start.Slot-1].digest }

func (h *history) is(n wire.Slot, digest wire.Digest) bool { return h.has(n) && h.digest(n) == digest }

func (h *history) hash(n wire.Slot) (hash wire.Digest, known bool) {
	switch {
	case n == h.start.Slot:
		return h.start.Hash, true
	case h.has(n):
		return h.entries[n-h.start.Slot-1].hash, true
	}
	return wire.Digest{}, false
}

// contradicts reports whether this replica committed something else up to that slot.
func (h *history) contradicts(p wire.Point) bool {
	hash, known := h.hash(p.Slot)
	return known && hash != p.Hash
}

// after returns the digests after a slot, up to limit of them.
func (h *history) after(slot, limit wire.Slot) wire.DigestRange {
	slot = max(slot, h.start.Slot)
	digests := wire.DigestRange{First: slot + 1}
	for n := slot + 1; n <= min(h.head().Slot, slot+limit); n++ {
		digests.Digests = append(digests.Digests, h.digest(n))
	}
	return digests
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
		h.startTotal = h.total(through)
		h.start = wire.Point{Slot: through, Hash: h.entries[drop-1].hash}
		h.entries = slices.Clone(h.entries[drop:])
	}
}

func (c *Core) committed() wire.Slot { return c.history.start.Slot + wire.Slot(len(c.history.entries)) }
