package mvcc

import (
	"bytes"
	"slices"
)

// Validate refuses an operation that is wrong whatever the store holds, or beyond the limits that every format allows.
func Validate(op Op) error { return format1Limits.Validate(op) }

// Validate refuses an operation that is wrong whatever the store holds, or beyond these limits.
func (l Limits) Validate(op Op) error {
	if as, ok := op.(*As); ok {
		op = as.Op
	}
	parts := l.txnParts
	if err := validate(op, l.txnOps, &parts); err != nil {
		return err
	}
	if t, ok := op.(*Txn); ok {
		_, err := txnWrites(nil, t)
		return err
	}
	return nil
}

func validate(op Op, allowed int, parts *int) error {
	switch op := op.(type) {
	case *Range:
		if len(op.Key) > 0 && (op.Order > Descending || op.SortBy > FieldValue) {
			return ErrInvalidSort
		}
		return require(len(op.Key) > 0, ErrEmptyKey)
	case *Changes:
		return op.validate()
	case *Put:
		return validatePut(op)
	case *Delete:
		return require(len(op.Key) > 0, ErrEmptyKey)
	case *Txn:
		return validateTxn(op, allowed, parts)
	case *Grant:
		return require(op.ID != 0, ErrLeaseNotFound)
	case *Renew:
		return require(op.Slack >= 0 && op.Slack <= MaxSlack, ErrMalformed)
	case *SetAlarm:
		return require(op.Kind == NoSpace || op.Kind == Corrupt, ErrMalformed)
	case *SetQuota:
		return require(op.Bytes > 0, ErrMalformed)
	case *Advertise:
		return require(len(op.URLs) <= maxURLBytes, ErrMalformed)
	case nil:
		// This is etcd's answer to an empty operation in a transaction.
		return ErrKeyNotFound
	}
	return require(validFormat2(op), ErrMalformed)
}

func require(ok bool, otherwise Error) error {
	if ok {
		return nil
	}
	return otherwise
}

func validatePut(p *Put) error {
	switch {
	case len(p.Key) == 0:
		return ErrEmptyKey
	case p.KeepValue && len(p.Value) > 0:
		return ErrValueProvided
	case p.KeepLease && p.Lease != 0:
		return ErrLeaseProvided
	}
	return nil
}

func validateTxn(t *Txn, allowed int, parts *int) error {
	allowed -= max(len(t.If), len(t.Then), len(t.Else))
	*parts -= len(t.If) + len(t.Then) + len(t.Else)
	if allowed < 0 || *parts < 0 {
		return ErrTooManyOps
	}
	for _, c := range t.If {
		if len(c.Key) == 0 {
			return ErrEmptyKey
		}
		if c.Field == FieldKey || c.Field > FieldUnknown || c.Relation > Always {
			return ErrMalformed
		}
	}
	for _, branch := range [...][]Op{t.Then, t.Else} {
		for _, op := range branch {
			if err := validate(op, allowed, parts); err != nil {
				return err
			}
		}
	}
	return nil
}

// A write is a put or a delete somewhere below a branch. owner is the branch's operation that holds it.
type write struct {
	Span
	put   bool
	owner int
}

// txnWrites appends the writes of both branches, which exclude each other and so never collide.
func txnWrites(writes []write, t *Txn) ([]write, error) {
	writes, err := branchWrites(writes, t.Then)
	if err != nil {
		return nil, err
	}
	return branchWrites(writes, t.Else)
}

// branchWrites appends a branch's writes, and refuses a key that one of its operations
// puts and another puts or deletes. So a revision changes a key at most once.
func branchWrites(writes []write, ops []Op) (_ []write, err error) {
	start := len(writes)
	for owner, op := range ops {
		first := len(writes)
		switch op := op.(type) {
		case *Put:
			writes = append(writes, write{Span: Span{Key: op.Key}, put: true})
		case *Delete:
			writes = append(writes, write{Span: op.Span})
		case *Txn:
			if writes, err = txnWrites(writes, op); err != nil {
				return nil, err
			}
		}
		for i := first; i < len(writes); i++ {
			writes[i].owner = owner
		}
	}
	if len(ops) > 1 && collide(writes[start:]) {
		return nil, ErrDuplicateKey
	}
	return writes, nil
}

// collide sweeps the writes in key order, remembering the deletes that reach furthest.
func collide(writes []write) bool {
	slices.SortFunc(writes, compareWrites)
	// The runner-up has another owner than the furthest, so one of the two speaks for any put's rivals.
	var furthest, runnerUp, lastPut *write
	for i := range writes {
		w := &writes[i]
		switch {
		case w.put:
			for _, rival := range [...]*write{lastPut, furthest, runnerUp} {
				if rival != nil && rival.owner != w.owner && rival.Contains(w.Key) {
					return true
				}
			}
			lastPut = w
		case furthest == nil || w.EndsAfter(furthest.Span):
			if furthest != nil && furthest.owner != w.owner {
				runnerUp = furthest
			}
			furthest = w
		case w.owner != furthest.owner && (runnerUp == nil || w.EndsAfter(runnerUp.Span)):
			runnerUp = w
		}
	}
	return false
}

// compareWrites orders by first key, and deletes before puts.
func compareWrites(a, b write) int {
	switch c := bytes.Compare(a.Key, b.Key); {
	case c != 0 || a.put == b.put:
		return c
	case a.put:
		return 1
	}
	return -1
}
