package mvcc

import "runtime"

// sweepBatch is how many changes the sweep handles each time that it holds the lock.
const sweepBatch = 128

// compact moves the compacted revision, which is all that replicas must agree on and takes
// no time to speak of. The versions that nobody can see any more are left to the sweep.
func (s *Store) compact(revision int64) (Result, error) {
	st := s.state
	if revision <= st.compacted {
		return Result{}, ErrCompacted
	}
	if revision > st.revision {
		return Result{}, ErrFutureRevision
	}
	s.observer.Compacting(st.history())
	passed := st.log
	passed.start, passed.end = st.log.after(st.compacted), st.log.after(revision)
	if passed.start < passed.end {
		freed := passed.at(passed.end - 1).freed
		st.size -= freed - st.reclaimed
		st.reclaimed = freed
		st.log = st.log.from(revision)
		s.startSweep(passed)
	}
	st.compacted = revision
	return Result{Revision: st.revision}, nil
}

func (s *Store) startSweep(passed changeLog) {
	s.unswept = append(s.unswept, passed)
	if s.swept == nil {
		s.swept = make(chan struct{})
		go func() {
			for s.sweepSome() {
				runtime.Gosched()
			}
		}()
	}
}

// sweepSome trims the keys that some compacted changes touched, and reports whether to go on.
func (s *Store) sweepSome() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.unswept) == 0 {
		close(s.swept)
		s.swept, s.unswept = nil, nil
		return false
	}
	passed := &s.unswept[0]
	for stop := min(passed.start+sweepBatch, passed.end); passed.start < stop; passed.start++ {
		if c := passed.at(passed.start); c.previous != nil {
			s.state.trim(c.record.key())
		}
	}
	if passed.start == passed.end {
		*passed = changeLog{}
		s.unswept = s.unswept[1:]
	}
	return true
}

func (s *state) trim(key []byte) {
	v := s.lookup(key)
	if v.last == nil {
		return
	}
	if v.gone(s.compacted) {
		s.index.Delete(borrow(key))
		s.deleted.Delete(borrow(key))
	} else if trimmed := v.trimmed(s.compacted); trimmed != v {
		s.index.Set(v.last.name, trimmed)
	}
}

// Swept returns a channel that is closed once the memory of all compactions so far is released.
func (s *Store) Swept() <-chan struct{} {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.swept != nil {
		return s.swept
	}
	done := make(chan struct{})
	close(done)
	return done
}

// Bump moves the revision forward without a change, and compacts all history. A store that was
// restored from a backup would otherwise use revisions again that its clients have already seen.
type Bump struct {
	Revisions int64
}

func (s *Store) bump(revisions int64) (Result, error) {
	if s.state.revision+revisions >= maxRevision/2 {
		return Result{}, ErrFutureRevision
	}
	s.state.revision += revisions
	return s.compact(s.state.revision)
}
