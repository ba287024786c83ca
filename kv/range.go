package kv

import (
	"bytes"
	"context"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// KeyValue is a key with its value, as it was at some revision of the store.
type KeyValue struct {
	Key, Value []byte
	// CreateRevision and ModRevision are those of the key's first put and of its latest.
	CreateRevision, ModRevision int64
	// Version counts the puts since the key was created.
	Version int64
	// Lease is 0 if the key has none.
	Lease LeaseID
}

// Span selects keys. Make one with [Key], [Prefix] or [Between].
type Span struct{ span mvcc.Span }

// Key selects one key.
func Key(key []byte) Span { return Span{mvcc.Span{Key: key}} }

// Prefix selects the keys that begin with prefix. An empty one selects all.
func Prefix(prefix []byte) Span { return Between(prefix, mvcc.Prefix(prefix).End) }

// Between selects the keys from first up to, but not including, end. An empty first or end leaves
// that side open.
func Between(first, end []byte) Span {
	open := []byte{0} // the least key, and how the store spells "no end"
	if len(first) == 0 {
		first = open
	}
	if len(end) == 0 {
		end = open
	}
	return Span{mvcc.Span{Key: first, End: end}}
}

// After returns the part of a span of [Prefix] or [Between] that follows one of its keys. With it
// a long range is read a page at a time.
func (s Span) After(key []byte) Span {
	return Span{mvcc.Span{Key: append(bytes.Clone(key), 0), End: s.span.End}}
}

// RangeOptions narrow a read. The zero value reads every key of the span as it is now.
type RangeOptions struct {
	// Limit is the most keys to return; 0 is no limit.
	Limit int64
	// Revision reads the store as it was then, unless that has been compacted; 0 is the latest.
	Revision int64
	// Descending returns the last keys first.
	Descending bool
	// KeysOnly leaves the values out.
	KeysOnly bool
}

// Result is the answer to a read, or to one operation of a transaction.
type Result struct {
	// Revision is the store's, just after the operation.
	Revision int64
	// KeyValues are the keys that were read, in order.
	KeyValues []KeyValue
	// Count is how many keys a read matched, whatever its limit, or how many a delete removed.
	Count int64
	// More says that the limit left keys out.
	More bool
}

// Range reads the keys of a span, all at one revision.
func (c *Client) Range(ctx context.Context, span Span, opts RangeOptions) (Result, error) {
	result, err := call(ctx, c.doer.Query, OpRange(span, opts).op)
	return resultOf(result), err
}

// DeleteRange removes the keys of a span, and returns how many there were.
func (c *Client) DeleteRange(ctx context.Context, span Span) (deleted int64, err error) {
	result, err := call(ctx, c.doer.Apply, OpDelete(span).op)
	return result.Count, err
}

func resultOf(r mvcc.Result) Result {
	result := Result{Revision: r.Revision, Count: r.Count, More: r.More}
	for _, kv := range r.KVs {
		result.KeyValues = append(result.KeyValues, KeyValue{kv.Key, kv.Value, kv.Create, kv.Mod, kv.Version, LeaseID(kv.Lease)})
	}
	return result
}
