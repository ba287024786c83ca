package workload

import (
	"context"
	"errors"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/kv"
)

// A Caller is one way to reach the store.
type Caller interface {
	Name() string
	// Verbs lists what the caller can do. A verb that is listed twice is drawn twice as often.
	Verbs() []Verb
	// Do returns an unknown response for passing trouble, seemore.ErrNotExecuted for a call that
	// is promised never to take effect, and any other error for what must not happen.
	Do(context.Context, Request) (Response, error)
}

// Library returns a caller on the library's client.
func Library(client *seemore.Client) Caller { return library{kv.NewClient(client)} }

type library struct{ store *kv.Client }

func (library) Name() string { return "library" }

func (library) Verbs() []Verb { return []Verb{Get, Get, Put, Put, Delete} }

func (c library) Do(ctx context.Context, req Request) (resp Response, err error) {
	switch key := []byte(req.Key); req.Verb {
	case Put:
		resp.Changed = true
		resp.Revision, err = c.store.Put(ctx, key, []byte(req.Value))
	case Delete:
		resp.Changed, err = c.store.Delete(ctx, key)
	default:
		var value []byte
		value, _, err = c.store.Get(ctx, key)
		resp.Value = string(value)
	}
	if errors.Is(err, seemore.ErrOutcomeUnknown) {
		return Response{Unknown: true}, nil
	}
	return resp, err
}
