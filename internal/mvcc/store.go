// Package mvcc is the built-in store: keys with revisions and history, transactions,
// leases and alarms, after etcd's data model.
//
// What Apply returns and what a snapshot holds depend only on the operations applied.
// Any other goroutine may read at any time. A short read shares a lock with Apply;
// a long one works on a copy-on-write clone.
package mvcc

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"

	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/execution"
)

// lockedSteps is the longest read that holds up Apply.
const lockedSteps = 512

// Store is the state machine.
type Store struct {
	mu        sync.RWMutex
	state     *state
	observer  Observer
	env       *execution.Environment
	usage     usageGauge
	published atomic.Pointer[publishedAuth]
	ready     atomic.Pointer[func() bool] // guards QueryDirectly
	// unswept is the sweep's work, and swept is set while it runs.
	unswept []changeLog
	swept   chan struct{}
}

// Observer follows a store. Its methods run under the store's lock: they must be quick and not call the store.
type Observer interface {
	// Advanced says that there is a new revision.
	Advanced()
	// Compacting offers the history for the last time before a compaction shortens it.
	Compacting(History)
	// LeaseChanged tells of a grant or a renewal, which bring a new stamp, or of a lapse.
	LeaseChanged(Lease)
	// LeaseEnded tells of a revocation or an expiry.
	LeaseEnded(id int64)
	// RenewersChanged tells of a renewer that was added or removed.
	RenewersChanged(Renewers)
	// Assembled hands over the whole result of an upload that has run.
	Assembled(upload uint64, result Result)
	// Reset says that observing begins or that a snapshot was restored, and lists the leases.
	Reset([]Lease, Renewers)
}

type nobody struct{}

func (nobody) Advanced()                {}
func (nobody) Compacting(History)       {}
func (nobody) LeaseChanged(Lease)       {}
func (nobody) RenewersChanged(Renewers) {}
func (nobody) Assembled(uint64, Result) {}
func (nobody) LeaseEnded(int64)         {}
func (nobody) Reset([]Lease, Renewers)  {}

// New returns an empty store, which is at revision 1.
func New() *Store {
	s := &Store{state: newState(), observer: nobody{}, env: &execution.Environment{}}
	s.publishAuth()
	s.publishUsage(nil)
	return s
}

// Observe sets the store's one observer. Nil removes it.
func (s *Store) Observe(o Observer) {
	if o == nil {
		o = nobody{}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.observer = o
	o.Reset(s.state.leases.Values(), s.state.renewers)
}

// Apply executes an encoded operation and returns an answer for DecodeAnswer.
// Any bytes are safe. No bytes at all do nothing and get no answer.
func (s *Store) Apply(encoded []byte) []byte {
	if len(encoded) == 0 {
		return nil
	}
	op, err := decodeOp(encoded, s.limits())
	if err != nil {
		return encodeAnswer(&Result{}, err)
	}
	result, err := s.apply(op)
	return encodeAnswer(&result, err)
}

func (s *Store) apply(op Op) (Result, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	revision := s.state.revision
	result, err := s.execute(op, maxAnswerBytes)
	if s.state.revision != revision {
		s.observer.Advanced()
	}
	s.publishUsage(err)
	return result, err
}

// execute runs an operation whose answer may take room bytes.
func (s *Store) execute(op Op, room int64) (Result, error) {
	id, op, err := s.identify(op)
	if err == nil {
		err = s.state.admit(id, op)
	}
	if err != nil {
		return Result{}, err
	}
	switch op := op.(type) {
	case *ChangeAuth:
		return s.changeAuth(op)
	case *ReadAuth:
		return s.state.readAuth(), nil
	case *Changes:
		return op.read(s.state.history())
	case *Compact:
		return s.compact(op.Revision)
	case *Grant:
		return s.grant(op)
	case *Renew:
		return s.renew(op)
	case *Revoke:
		return s.revoke(op.ID)
	case *Expire:
		return s.expire(op)
	case *SetAlarm:
		return s.state.setAlarm(op)
	case *Advertise:
		return s.state.advertise(op)
	case *SetQuota:
		s.state.quota = op.Bytes
		return Result{Revision: s.state.revision}, nil
	}
	if result, ok, err := s.executeFormat2(op); ok {
		return result, err
	}
	t := s.state.begin(room)
	result, err := t.run(op)
	if err != nil {
		t.rollBack()
		return Result{}, err
	}
	t.commit()
	return result, nil
}

// Query is Apply for operations that are ReadOnly. It refuses the others.
func (s *Store) Query(encoded []byte) []byte {
	var result Result
	op, err := decodeOp(encoded, s.limits())
	var id auth.Identity
	if err == nil {
		id, op, err = s.identify(op)
	}
	if err == nil {
		result, err = s.read(id, op, maxAnswerBytes)
	}
	return encodeAnswer(&result, err)
}

// Read executes a ReadOnly operation on the store as it is here and now, with every right.
func (s *Store) Read(op Op) (Result, error) { return s.ReadAs(auth.Trusted, op) }

// ReadAs is Read with the rights of an identity.
func (s *Store) ReadAs(id auth.Identity, op Op) (Result, error) {
	if err := format2Limits.Validate(op); err != nil {
		return Result{}, err
	}
	return s.read(id, op, math.MaxInt32)
}

func (s *Store) read(id auth.Identity, op Op, room int64) (Result, error) {
	if !ReadOnly(op) {
		return Result{}, ErrNotReadOnly
	}
	switch op := op.(type) {
	case *Changes:
		// The rights are read after the history, so they are no older than anything in it.
		history := s.History()
		if err := s.Admit(id, op); err != nil {
			return Result{}, err
		}
		return op.read(history)
	case *ReadAuth:
		view := s.View()
		return view.state.readAuth(), view.Admit(id, op)
	}
	// A query may go through the log, where every release must refuse the same transactions as too
	// much work. So those of a query keep paying for each key. One range alone is never refused.
	_, alone := op.(*Range)
	counts := alone || room > maxAnswerBytes
	run := func(st *state, steps int64) (Result, error) {
		if err := st.admit(id, op); err != nil {
			return Result{}, err
		}
		t := st.beginRead(room, counts)
		t.steps = min(t.steps, steps)
		return t.run(op)
	}
	s.mu.RLock()
	result, err := run(s.state, lockedSteps)
	s.mu.RUnlock()
	if !errors.Is(err, ErrTooMuchWork) {
		return result, err
	}
	return run(s.View().state, math.MaxInt64)
}

// Status is a summary of the store. Its slices must not be changed.
type Status struct {
	Revision, Compacted int64
	// Size is the bytes that count against Quota.
	Size, Quota int64
	// Keys is how many exist.
	Keys    int
	Alarms  []Alarm
	Members []Advertise
}

// Status returns the current summary.
func (s *Store) Status() Status {
	s.mu.RLock()
	defer s.mu.RUnlock()
	st := s.state
	return Status{st.revision, st.compacted, st.size, st.quota, st.index.Len() - st.deleted.Len(), st.alarms, st.members}
}

// History returns the changes up to now.
func (s *Store) History() History {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.state.history()
}
