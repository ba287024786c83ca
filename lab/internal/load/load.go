// Package load drives a system with closed-loop callers: each waits for its answer before it asks again.
package load

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// timeout bounds the wait for the callers' first and last operations.
const timeout = 30 * time.Second

// Op performs one operation for a caller, which is numbered from 0.
type Op func(ctx context.Context, caller int) error

// Run is a set of callers at work. The first error of any ends them all.
type Run struct {
	ctx      context.Context
	fail     context.CancelCauseFunc
	window   atomic.Pointer[window]
	stopping atomic.Bool
	callers  sync.WaitGroup
}

// Start returns once each caller has completed an operation, so that connecting is never measured.
func Start(ctx context.Context, callers int, op Op) (*Run, error) {
	r := new(Run)
	r.ctx, r.fail = context.WithCancelCause(ctx)
	r.window.Store(&window{began: time.Now()})
	var first sync.WaitGroup
	first.Add(callers)
	for caller := range callers {
		r.callers.Go(func() { r.call(op, caller, first.Done) })
	}
	if err := r.await(&first); err != nil {
		r.callers.Wait()
		return nil, err
	}
	return r, nil
}

func (r *Run) call(op Op, caller int, started func()) {
	// With one context for all, the callers would contend for its channel.
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	err := op(ctx, caller)
	if err != nil {
		r.fail(err)
	}
	started()
	for began := time.Now(); err == nil && !r.stopping.Load() && ctx.Err() == nil; {
		if err = op(ctx, caller); err != nil {
			r.fail(err)
			return
		}
		end := time.Now()
		r.window.Load().record(end, end.Sub(began))
		began = end
	}
}

func (r *Run) await(group *sync.WaitGroup) error {
	timer := time.AfterFunc(timeout, func() { r.fail(fmt.Errorf("an operation got no answer in %v", timeout)) })
	defer timer.Stop()
	group.Wait()
	return context.Cause(r.ctx)
}

// Cut describes the time since the last Cut, or since Start.
func (r *Run) Cut() (Summary, error) {
	next := new(window)
	next.began = time.Now()
	return r.window.Swap(next).summary(next.began), context.Cause(r.ctx)
}

// Stop lets the operations in flight end, and returns the first error of the run.
func (r *Run) Stop() error {
	if r.stopping.Swap(true) {
		return nil
	}
	defer r.fail(errors.New("the load has stopped"))
	return r.await(&r.callers)
}

// Each performs the operations numbered 0 to count-1, so many at a time.
func Each(ctx context.Context, count, callers int, op func(ctx context.Context, n int) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var next atomic.Int64
	var group sync.WaitGroup
	for range callers {
		group.Go(func() {
			for n := int(next.Add(1)) - 1; n < count && ctx.Err() == nil; n = int(next.Add(1)) - 1 {
				bounded, cancel := context.WithTimeout(ctx, 4*timeout)
				if err := op(bounded, n); err != nil {
					fail(err)
				}
				cancel()
			}
		})
	}
	group.Wait()
	return context.Cause(ctx)
}
