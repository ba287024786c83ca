// Package kvscan reads more of the built-in store than one answer holds: all the keys of a span,
// or all the changes to it.
package kvscan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/mvcc"
	"github.com/seemore-smr/seemore/internal/pace"
)

// Cluster sends an encoded operation, and bounds the wait for its answer.
type Cluster func(ctx context.Context, op []byte) ([]byte, error)

// Do sends one operation.
func (send Cluster) Do(ctx context.Context, op mvcc.Op) (mvcc.Result, error) {
	if err := mvcc.Validate(op); err != nil {
		return mvcc.Result{}, err
	}
	answer, err := send(ctx, mvcc.Encode(op))
	if err != nil {
		return mvcc.Result{}, err
	}
	return mvcc.DecodeAnswer(answer)
}

// Select returns the span of a key, or of all that begin with it. The empty prefix selects every key.
func Select(key []byte, prefix bool) mvcc.Span {
	switch {
	case !prefix:
		return mvcc.Span{Key: key}
	case len(key) == 0:
		return mvcc.Span{Key: []byte{0}, End: []byte{0}}
	}
	return mvcc.Prefix(key)
}

const (
	// A page aims at pageBytes, so that it crosses a thin link well within a timeout.
	pageBytes              = 1 << 20
	firstPage, largestPage = 8, 4096
)

// List passes on the keys of a span in order, all as of one revision.
func List(ctx context.Context, query Cluster, span mvcc.Span, keysOnly bool, emit func(mvcc.KeyValue) error) error {
	page := mvcc.Range{Span: span, KeysOnly: keysOnly, Limit: firstPage}
	for {
		result, err := query.Do(ctx, &page)
		switch {
		case errors.Is(err, mvcc.ErrResultTooLarge) && page.Limit > 1:
			page.Limit = max(page.Limit/8, 1)
			continue
		case errors.Is(err, mvcc.ErrCompacted):
			return fmt.Errorf("the listing is cut short, since its revision was compacted meanwhile; run it again: %w", err)
		case err != nil:
			return err
		}
		size := 1
		for _, kv := range result.KVs {
			if err := emit(kv); err != nil {
				return err
			}
			size += len(kv.Key) + len(kv.Value)
		}
		if !result.More || len(result.KVs) == 0 {
			return nil
		}
		page.Revision = cmp.Or(page.Revision, result.Revision)
		page.Key = append(slices.Clip(result.KVs[len(result.KVs)-1].Key), 0)
		page.Limit = min(max(page.Limit*pageBytes/int64(size), 1), 8*page.Limit, largestPage)
	}
}

// pollInterval is how long a watch that has caught up waits before it asks again.
const pollInterval = 100 * time.Millisecond

// Watcher hears what a watch finds.
type Watcher interface {
	// Began names the first revision that the watch covers.
	Began(revision int64)
	// Changed gets a key's new version, which is 0 if the key was deleted.
	Changed(mvcc.KeyValue) error
	// Stalled says that a question has timed out. It is asked again, and no change is missed.
	Stalled(error)
}

// Watch follows a span from a revision on, or from now on if that is 0, until an error.
func Watch(ctx context.Context, query Cluster, span mvcc.Span, from int64, w Watcher) error {
	next := mvcc.Changes{Span: span, From: from}
	for begun := false; ; {
		result, err := query.Do(ctx, &next)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case begun && errors.Is(err, context.DeadlineExceeded):
			w.Stalled(err)
			continue
		case errors.Is(err, mvcc.ErrMalformed):
			return fmt.Errorf("a watch %w", cluster.ErrNeedsUpgrade)
		case errors.Is(err, mvcc.ErrCompacted):
			return fmt.Errorf("the changes from revision %d on are no longer all there: %w", next.From, err)
		case err != nil:
			return err
		}
		if !begun {
			begun = true
			w.Began(cmp.Or(from, result.Revision))
		}
		for _, kv := range result.KVs {
			if err := w.Changed(kv); err != nil {
				return err
			}
		}
		if next.From, next.Skip = result.Revision, result.Count; !result.More {
			pace.Sleep(ctx, pollInterval)
		}
	}
}
