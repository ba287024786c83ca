package mvcc

import (
	"github.com/tidwall/btree"

	"github.com/seemore-smr/seemore/internal/auth"
)

// state is everything that replicas agree on.
type state struct {
	// version is that of the state's snapshots.
	version   byte
	revision  int64
	compacted int64
	// stamps counts the grants and renewals of leases.
	stamps uint64
	quota  int64
	// size is what counts against the quota. It falls at a compaction, not at the later sweep.
	size int64
	// reclaimed is how much of log.freed has been taken off size.
	reclaimed int64

	index *btree.Map[string, versions]
	// deleted has the keys of the index whose last version is a deletion.
	deleted *btree.Map[string, struct{}]
	log     changeLog

	leases   *btree.Map[int64, Lease]
	attached *btree.BTreeG[attachment]
	// alarms and members are sorted, and replaced rather than changed.
	alarms   []Alarm
	members  []Advertise
	renewers Renewers
	// uploads is oldest first, and also replaced rather than changed.
	uploads []*upload

	auth *auth.State
}

// treeDegree keeps nodes small, since each write after a clone copies a path of them.
const treeDegree = 16

func newState() *state {
	return &state{
		version:   1,
		revision:  1,
		compacted: -1,
		auth:      auth.New(),
		quota:     DefaultQuota,
		index:     btree.NewMap[string, versions](treeDegree),
		deleted:   btree.NewMap[string, struct{}](treeDegree),
		leases:    btree.NewMap[int64, Lease](treeDegree),
		attached:  btree.NewBTreeGOptions(attachment.less, btree.Options{Degree: treeDegree, NoLocks: true}),
	}
}

// clone returns a view that later writes do not affect, in constant time. It counts as a write.
func (s *state) clone() *state {
	c := *s
	c.index, c.deleted, c.leases, c.attached = s.index.Copy(), s.deleted.Copy(), s.leases.Copy(), s.attached.Copy()
	return &c
}

func (s *state) history() History {
	return History{Revision: s.revision, Compacted: s.compacted, log: s.log}
}

func (s *state) lookup(key []byte) versions {
	v, _ := s.index.Get(borrow(key))
	return v
}

// account enters a record that is already in the index into the log, the size and its lease.
func (s *state) account(r, previous *record) {
	var frees int64
	if previous != nil {
		frees = previous.cost()
		s.detach(previous)
	}
	if r.deleted() {
		frees += r.cost()
		s.deleted.Set(r.name, struct{}{})
	} else if previous == nil {
		s.deleted.Delete(r.name)
	}
	s.attach(r)
	s.size += r.cost()
	s.log.append(r, previous, frees)
}

// readable checks that the store can be read as of a revision.
func (s *state) readable(revision int64) error {
	if revision > s.revision {
		return ErrFutureRevision
	}
	return require(revision >= s.compacted, ErrCompacted)
}
