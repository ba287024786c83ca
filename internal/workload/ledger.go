package workload

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/internal/pace"
)

// Ledger tracks keys that are written once, so that no later write can hide a loss. An entry's key
// and value follow from its number, so it costs one byte, and one ledger can serve a long run.
type Ledger struct {
	mu           sync.Mutex
	acknowledged []bool
}

func entry(n int) Request {
	return Request{Verb: Put, Key: fmt.Sprint("ledger/", n), Value: fmt.Sprint(ValueMark, n)}
}

func (l *Ledger) next() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged = append(l.acknowledged, false)
	return len(l.acknowledged) - 1
}

func (l *Ledger) acknowledge(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged[n] = true
}

// Len returns the number of the next entry.
func (l *Ledger) Len() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acknowledged)
}

// Audit reads back the acknowledged entries from first on, and counts them. Each read may take as
// long as timeout.
func (l *Ledger) Audit(ctx context.Context, c Caller, first int, timeout time.Duration) (found int, _ error) {
	l.mu.Lock()
	acknowledged := slices.Clone(l.acknowledged)
	l.mu.Unlock()
	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(32)
	for n := first; n < len(acknowledged); n++ {
		if acknowledged[n] {
			found++
			readers.Go(func() error { return readBack(ctx, c, entry(n), timeout) })
		}
	}
	return found, readers.Wait()
}

func readBack(ctx context.Context, c Caller, written Request, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for ; ctx.Err() == nil; pace.Sleep(ctx, retryPause) {
		switch resp, err := c.Do(ctx, Request{Verb: Get, Key: written.Key}); {
		case errors.Is(err, seemore.ErrNotExecuted), resp.Unknown:
		case err != nil:
			return fmt.Errorf("reading %s back: %w", written.Key, err)
		case resp.Value != written.Value:
			return fmt.Errorf("an acknowledged write is lost: %s is %q, and was %q", written.Key, resp.Value, written.Value)
		default:
			return nil
		}
	}
	return fmt.Errorf("reading %s back: %w", written.Key, context.Cause(ctx))
}
