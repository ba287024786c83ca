package mvcc

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
)

// A snapshot has its changes in the order made. Entering them into the index in that order takes a
// walk down the tree for each, with a cache miss at every step, which is most of a restore's time.
// So a restore reads them all, sorts them by key, and fills the index from left to right.

// keyBlockBytes is the size of the blocks that hold the keys until then, close together.
const keyBlockBytes = 256 << 10

// sortEntry stands for a record. Most comparisons are settled by the word, without a look at the key.
type sortEntry struct {
	word     uint64 // the key's first bytes after those that all keys share
	position int
}

// byKey returns the records' positions in the order of their keys. One key's stay in their order.
func byKey(records []*record) []sortEntry {
	if len(records) == 0 {
		return nil
	}
	shared := records[0].name
	for _, r := range records {
		n := 0
		for n < min(len(shared), len(r.name)) && shared[n] == r.name[n] {
			n++
		}
		shared = shared[:n]
	}
	entries := make([]sortEntry, len(records))
	for i, r := range records {
		var word [8]byte
		copy(word[:], r.name[len(shared):])
		entries[i] = sortEntry{binary.BigEndian.Uint64(word[:]), i}
	}
	slices.SortFunc(entries, func(a, b sortEntry) int {
		if a.word != b.word {
			return cmp.Compare(a.word, b.word)
		}
		return cmp.Or(strings.Compare(records[a.position].name, records[b.position].name), a.position-b.position)
	})
	return entries
}

// rebuild enters a snapshot's records, whose names are still in the reader's blocks, into the state.
func (r *snapshotReader) rebuild(records []*record) {
	s, replaced := r.state, r.fillIndex(records)
	for i := 0; i < len(records) && r.err == nil; i++ {
		rec := records[i]
		if rec.mod > s.compacted {
			s.account(rec, replaced[i])
			continue
		}
		// What these replaced is compacted, and so is a deletion for all but watches.
		if !rec.deleted() {
			s.attach(rec)
			s.size += rec.cost()
		}
		if rec.mod == s.compacted {
			s.log.append(rec, nil, 0)
		}
	}
}

// fillIndex returns, for each record, the live version that it replaced.
func (r *snapshotReader) fillIndex(records []*record) (replaced []*record) {
	s, replaced := r.state, make([]*record, len(records))
	var name string
	var history versions
	finishKey := func() {
		if history.last != nil {
			s.index.Load(name, history)
		}
	}
	for _, entry := range byKey(records) {
		rec := records[entry.position]
		if rec.name != name {
			finishKey()
			// Copied in this order, the keys of a node lie together, which also speeds later lookups.
			name, history = strings.Clone(rec.name), versions{}
		}
		rec.name = name
		switch {
		case rec.mod > s.compacted:
			r.check(history.last == nil || history.last.mod < rec.mod, "order of versions")
			r.check(history.live() != nil || !rec.deleted(), "deletion")
		case rec.deleted():
			continue
		default:
			r.check(history.last == nil, "order of keys")
		}
		replaced[entry.position], history = history.live(), history.with(rec)
	}
	finishKey()
	return replaced
}
