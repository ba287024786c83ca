package workload

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/internal/pace"
)

const (
	sharedKeys = 3
	// retryPause follows a call that failed, because unknown outcomes make a history slow to check.
	retryPause = 500 * time.Millisecond
)

// Options describe a load.
type Options struct {
	Callers []Caller // each makes one call at a time
	Ledger  *Ledger  // gets a quarter of the calls
	Round   int      // names the shared keys, so that each round's history stands alone
	Seed    uint64

	Pace        time.Duration // a caller's average pause between calls
	CallTimeout time.Duration
	// Fail is told of each error that must not happen. It is called from any goroutine.
	Fail func(error)
}

// Outcomes counts calls by how they ended.
type Outcomes struct{ Answered, Unknown, NotExecuted int }

// Load is a set of callers at work.
type Load struct {
	Options
	ctx     context.Context
	began   time.Time
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	calls    []Call
	outcomes Outcomes
}

// Start starts the callers. They go on until Stop or Finish, or until ctx ends.
func Start(ctx context.Context, o Options) *Load {
	running, stop := context.WithCancel(ctx)
	l := &Load{Options: o, ctx: ctx, began: time.Now(), stop: stop}
	for i := range o.Callers {
		l.workers.Go(func() { l.work(running, i, rand.New(rand.NewPCG(o.Seed, uint64(i)))) })
	}
	return l
}

// Now returns the time on the history's clock.
func (l *Load) Now() time.Duration { return time.Since(l.began) }

func (l *Load) key(i int) string { return fmt.Sprintf("round-%d/%d", l.Round, i) }

func (l *Load) work(running context.Context, caller int, rng *rand.Rand) {
	verbs, seen := l.Callers[caller].Verbs(), map[string]string{}
	for n := 0; running.Err() == nil; n++ {
		req := Request{Verb: verbs[rng.IntN(len(verbs))], Key: l.key(rng.IntN(sharedKeys))}
		if req.Verb == Put || req.Verb == Swap {
			req.Value = fmt.Sprintf("%s%d.%d.%d", ValueMark, l.Round, caller, n)
		}
		if req.Verb == Swap {
			req.Expected = seen[req.Key]
		}
		number := -1
		if rng.IntN(4) == 0 {
			number = l.Ledger.next()
			req = entry(number)
		}
		switch resp, answered := l.call(caller, req); {
		case !answered:
			pace.Sleep(running, retryPause)
		case number >= 0:
			l.Ledger.acknowledge(number)
		case resp.Changed:
			seen[req.Key] = req.Value
		default:
			seen[req.Key] = resp.Value
		}
		pace.Sleep(running, time.Duration(2*rng.Float64()*float64(l.Pace)))
	}
}

func (l *Load) call(caller int, req Request) (_ Response, answered bool) {
	ctx, cancel := context.WithTimeout(l.ctx, l.CallTimeout)
	defer cancel()
	start := l.Now()
	resp, err := l.Callers[caller].Do(ctx, req)
	end := l.Now()
	if err != nil && !errors.Is(err, seemore.ErrNotExecuted) {
		if l.ctx.Err() == nil {
			l.Fail(fmt.Errorf("%s call %+v: %w", l.Callers[caller].Name(), req, err))
		}
		return resp, false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case err != nil:
		l.outcomes.NotExecuted++
		return resp, false // left out, so that the history is illegal if anyone sees its effect
	case resp.Unknown:
		l.outcomes.Unknown++
	default:
		l.outcomes.Answered++
	}
	if !resp.Unknown || req.Verb != Get {
		l.calls = append(l.calls, Call{req, resp, caller, start, end})
	}
	return resp, !resp.Unknown
}

// Outcomes counts the calls that have ended.
func (l *Load) Outcomes() Outcomes {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.outcomes
}

// AnsweredSince returns the calls that began after a time from Now, and have been answered.
func (l *Load) AnsweredSince(since time.Duration) []Call {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.calls), func(c Call) bool { return c.Start <= since || c.Response.Unknown })
}

// WritesSince counts the writes among those calls, for each caller.
func (l *Load) WritesSince(since time.Duration) []int {
	writes := make([]int, len(l.Callers))
	for _, c := range l.AnsweredSince(since) {
		if c.Verb != Get {
			writes[c.Caller]++
		}
	}
	return writes
}

// Stop starts no more calls, and waits for those in flight.
func (l *Load) Stop() {
	l.stop()
	l.workers.Wait()
}

// Finish stops the load, reads the shared keys a last time, and returns the history. It tries
// those reads for as long as timeout.
func (l *Load) Finish(timeout time.Duration) ([]Call, error) {
	l.Stop()
	deadline := time.Now().Add(timeout)
	for k := 0; k < sharedKeys; {
		if _, answered := l.call(0, Request{Verb: Get, Key: l.key(k)}); answered {
			k++
		} else if pace.Sleep(l.ctx, retryPause); l.ctx.Err() != nil || time.Now().After(deadline) {
			return l.calls, fmt.Errorf("the last read of %s was not answered", l.key(k))
		}
	}
	return l.calls, nil
}
