package mvcc

import (
	"hash/crc32"
	"math"
)

// View is the store frozen at one moment. Reading it holds up nobody.
type View struct {
	state *state
}

// View freezes the store, in constant time.
func (s *Store) View() *View {
	s.mu.Lock()
	defer s.mu.Unlock()
	return &View{s.state.clone()}
}

// Revision returns the view's latest revision.
func (v *View) Revision() int64 { return v.state.revision }

// Compacted returns the view's oldest revision, or -1 before the first compaction.
func (v *View) Compacted() int64 { return v.state.compacted }

// Stream executes a valid Range. It hands each key to emit instead of leaving it in the result,
// and stops at emit's first error. Unless it has to sort or filter, it gathers nothing.
func (v *View) Stream(q *Range, emit func(KeyValue) error) (Result, error) {
	revision, err := v.resolve(q.Revision)
	if err != nil {
		return Result{}, err
	}
	t := tx{state: v.state, steps: math.MaxInt64, room: math.MaxInt64, counts: true}
	if q.sorted() || q.Filtered() || q.CountOnly {
		result, err := t.read(q)
		for i := 0; i < len(result.KVs) && err == nil; i++ {
			err = emit(result.KVs[i])
		}
		result.KVs = nil
		return result, err
	}
	result := Result{Revision: v.state.revision}
	t.scan(q.Span, func(vs versions) bool {
		r := vs.at(revision)
		if r == nil {
			return true
		}
		result.Count++
		if result.More = q.Limit > 0 && result.Count > q.Limit; !result.More {
			err = emit(q.project(r))
		}
		return err == nil && !result.More
	})
	if result.More {
		_, result.Count = t.collect(&Range{Span: q.Span, Revision: revision, CountOnly: true})
	}
	return result, err
}

// resolve checks a revision, reading zero or less as the latest.
func (v *View) resolve(revision int64) (int64, error) {
	if revision <= 0 {
		return v.state.revision, nil
	}
	return revision, v.state.readable(revision)
}

// Hash returns a checksum of the keys and their history through a revision, and that
// revision. Stores with the same compacted revision agree on it.
func (v *View) Hash(revision int64) (sum uint32, through int64, err error) {
	if through, err = v.resolve(revision); err != nil {
		return 0, 0, err
	}
	var e encoder
	for r := range v.state.records {
		if r.mod > through {
			break
		}
		e.buf = e.buf[:0]
		e.recordHeader(r)
		e.buf = append(e.buf, r.name...)
		sum = crc32.Update(crc32.Update(sum, castagnoli, e.buf), castagnoli, r.value())
	}
	return sum, through, nil
}
