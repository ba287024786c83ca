package mvcc

import (
	"cmp"
	"slices"
)

// A renewer is a private replica that may acknowledge renewals from its memory, ahead of the log.
// Nobody else knows what it has promised, so a lease ends in two steps:
//
//  1. A replica whose clock says that the lease has run out orders a Lapse. From then on the lease
//     is renewed only through the log, which undoes the lapse.
//  2. Each renewer orders a Lapse too, once its own promises have run out. The last one ends the lease.
//
// A renewer that has died cannot do its part. Then a whole time to live after the first step, by
// which any promise has run out, a forced Lapse ends the lease. So that only a few leases take that
// long, a dead renewer is removed, and its promises are waited out once for all leases.

// Renewer is one run of a member's server. ID is never zero.
type Renewer struct {
	Member, ID uint64
}

// Renewers lists the renewers in the order of their members. The list must not be changed.
type Renewers struct {
	List []Renewer
	// Lost counts the renewers that were removed with promises that may not be in the log.
	Lost uint64
}

// Has reports whether the renewer with this id is listed.
func (r Renewers) Has(id uint64) bool {
	return slices.ContainsFunc(r.List, func(listed Renewer) bool { return listed.ID == id })
}

// lostRenewer stands among those that a lease awaits for promises that nobody can speak for.
const lostRenewer = 0

// AddRenewer lists a renewer. One from an earlier run of its member is lost.
type AddRenewer struct {
	Renewer
}

// RemoveRenewer takes a renewer off the list. It is lost, unless it has Resigned: it makes no more
// promises, and has logged all that it made.
type RemoveRenewer struct {
	ID       uint64
	Resigned bool
}

// Renewed logs renewals that a renewer has acknowledged. It passes over leases that have ended.
type Renewed struct {
	IDs []int64
}

// Lapse says that leases have run out for the server with the id By, which need not be a renewer.
// It passes over those that were renewed since they had these stamps.
type Lapse struct {
	By uint64
	// Lost is how many lost renewers' promises the server has waited out.
	Lost uint64
	// Forced ends leases that have lapsed already. The renewers that they still await are lost.
	Forced bool
	Leases []Expire
}

func (s *Store) addRenewer(op *AddRenewer) (Result, error) {
	renewers := s.state.renewers
	if !renewers.Has(op.ID) {
		if err := setRow(&renewers.List, op.Renewer, true, func(a, b Renewer) int { return cmp.Compare(a.Member, b.Member) }); err != nil {
			return Result{}, err
		}
		if len(renewers.List) > maxRenewers {
			return Result{}, ErrTableFull
		}
		if len(renewers.List) == len(s.state.renewers.List) {
			renewers.Lost++
		}
		s.setRenewers(renewers)
	}
	return Result{Revision: s.state.revision}, nil
}

func (s *Store) removeRenewer(op *RemoveRenewer) Result {
	if renewers := s.state.renewers; renewers.Has(op.ID) {
		renewers.List = slices.DeleteFunc(slices.Clone(renewers.List), func(r Renewer) bool { return r.ID == op.ID })
		if !op.Resigned {
			renewers.Lost++
		}
		s.setRenewers(renewers)
	}
	return Result{Revision: s.state.revision}
}

func (s *Store) setRenewers(renewers Renewers) {
	s.state.renewers = renewers
	s.observer.RenewersChanged(renewers)
}

func (s *Store) renewed(op *Renewed) Result {
	for _, id := range op.IDs {
		// The slack stays: a replica that learns of the lease from a snapshot must still allow it.
		if lease, ok := s.state.leases.Get(id); ok {
			s.stamp(lease)
		}
	}
	return Result{Revision: s.state.revision}
}

func (s *Store) lapse(op *Lapse) Result {
	for _, x := range op.Leases {
		lease, ok := s.state.leases.Get(x.ID)
		switch {
		case !ok || lease.Stamp != x.Stamp || (op.Forced && !lease.Lapsed()):
			continue
		case op.Forced:
			for _, silent := range lease.Awaits {
				s.removeRenewer(&RemoveRenewer{ID: silent})
			}
			lease.Awaits = nil
		case !lease.Lapsed():
			for _, r := range s.state.renewers.List {
				lease.Awaits = append(lease.Awaits, r.ID)
			}
			if op.Lost != s.state.renewers.Lost {
				lease.Awaits = append(lease.Awaits, lostRenewer)
			}
		}
		if lease.Awaits = slices.DeleteFunc(slices.Clone(lease.Awaits), func(id uint64) bool { return id == op.By }); !lease.Lapsed() {
			s.end(lease.ID)
			continue
		}
		s.state.leases.Set(lease.ID, lease)
		s.observer.LeaseChanged(lease)
	}
	return Result{Revision: s.state.revision}
}
