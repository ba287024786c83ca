package mvcc

import (
	"cmp"
	"slices"
)

// AlarmKind says what an alarm is about. The values are etcd's.
type AlarmKind uint8

const (
	// NoSpace refuses puts and new leases.
	NoSpace AlarmKind = iota + 1
	// Corrupt refuses every write to keys and leases, except renewals.
	Corrupt
)

// Alarm is an alarm raised in the name of a member.
type Alarm struct {
	Member uint64
	Kind   AlarmKind
}

func compareAlarms(a, b Alarm) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Member, b.Member))
}

func compareMembers(a, b Advertise) int { return cmp.Compare(a.Member, b.Member) }

// checkAlarms refuses what the raised alarms forbid.
func (s *state) checkAlarms(op Op) error {
	if len(s.alarms) == 0 || ReadOnly(op) {
		return nil
	}
	switch op.(type) {
	case *Renew, *SetAlarm, *SetQuota, *Advertise, *Renewed, *AddRenewer, *RemoveRenewer, *Bump, *ChangeAuth:
		return nil
	case *Part, *Assemble: // what they carry is judged when it runs
		return nil
	}
	if s.alarms[len(s.alarms)-1].Kind == Corrupt {
		return ErrCorrupt
	}
	return require(!uses[*Put](op) && !uses[*Grant](op), ErrNoSpace)
}

func (s *state) setAlarm(op *SetAlarm) (Result, error) {
	result := Result{Revision: s.revision}
	if op.Raised || slices.Contains(s.alarms, op.Alarm) {
		result.Count = 1
	}
	return result, setRow(&s.alarms, op.Alarm, op.Raised, compareAlarms)
}

func (s *state) advertise(op *Advertise) (Result, error) {
	return Result{Revision: s.revision}, setRow(&s.members, *op, op.URLs != "", compareMembers)
}

// setRow replaces a sorted table with a copy that has, or lacks, a row.
func setRow[T any](table *[]T, row T, present bool, compare func(a, b T) int) error {
	rows := slices.Clone(*table)
	i, found := slices.BinarySearchFunc(rows, row, compare)
	if found {
		rows = slices.Delete(rows, i, i+1)
	}
	if present {
		rows = slices.Insert(rows, i, row)
	}
	if len(rows) > maxTableRows {
		return ErrTableFull
	}
	*table = rows
	return nil
}
