package mvcc

import (
	"sort"

	"github.com/tidwall/btree"
)

// count returns how many keys a span had at a revision, without visiting them. Every page of a
// list carries that number for the whole rest of the list.
//
// The trees know their keys' positions, which gives the count now in logarithmic time. The keys
// created and deleted since the revision are then taken back, one step each. count gives up if
// those outnumber the span's keys, which are then quicker to visit.
func (t *tx) count(s Span, revision int64) (count int64, ok bool) {
	indexed := countIn(t.index, s)
	count = indexed - countIn(t.deleted, s)
	for r := range t.log.createdOrDeletedAfter(revision) {
		if indexed, t.steps = indexed-1, t.steps-1; indexed < 0 || t.steps < 0 {
			return 0, false
		}
		switch {
		case !s.Contains(r.key()):
		case r.deleted():
			count++
		default:
			count--
		}
	}
	return count, true
}

// mayCount reports whether count can stand in for a scan of the span.
func (t *tx) mayCount(s Span) bool { return t.counts && len(s.End) > 0 }

// countIn counts a tree's keys in a span that has an end.
func countIn[V any](tree *btree.Map[string, V], s Span) int64 {
	before := func(limit []byte) int {
		return sort.Search(tree.Len(), func(i int) bool {
			key, _, _ := tree.GetAt(i)
			return key >= borrow(limit)
		})
	}
	end := tree.Len()
	if !s.OpenEnded() {
		end = before(s.End)
	}
	return int64(max(0, end-before(s.Key)))
}
