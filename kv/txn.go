package kv

import (
	"context"
	"errors"
	"slices"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// Condition is a test that a transaction makes.
type Condition struct{ compare mvcc.Compare }

// ValueIs holds if the key exists and has this value.
func ValueIs(key, value []byte) Condition {
	return Condition{mvcc.Compare{Span: mvcc.Span{Key: key}, Field: mvcc.FieldValue, Value: value}}
}

// ModRevisionIs holds if the key was last put at this revision. With 0, it holds if there is no such key.
func ModRevisionIs(key []byte, revision int64) Condition {
	return Condition{mvcc.Compare{Span: mvcc.Span{Key: key}, Field: mvcc.FieldMod, Number: revision}}
}

// Unchanged holds if no key of the span has been put since a revision. It does not notice deletes.
func Unchanged(span Span, since int64) Condition {
	return Condition{mvcc.Compare{Span: span.span, Field: mvcc.FieldMod, Relation: mvcc.Less, Number: since + 1}}
}

// Exists holds if the key exists.
func Exists(key []byte) Condition {
	return Condition{mvcc.Compare{Span: mvcc.Span{Key: key}, Field: mvcc.FieldVersion, Relation: mvcc.Greater}}
}

// Missing holds if there is no such key.
func Missing(key []byte) Condition { return ModRevisionIs(key, 0) }

// Op is one operation of a transaction.
type Op struct{ op mvcc.Op }

// OpPut sets a key. With a lease other than 0, the key is deleted when that ends.
func OpPut(key, value []byte, lease LeaseID) Op {
	return Op{&mvcc.Put{Key: key, Value: value, Lease: int64(lease)}}
}

// OpDelete removes the keys of a span.
func OpDelete(span Span) Op { return Op{&mvcc.Delete{Span: span.span}} }

// OpRange reads the keys of a span.
func OpRange(span Span, opts RangeOptions) Op {
	read := &mvcc.Range{Span: span.span, Limit: opts.Limit, Revision: opts.Revision, KeysOnly: opts.KeysOnly}
	if opts.Descending {
		read.Order = mvcc.Descending
	}
	return Op{read}
}

// Txn runs Then if every condition of If holds, and otherwise Else, in one atomic step. A branch
// may write a key only once.
type Txn struct {
	If         []Condition
	Then, Else []Op
}

// TxnResult is the answer to a transaction.
type TxnResult struct {
	// Succeeded says that Then ran.
	Succeeded bool
	// Revision is the store's, just after the transaction.
	Revision int64
	// Results has one entry for each operation of the branch that ran.
	Results []Result
}

// Txn runs a transaction.
func (c *Client) Txn(ctx context.Context, txn Txn) (TxnResult, error) {
	if slices.Contains(txn.Then, Op{}) || slices.Contains(txn.Else, Op{}) {
		return TxnResult{}, errors.New("the transaction has an empty operation: make each with OpPut, OpDelete or OpRange")
	}
	op := &mvcc.Txn{Then: opsOf(txn.Then), Else: opsOf(txn.Else)}
	for _, condition := range txn.If {
		op.If = append(op.If, condition.compare)
	}
	answer, err := call(ctx, c.doer.Apply, op)
	result := TxnResult{Succeeded: answer.Succeeded, Revision: answer.Revision}
	for _, r := range answer.Results {
		result.Results = append(result.Results, resultOf(r))
	}
	return result, err
}

func opsOf(ops []Op) (inner []mvcc.Op) {
	for _, op := range ops {
		inner = append(inner, op.op)
	}
	return inner
}

// CompareAndSwap sets a key that has the value old, and reports whether it had. The key keeps its
// lease. To create a key only if there is none, use a transaction with [Missing].
func (c *Client) CompareAndSwap(ctx context.Context, key, old, value []byte) (swapped bool, err error) {
	put := Op{&mvcc.Put{Key: key, Value: value, KeepLease: true}}
	result, err := c.Txn(ctx, Txn{If: []Condition{ValueIs(key, old)}, Then: []Op{put}})
	return result.Succeeded, err
}
