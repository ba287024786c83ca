package mvcc

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/execution"
)

// This file has the bytes that cluster format 2 adds. In format 1 its operations are malformed,
// as they are to the first release. A store writes snapshots of version 2 once it has run one.

const (
	kindAddRenewer byte = iota + 13
	kindRemoveRenewer
	kindRenewed
	kindLapse
	kindPart
	kindAssemble
	kindBump
)

// SetEnvironment tells the store where to find the cluster's format. Without it, that is format 1.
func (s *Store) SetEnvironment(env *execution.Environment) { s.env = env }

// limits returns those of the operation that is being applied.
func (s *Store) limits() Limits {
	if s.env.Format >= cluster.Format2 {
		return format2Limits
	}
	return format1Limits
}

// executeFormat2 reports whether op is one of this file's.
func (s *Store) executeFormat2(op Op) (result Result, ok bool, err error) {
	switch op := op.(type) {
	case *AddRenewer:
		result, err = s.addRenewer(op)
	case *RemoveRenewer:
		result = s.removeRenewer(op)
	case *Renewed:
		result = s.renewed(op)
	case *Lapse:
		result = s.lapse(op)
	case *Part:
		result = s.state.addPart(op)
	case *Assemble:
		result, err = s.assemble(op)
	case *Bump:
		result, err = s.bump(op.Revisions)
	default:
		return Result{}, false, nil
	}
	s.state.version = 2
	return result, true, err
}

func validFormat2(op Op) bool {
	switch op := op.(type) {
	case *AddRenewer:
		return op.ID != lostRenewer
	case *Lapse:
		return op.By != lostRenewer
	case *Part:
		return op.Index >= 0 && op.Index < maxParts && len(op.Data) > 0 && len(op.Data) <= PartBytes
	case *Assemble:
		return op.Parts >= 0 && op.Parts <= maxParts
	case *Bump:
		return op.Revisions > 0 && op.Revisions <= MaxBump
	}
	return true
}

// format2Op returns nil for a kind that is not one of this file's.
func (d *decoder) format2Op(kind byte) Op {
	switch kind {
	case kindAddRenewer:
		return &AddRenewer{Renewer{Member: d.uint(), ID: d.uint()}}
	case kindRemoveRenewer:
		r := &RemoveRenewer{ID: d.uint()}
		d.flags(&r.Resigned)
		return r
	case kindRenewed:
		r := &Renewed{IDs: make([]int64, d.leaseCount())}
		for i := range r.IDs {
			r.IDs[i] = d.int()
		}
		return r
	case kindLapse:
		l := &Lapse{By: d.uint(), Lost: d.uint(), Leases: make([]Expire, d.leaseCount())}
		for i := range l.Leases {
			l.Leases[i] = Expire{ID: d.int(), Stamp: d.uint()}
		}
		d.flags(&l.Forced)
		return l
	case kindPart:
		return &Part{Member: d.uint(), Upload: d.uint(), Index: int(d.byte()), Data: d.bytes()}
	case kindAssemble:
		return &Assemble{Member: d.uint(), Upload: d.uint(), Parts: int(d.byte())}
	case kindBump:
		return &Bump{Revisions: d.int()}
	case kindAs, kindChangeAuth, kindReadAuth:
		return d.authOp(kind)
	}
	return nil
}

func (d *decoder) leaseCount() int {
	n := d.length(1)
	if n > MaxLeasesPerOp {
		d.fail(ErrMalformed)
		return 0
	}
	return n
}

func (a *AddRenewer) encode(e *encoder) {
	e.byte(kindAddRenewer)
	e.uint(a.Member)
	e.uint(a.ID)
}

func (r *RemoveRenewer) encode(e *encoder) {
	e.byte(kindRemoveRenewer)
	e.uint(r.ID)
	e.flags(r.Resigned)
}

func (r *Renewed) encode(e *encoder) {
	e.byte(kindRenewed)
	e.length(len(r.IDs))
	for _, id := range r.IDs {
		e.int(id)
	}
}

func (l *Lapse) encode(e *encoder) {
	e.byte(kindLapse)
	e.uint(l.By)
	e.uint(l.Lost)
	e.length(len(l.Leases))
	for _, x := range l.Leases {
		e.int(x.ID)
		e.uint(x.Stamp)
	}
	e.flags(l.Forced)
}

func (p *Part) encode(e *encoder) {
	e.byte(kindPart)
	e.uint(p.Member)
	e.uint(p.Upload)
	e.byte(byte(p.Index))
	e.bytes(p.Data)
}

func (a *Assemble) encode(e *encoder) {
	e.byte(kindAssemble)
	e.uint(a.Member)
	e.uint(a.Upload)
	e.byte(byte(a.Parts))
}

func (b *Bump) encode(e *encoder) {
	e.byte(kindBump)
	e.int(b.Revisions)
}

// version2Tables writes what version 2 of a snapshot has after the leases.
func (w *snapshotWriter) version2Tables(s *state) {
	w.uint(s.renewers.Lost)
	w.length(len(s.renewers.List))
	for _, r := range s.renewers.List {
		w.uint(r.Member)
		w.uint(r.ID)
	}
	s.leases.Scan(func(_ int64, l Lease) bool {
		if l.Lapsed() {
			w.int(l.ID)
			w.length(len(l.Awaits))
			for _, id := range l.Awaits {
				w.uint(id)
			}
		}
		return w.spill(snapshotBuffer)
	})
	w.int(0)
	w.length(len(s.uploads))
	for _, u := range s.uploads {
		w.uint(u.member)
		w.uint(u.id)
		for _, part := range u.parts {
			w.bytes(part)
			w.spill(snapshotBuffer)
		}
	}
}

func (r *snapshotReader) version2Tables() {
	s := r.state
	s.renewers.Lost = r.uint()
	for i := range r.length(maxRenewers) {
		renewer := Renewer{Member: r.uint(), ID: r.uint()}
		r.check(renewer.ID != lostRenewer && (i == 0 || s.renewers.List[i-1].Member < renewer.Member), "renewer")
		s.renewers.List = append(s.renewers.List, renewer)
	}
	for id := r.int(); id != 0; id = r.int() {
		lease, ok := s.leases.Get(id)
		if !r.check(ok && !lease.Lapsed(), "lapsed lease") {
			return
		}
		for range r.length(maxRenewers + 1) {
			lease.Awaits = append(lease.Awaits, r.uint())
		}
		s.leases.Set(id, lease)
	}
	for range r.length(maxUploads) {
		u := &upload{member: r.uint(), id: r.uint()}
		for i := range u.parts {
			if n := r.length(PartBytes); n > 0 {
				u.parts[i] = r.bytes(n)
			}
		}
		s.uploads = append(s.uploads, u)
	}
}
