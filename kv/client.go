package kv

import (
	"context"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// Doer carries operations to a cluster. A *seemore.Client is one.
type Doer interface {
	Apply(ctx context.Context, op []byte) ([]byte, error)
	Query(ctx context.Context, query []byte) ([]byte, error)
}

// Client reads and writes a cluster that runs a Store. Every call is linearizable, and the
// Doer's errors come back unchanged. It is safe for concurrent use if the Doer is.
type Client struct {
	doer Doer
}

// NewClient returns a client that works through c.
func NewClient(c Doer) *Client { return &Client{doer: c} }

// Put sets a key, which must not be empty, and returns the store's revision after the write.
func (c *Client) Put(ctx context.Context, key, value []byte) (revision int64, err error) {
	result, err := call(ctx, c.doer.Apply, &mvcc.Put{Key: key, Value: value})
	return result.Revision, err
}

// Get returns a key's value, and whether the key exists.
func (c *Client) Get(ctx context.Context, key []byte) (value []byte, found bool, err error) {
	result, err := call(ctx, c.doer.Query, &mvcc.Range{Span: mvcc.Span{Key: key}})
	if err != nil || len(result.KVs) == 0 {
		return nil, false, err
	}
	return result.KVs[0].Value, true, nil
}

// Delete removes a key, and reports whether it existed.
func (c *Client) Delete(ctx context.Context, key []byte) (deleted bool, err error) {
	result, err := call(ctx, c.doer.Apply, &mvcc.Delete{Span: mvcc.Span{Key: key}})
	return result.Count > 0, err
}

func call(ctx context.Context, send func(context.Context, []byte) ([]byte, error), op mvcc.Op) (mvcc.Result, error) {
	if err := mvcc.Validate(op); err != nil {
		return mvcc.Result{}, err
	}
	answer, err := send(ctx, mvcc.Encode(op))
	if err != nil {
		return mvcc.Result{}, err
	}
	return mvcc.DecodeAnswer(answer)
}
