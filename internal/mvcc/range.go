package mvcc

import (
	"bytes"
	"cmp"
	"math"
	"slices"
)

// Filtered reports whether the range leaves keys out by their revisions.
func (q *Range) Filtered() bool {
	return q.MinMod != 0 || q.MaxMod != 0 || q.MinCreate != 0 || q.MaxCreate != 0
}

// TakesFirstKeys reports whether a limit picks the first keys of the span. As in etcd,
// that includes a sort by another field without a direction, which sorts only those keys.
func (q *Range) TakesFirstKeys() bool {
	return q.Order == Unsorted || (q.SortBy == FieldKey && q.Order == Ascending)
}

func (q *Range) sorted() bool { return q.SortBy != FieldKey || q.Order == Descending }

func (q *Range) admits(r *record) bool {
	within := func(n, low, high int64) bool { return n >= low && (high == 0 || n <= high) }
	return within(r.mod, q.MinMod, q.MaxMod) && within(r.create, q.MinCreate, q.MaxCreate)
}

// compare breaks ties by key, so that the order is the same on every replica and in every Go release.
func (q *Range) compare(a, b *record) int {
	var order int
	switch q.SortBy {
	case FieldKey:
		order = bytes.Compare(a.key(), b.key())
	case FieldValue:
		order = bytes.Compare(a.value(), b.value())
	default:
		order = cmp.Compare(a.number(q.SortBy), b.number(q.SortBy))
	}
	switch {
	case order == 0:
		return bytes.Compare(a.key(), b.key())
	case q.Order == Descending:
		return -order
	}
	return order
}

// read executes a range at a readable revision.
func (t *tx) read(q *Range) (Result, error) {
	records, count := t.collect(q)
	if err := t.overspent(); err != nil {
		return Result{}, err
	}
	if q.sorted() {
		slices.SortFunc(records, q.compare)
	}
	result := Result{Revision: t.current(), Count: count}
	if q.Limit > 0 && int64(len(records)) > q.Limit {
		records, result.More = records[:q.Limit], true
	}
	if len(records) > 0 {
		result.KVs = make([]KeyValue, 0, min(int64(len(records)), t.room/maxItemBytes+1))
	}
	for i := 0; i < len(records) && t.room >= 0; i++ {
		result.KVs = append(result.KVs, t.answer(q.project(records[i])))
	}
	return result, t.overspent()
}

// collect counts the keys of the span, and returns enough of them to fill the limit and know of more.
func (t *tx) collect(q *Range) (records []*record, count int64) {
	revision := q.Revision
	if revision <= 0 {
		revision = t.current()
	}
	wanted := math.MaxInt32
	if q.Limit > 0 && q.Limit < math.MaxInt32 {
		wanted = int(q.Limit) + 1
	}
	firstOnly := !q.sorted() || (q.TakesFirstKeys() && !q.Filtered())
	mayCount := t.mayCount(q.Span)
	t.scan(q.Span, func(v versions) bool {
		r := v.at(revision)
		if r == nil {
			return true
		}
		count++
		full := q.CountOnly || (firstOnly && len(records) == wanted)
		if full && mayCount {
			if total, ok := t.count(q.Span, revision); ok {
				count = total
				return false
			}
			mayCount = false
		}
		if full || !q.admits(r) {
			return true
		}
		if q.SortBy == FieldValue {
			t.steps -= int64(len(r.value()) / (2 * bytesPerStep))
		}
		// Sorting as it goes keeps a small limit over a large span small in memory.
		if records = append(records, r); len(records)/4 > wanted {
			slices.SortFunc(records, q.compare)
			records = records[:wanted]
		}
		return true
	})
	return records, count
}

func (q *Range) project(r *record) KeyValue {
	kv := r.keyValue()
	if q.KeysOnly {
		kv.Value = nil
		// etcd answers from its index, which knows no leases, unless it needs the values to sort.
		if q.SortBy != FieldValue {
			kv.Lease = 0
		}
	}
	return kv
}
