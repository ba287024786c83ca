package mvcc

import (
	"bytes"
	"cmp"
)

// A tx runs one operation on keys. Its writes go straight into the index, where its
// later reads see them, and everywhere else at commit.
type tx struct {
	*state
	writes []pendingWrite
	// What the operation may still spend: steps of work, bytes of answer, and bytes of quota.
	steps, room, space int64
	// counts lets a range count its keys without visiting them. Only a tx that writes nothing may.
	counts bool
}

type pendingWrite struct {
	record *record
	before versions
}

func (s *state) begin(room int64) tx {
	return tx{state: s, steps: baseSteps + s.size/bytesPerStep, room: room - 2*maxItemBytes, space: s.quota - s.size}
}

// beginRead is begin for an operation that is ReadOnly.
func (s *state) beginRead(room int64, counts bool) tx {
	t := s.begin(room)
	t.counts = counts
	return t
}

// current is the revision as the operation sees it.
func (t *tx) current() int64 {
	if len(t.writes) > 0 {
		return t.revision + 1
	}
	return t.revision
}

func (t *tx) write(r *record, before versions) {
	t.index.Set(r.name, before.with(r))
	t.writes = append(t.writes, pendingWrite{r, before})
}

func (t *tx) commit() {
	if len(t.writes) == 0 {
		return
	}
	for _, w := range t.writes {
		t.account(w.record, w.before.live())
	}
	t.revision++
}

func (t *tx) rollBack() {
	for _, w := range t.writes {
		if w.before.last == nil {
			t.index.Delete(w.record.name)
		} else {
			t.index.Set(w.before.last.name, w.before)
		}
	}
}

// run executes a valid Range, Put, Delete or Txn. After an error the caller rolls back.
func (t *tx) run(op Op) (Result, error) {
	switch op := op.(type) {
	case *Range:
		if op.Revision > 0 {
			if err := t.readable(op.Revision); err != nil {
				return Result{}, err
			}
		}
		return t.read(op)
	case *Put:
		return t.put(op)
	case *Delete:
		return t.delete(op)
	case *Txn:
		var r Result
		if err := t.decide(op, &r); err != nil {
			return Result{}, err
		}
		err := t.runBranch(op, &r)
		return r, err
	}
	return Result{}, ErrMalformed
}

func (t *tx) checkPut(p *Put, previous *record) error {
	if p.Lease != 0 {
		if _, ok := t.leases.Get(p.Lease); !ok {
			return ErrLeaseNotFound
		}
	}
	return require(previous != nil || (!p.KeepValue && !p.KeepLease), ErrKeyNotFound)
}

func (t *tx) put(p *Put) (Result, error) {
	before := t.lookup(p.Key)
	previous := before.live()
	if err := t.checkPut(p, previous); err != nil {
		return Result{}, err
	}
	value, lease := p.Value, p.Lease
	if p.KeepValue {
		value = previous.value()
		t.steps -= int64(len(value) / bytesPerStep)
	}
	if p.KeepLease {
		lease = previous.lease
	}
	if t.space -= recordOverhead + int64(len(p.Key)+len(value)); t.space < 0 {
		return Result{}, ErrNoSpace
	}
	r := &record{name: before.nameFor(p.Key), data: string(value), mod: t.revision + 1}
	r.create, r.version, r.lease = r.mod, 1, lease
	result := Result{Revision: r.mod}
	if previous != nil {
		r.create, r.version = previous.create, previous.version+1
		if p.WantPrevious {
			result.KVs = []KeyValue{t.answer(previous.keyValue())}
		}
	}
	t.write(r, before)
	return result, t.overspent()
}

func (t *tx) delete(d *Delete) (Result, error) {
	var doomed []versions
	var result Result
	t.scan(d.Span, func(v versions) bool {
		if r := v.live(); r != nil {
			doomed = append(doomed, v)
			if d.WantPrevious {
				result.KVs = append(result.KVs, t.answer(r.keyValue()))
			}
		}
		return t.room >= 0
	})
	if err := t.overspent(); err != nil {
		return Result{}, err
	}
	for _, v := range doomed {
		t.remove(v)
	}
	result.Count, result.Revision = int64(len(doomed)), t.current()
	return result, nil
}

func (t *tx) remove(v versions) { t.write(&record{name: v.last.name, mod: t.revision + 1}, v) }

// answer charges a key to the size of the answer.
func (t *tx) answer(kv KeyValue) KeyValue {
	t.room -= int64(maxItemBytes + len(kv.Key) + len(kv.Value))
	return kv
}

func (t *tx) overspent() error {
	if t.steps < 0 {
		return ErrTooMuchWork
	}
	return require(t.room >= 0, ErrResultTooLarge)
}

// scan visits the keys of a span in order, until visit returns false or the steps run out.
func (t *tx) scan(s Span, visit func(versions) bool) {
	step := func(v versions) bool {
		// The sweep runs at each replica's own pace, so what it will remove must cost nothing.
		if v.gone(t.compacted) {
			return true
		}
		t.steps--
		return t.steps >= 0 && visit(v)
	}
	if len(s.End) == 0 {
		if v := t.lookup(s.Key); v.last != nil {
			step(v)
		}
		return
	}
	open, end := s.OpenEnded(), borrow(s.End)
	t.index.Ascend(borrow(s.Key), func(key string, v versions) bool {
		return (open || key < end) && step(v)
	})
}

func (txn *Txn) branch(succeeded bool) []Op {
	if succeeded {
		return txn.Then
	}
	return txn.Else
}

// decide picks the branches of a transaction and of those nested in it, and checks their
// operations, all before the first write. It leaves the choices in r.
func (t *tx) decide(txn *Txn, r *Result) error {
	r.Succeeded = true
	for i := 0; i < len(txn.If) && r.Succeeded; i++ {
		r.Succeeded = t.holds(&txn.If[i])
	}
	ops := txn.branch(r.Succeeded)
	r.Results = make([]Result, len(ops))
	t.room -= int64(len(ops) * maxItemBytes)
	err := t.overspent()
	for i := 0; i < len(ops) && err == nil; i++ {
		switch op := ops[i].(type) {
		case *Range:
			if op.Revision != 0 {
				err = t.readable(op.Revision)
			}
		case *Put:
			if op.Lease != 0 || op.KeepValue || op.KeepLease {
				err = t.checkPut(op, t.lookup(op.Key).live())
			}
		case *Txn:
			err = t.decide(op, &r.Results[i])
		}
	}
	return err
}

func (t *tx) runBranch(txn *Txn, r *Result) (err error) {
	for i, op := range txn.branch(r.Succeeded) {
		if nested, ok := op.(*Txn); ok {
			err = t.runBranch(nested, &r.Results[i])
		} else {
			r.Results[i], err = t.run(op)
		}
		if err != nil {
			return err
		}
	}
	r.Revision = t.current()
	return nil
}

func (t *tx) holds(c *Compare) bool {
	found, holds := false, true
	t.scan(c.Span, func(v versions) bool {
		if r := v.live(); r != nil {
			t.steps -= int64(min(len(c.Value), len(r.value())) / bytesPerStep)
			found, holds = true, c.test(r)
		}
		return holds
	})
	if found {
		return holds
	}
	// A missing key has zeros for its numbers, but no value at all.
	return c.Field != FieldValue && c.test(&record{})
}

func (c *Compare) test(r *record) bool {
	order := 0
	if c.Field == FieldValue {
		order = bytes.Compare(r.value(), c.Value)
	} else if c.Field != FieldUnknown {
		order = cmp.Compare(r.number(c.Field), c.Number)
	}
	switch c.Relation {
	case Equal:
		return order == 0
	case NotEqual:
		return order != 0
	case Greater:
		return order > 0
	case Less:
		return order < 0
	default:
		return true
	}
}

func (r *record) number(f Field) int64 {
	switch f {
	case FieldVersion:
		return r.version
	case FieldCreate:
		return r.create
	case FieldMod:
		return r.mod
	default:
		return r.lease
	}
}

// uses reports whether op is, or holds in any branch, an operation of type T.
func uses[T Op](op Op) bool {
	txn, ok := op.(*Txn)
	if !ok {
		_, is := op.(T)
		return is
	}
	for _, branch := range [...][]Op{txn.Then, txn.Else} {
		for _, op := range branch {
			if uses[T](op) {
				return true
			}
		}
	}
	return false
}

// ReadOnly reports whether op is a Range, or a Txn that writes in no branch.
func ReadOnly(op Op) bool {
	switch op.(type) {
	case *Changes, *ReadAuth:
		return true
	case *Range, *Txn:
		return !uses[*Put](op) && !uses[*Delete](op)
	}
	return false
}
