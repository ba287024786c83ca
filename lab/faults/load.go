package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/internal/pace"
)

const (
	sharedKeys = 3
	// callTimeout is shorter than some faults, so that some outcomes are unknown.
	callTimeout = 3 * time.Second
)

// load is one round's calls. Each round has keys of its own, so its history stands alone.
type load struct {
	*runner
	round   int
	began   time.Time
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu    sync.Mutex
	calls []call
}

func (r *runner) startLoad(round int) *load {
	l := &load{runner: r, round: round, began: time.Now()}
	running, stop := context.WithCancel(r.ctx)
	l.stop = stop
	for i := range r.callers {
		rng := rand.New(rand.NewPCG(r.rng.Uint64(), 0))
		l.workers.Go(func() { l.work(running, i, rng) })
	}
	return l
}

func (l *load) key(i int) string { return fmt.Sprintf("round-%d/%d", l.round, i) }

func (l *load) now() int64 { return int64(time.Since(l.began)) }

func (l *load) work(running context.Context, i int, rng *rand.Rand) {
	seen := map[string]string{}
	for n := 0; running.Err() == nil; n++ {
		key := l.key(rng.IntN(sharedKeys))
		req := request{verb: pick(rng, l.callers[i].verbs()), key: key}
		if req.verb == put || req.verb == swap {
			req.value = fmt.Sprintf("%s%d.%d.%d", valueMark, l.round, i, n)
		}
		if req.verb == swap {
			req.expected = seen[key]
		}
		entry := -1
		if rng.IntN(4) == 0 {
			entry, req = l.ledger.next()
		}
		resp, answered := l.call(i, req)
		switch {
		case !answered:
			pace.Sleep(running, callTimeout/6) // unknown outcomes make a history slow to check
		case entry >= 0:
			l.ledger.acknowledge(entry)
		case resp.changed:
			seen[key] = req.value
		default:
			seen[key] = resp.value
		}
		pace.Sleep(running, time.Duration(2*rng.Float64()*float64(l.pace)))
	}
}

func (l *load) call(i int, req request) (_ response, answered bool) {
	ctx, cancel := context.WithTimeout(l.ctx, callTimeout)
	defer cancel()
	start := l.now()
	resp, err := l.callers[i].do(ctx, req)
	end := l.now()
	switch {
	case errors.Is(err, seemore.ErrNotExecuted):
		l.tally.add("calls", "not executed", 1)
		return resp, false // left out, so that the history is illegal if anyone sees its effect
	case err != nil:
		l.failf("%s call %+v: %w", l.callers[i].name(), req, err)
		return resp, false
	case resp.unknown:
		l.tally.add("calls", "outcome unknown", 1)
	default:
		l.tally.add("calls", "answered", 1)
	}
	if !resp.unknown || req.verb != get {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.calls = append(l.calls, call{req, resp, i, start, end})
	}
	return resp, !resp.unknown
}

// awaitProgress waits until each of the first n callers has begun a write and had it acknowledged.
func (l *load) awaitProgress(what string, n int) time.Duration {
	since := l.now()
	l.await(what, func() error {
		l.mu.Lock()
		defer l.mu.Unlock()
		served := make([]bool, len(l.callers))
		for _, c := range l.calls {
			served[c.caller] = served[c.caller] || c.start > since && c.verb != get && !c.response.unknown
		}
		for i := range n {
			if !served[i] {
				return fmt.Errorf("no write of caller %d (%s) was acknowledged", i, l.callers[i].name())
			}
		}
		return nil
	})
	return time.Duration(l.now() - since)
}

// finish lets the calls in flight end, reads the shared keys a last time, and returns the history.
func (l *load) finish() []call {
	l.stop()
	l.workers.Wait()
	for k := range sharedKeys {
		l.await("a last read", func() error {
			if _, answered := l.call(0, request{verb: get, key: l.key(k)}); !answered {
				return errors.New("it was not answered")
			}
			return nil
		})
	}
	return l.calls
}

// ledger tracks keys that are written once, so that no later write can hide a loss.
// An entry's key and value follow from its number, so it costs one byte.
type ledger struct {
	mu           sync.Mutex
	acknowledged []bool
}

func ledgerEntry(n int) request {
	return request{verb: put, key: fmt.Sprint("ledger/", n), value: fmt.Sprint(valueMark, n)}
}

func (l *ledger) next() (int, request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged = append(l.acknowledged, false)
	return len(l.acknowledged) - 1, ledgerEntry(len(l.acknowledged) - 1)
}

func (l *ledger) acknowledge(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged[n] = true
}

// audit reads back the acknowledged entries from first on, while no load runs, and counts them.
func (r *runner) audit(first int) (found int) {
	entries := make(chan int)
	var readers sync.WaitGroup
	for range 32 {
		readers.Go(func() {
			for n := range entries {
				r.await("a read of the ledger", func() error { return r.readBack(ledgerEntry(n)) })
			}
		})
	}
	for n := first; n < len(r.ledger.acknowledged); n++ {
		if r.ledger.acknowledged[n] {
			entries <- n
			found++
		}
	}
	close(entries)
	readers.Wait()
	return found
}

func (r *runner) readBack(written request) error {
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	resp, err := r.callers[0].do(ctx, request{verb: get, key: written.key})
	if err == nil && resp.unknown {
		return errors.New("it was not answered")
	}
	if err == nil && resp.value != written.value {
		r.failf("an acknowledged write is lost: %s is %q, and was %q", written.key, resp.value, written.value)
	}
	return err
}
