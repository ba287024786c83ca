package mvcc

import (
	"iter"
	"slices"
	"sort"
)

const chunkLen = 255

// A change is one key's part in a revision.
type change struct {
	record *record
	// previous is the version that record replaced, if the key existed.
	previous *record
	// freed is the running total of the bytes that a compaction up to here releases,
	// so that a compaction learns the new size without walking the history.
	freed int64
	// updates is how many changes in a row, ending with this one, neither created nor deleted a key.
	updates int
}

// A changeLog lists changes in the order they were made. A copy of the struct is
// a stable view, because the log only ever writes beyond the end of its copies.
type changeLog struct {
	chunks     []*[chunkLen]change
	start, end int
	freed      int64
}

func (l *changeLog) at(i int) *change { return &l.chunks[i/chunkLen][i%chunkLen] }

func (l *changeLog) append(r, previous *record, frees int64) {
	if l.end == len(l.chunks)*chunkLen {
		l.chunks = append(l.chunks, new([chunkLen]change))
	}
	l.freed += frees
	c := change{record: r, previous: previous, freed: l.freed}
	if previous != nil && !r.deleted() {
		if c.updates = 1; l.end > l.start {
			c.updates += l.at(l.end - 1).updates
		}
	}
	*l.at(l.end) = c
	l.end++
}

// createdOrDeletedAfter yields the changes after a revision that created or deleted a key, newest first.
func (l *changeLog) createdOrDeletedAfter(revision int64) iter.Seq[*record] {
	return func(yield func(*record) bool) {
		for i := l.end - 1; i >= l.start; i-- {
			if i -= l.at(i).updates; i < l.start || l.at(i).record.mod <= revision || !yield(l.at(i).record) {
				return
			}
		}
	}
}

// after returns the position of the first change made after a revision.
func (l *changeLog) after(revision int64) int {
	return l.start + sort.Search(l.end-l.start, func(i int) bool { return l.at(l.start+i).record.mod > revision })
}

// from returns a log that begins with the changes of a revision and has forgotten what those replaced.
func (l *changeLog) from(revision int64) changeLog {
	first, next := l.after(revision-1), l.after(revision)
	dropped := first / chunkLen * chunkLen
	out := changeLog{chunks: slices.Clone(l.chunks[first/chunkLen:]), start: first - dropped, end: l.end - dropped, freed: l.freed}
	for i := range next - dropped {
		if i%chunkLen == 0 {
			// Views of the old log still read this chunk.
			clone := *out.chunks[i/chunkLen]
			out.chunks[i/chunkLen] = &clone
		}
		if i < out.start {
			*out.at(i) = change{}
		}
		out.at(i).previous = nil
	}
	return out
}

// History is the feed for watches: every change from the compacted revision to Revision.
// It never changes, and reading it takes no lock.
type History struct {
	// Revision is the latest revision.
	Revision int64
	// Compacted is the oldest revision that is still known, or -1 before the first compaction.
	Compacted int64
	log       changeLog
}

// Since yields the events of a revision and of all later ones, in order.
func (h *History) Since(revision int64) iter.Seq[Event] {
	return func(yield func(Event) bool) {
		for i := h.log.after(max(revision, 1) - 1); i < h.log.end; i++ {
			if c := h.log.at(i); !yield(Event{c.record, c.previous}) {
				return
			}
		}
	}
}

// Event is the put or deletion of one key. It shares the store's memory and is cheap to keep.
type Event struct {
	record, previous *record
}

// Key returns the key that changed.
func (e Event) Key() []byte { return e.record.key() }

// Revision returns the revision that made the change.
func (e Event) Revision() int64 { return e.record.mod }

// Deleted reports whether the key was deleted.
func (e Event) Deleted() bool { return e.record.deleted() }

// KeyValue returns the new version. Of a deletion it has only Key and Mod.
func (e Event) KeyValue() KeyValue { return e.record.keyValue() }

// Previous returns the version that was replaced, unless there was none or it is compacted.
func (e Event) Previous() (KeyValue, bool) {
	if e.previous == nil {
		return KeyValue{}, false
	}
	return e.previous.keyValue(), true
}

// Size returns the bytes that holding the event can keep in memory.
func (e Event) Size() int {
	if e.previous == nil {
		return int(e.record.cost())
	}
	return int(e.record.cost() + e.previous.cost())
}
