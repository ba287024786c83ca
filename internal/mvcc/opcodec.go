package mvcc

import "time"

// An operation is the format version, a kind, and that kind's fields in the order written below.
// Integers are varints, and byte strings and lists carry their length in front.
const formatVersion = 1

const (
	kindRange byte = iota + 1
	kindPut
	kindDelete
	kindTxn
	kindCompact
	kindGrant
	kindRenew
	kindRevoke
	kindExpire
	kindSetAlarm
	kindSetQuota
	kindAdvertise
)

// Encode returns the bytes to hand to Apply or Query.
func Encode(op Op) []byte {
	e := encoder{buf: make([]byte, 0, sizeHint(op))}
	e.byte(formatVersion)
	op.encode(&e)
	return e.buf
}

func sizeHint(op Op) int {
	switch op := op.(type) {
	case *Put:
		return 20 + len(op.Key) + len(op.Value)
	case *As:
		return op.Overhead() + sizeHint(op.Op)
	}
	return 64
}

// Decode undoes Encode, in the newest format. The operation shares memory with b.
func Decode(b []byte) (Op, error) { return decodeOp(b, format2Limits) }

// decodeOp returns a valid operation that shares memory with b.
func decodeOp(b []byte, limits Limits) (Op, error) {
	if len(b) > limits.opBytes {
		return nil, ErrMalformed
	}
	d := decoder{buf: b, limits: limits}
	d.version()
	op := d.op(0)
	if err := d.finish(); err != nil {
		return nil, err
	}
	return op, limits.Validate(op)
}

func (d *decoder) op(depth int) Op {
	kind := d.byte()
	if depth > 0 && kind > kindTxn {
		kind = 0
	}
	switch kind {
	case kindRange:
		return d.rangeOp()
	case kindPut:
		p := &Put{Key: d.bytes(), Value: d.bytes(), Lease: d.int()}
		d.flags(&p.WantPrevious, &p.KeepValue, &p.KeepLease)
		return p
	case kindDelete:
		del := &Delete{Span: d.span()}
		d.flags(&del.WantPrevious)
		return del
	case kindTxn:
		return d.txn(depth)
	case kindCompact:
		return &Compact{Revision: d.int()}
	case kindGrant:
		return &Grant{ID: d.int(), TTL: d.int()}
	case kindRenew:
		return &Renew{ID: d.int(), Slack: time.Duration(d.int())}
	case kindRevoke:
		return &Revoke{ID: d.int()}
	case kindExpire:
		return &Expire{ID: d.int(), Stamp: d.uint()}
	case kindSetAlarm:
		a := &SetAlarm{Alarm: Alarm{Member: d.uint(), Kind: AlarmKind(d.byte())}}
		d.flags(&a.Raised)
		return a
	case kindSetQuota:
		return &SetQuota{Bytes: d.int()}
	case kindAdvertise:
		return &Advertise{Member: d.uint(), URLs: string(d.bytes())}
	}
	if d.limits.format2 && kind == kindChanges {
		return &Changes{Span: d.span(), From: d.int(), Skip: d.int()}
	}
	if d.limits.format2 {
		if op := d.format2Op(kind); op != nil {
			return op
		}
	}
	d.fail(ErrMalformed)
	return nil
}

func (e *encoder) span(s Span) {
	e.bytes(s.Key)
	e.bytes(s.End)
}

func (d *decoder) span() Span { return Span{Key: d.bytes(), End: d.bytes()} }

func (r *Range) encode(e *encoder) {
	e.byte(kindRange)
	e.span(r.Span)
	for _, n := range [...]int64{r.Limit, r.Revision, r.MinMod, r.MaxMod, r.MinCreate, r.MaxCreate} {
		e.int(n)
	}
	e.byte(byte(r.Order))
	e.byte(byte(r.SortBy))
	e.flags(r.KeysOnly, r.CountOnly)
}

func (d *decoder) rangeOp() *Range {
	r := &Range{
		Span: d.span(), Limit: d.int(), Revision: d.int(),
		MinMod: d.int(), MaxMod: d.int(), MinCreate: d.int(), MaxCreate: d.int(),
		Order: Order(d.byte()), SortBy: Field(d.byte()),
	}
	d.flags(&r.KeysOnly, &r.CountOnly)
	return r
}

func (p *Put) encode(e *encoder) {
	e.byte(kindPut)
	e.bytes(p.Key)
	e.bytes(p.Value)
	e.int(p.Lease)
	e.flags(p.WantPrevious, p.KeepValue, p.KeepLease)
}

func (del *Delete) encode(e *encoder) {
	e.byte(kindDelete)
	e.span(del.Span)
	e.flags(del.WantPrevious)
}

func (t *Txn) encode(e *encoder) {
	e.byte(kindTxn)
	e.length(len(t.If))
	for _, c := range t.If {
		e.span(c.Span)
		e.byte(byte(c.Field))
		e.byte(byte(c.Relation))
		e.int(c.Number)
		e.bytes(c.Value)
	}
	for _, branch := range [...][]Op{t.Then, t.Else} {
		e.length(len(branch))
		for _, op := range branch {
			op.encode(e)
		}
	}
}

func (d *decoder) txn(depth int) *Txn {
	if depth > maxTxnDepth {
		d.fail(ErrTooManyOps)
		return nil
	}
	t := &Txn{If: make([]Compare, d.partCount(depth+1))}
	for i := range t.If {
		t.If[i] = Compare{
			Span: d.span(), Field: Field(d.byte()), Relation: Relation(d.byte()),
			Number: d.int(), Value: d.bytes(),
		}
	}
	t.Then = d.branch(depth + 1)
	t.Else = d.branch(depth + 1)
	return t
}

func (d *decoder) branch(depth int) []Op {
	ops := make([]Op, d.partCount(depth))
	for i := range ops {
		ops[i] = d.op(depth)
	}
	return ops
}

func (d *decoder) partCount(depth int) int {
	n := d.length(1)
	d.parts, d.nestedParts = d.parts+n, d.nestedParts+n*depth
	if d.parts > d.limits.txnParts || d.nestedParts > maxNestedParts {
		d.fail(ErrTooManyOps)
		return 0
	}
	return n
}

func (c *Compact) encode(e *encoder) {
	e.byte(kindCompact)
	e.int(c.Revision)
}

func (g *Grant) encode(e *encoder) {
	e.byte(kindGrant)
	e.int(g.ID)
	e.int(g.TTL)
}

func (r *Renew) encode(e *encoder) {
	e.byte(kindRenew)
	e.int(r.ID)
	e.int(int64(r.Slack))
}

func (r *Revoke) encode(e *encoder) {
	e.byte(kindRevoke)
	e.int(r.ID)
}

func (x *Expire) encode(e *encoder) {
	e.byte(kindExpire)
	e.int(x.ID)
	e.uint(x.Stamp)
}

func (a *SetAlarm) encode(e *encoder) {
	e.byte(kindSetAlarm)
	e.uint(a.Member)
	e.byte(byte(a.Kind))
	e.flags(a.Raised)
}

func (q *SetQuota) encode(e *encoder) {
	e.byte(kindSetQuota)
	e.int(q.Bytes)
}

func (a *Advertise) encode(e *encoder) {
	e.byte(kindAdvertise)
	e.uint(a.Member)
	e.bytes([]byte(a.URLs))
}
