package main

import (
	"fmt"
	"time"

	"github.com/seemore-smr/seemore/internal/workload"
)

// callTimeout is shorter than some faults, so that some outcomes are unknown.
const callTimeout = 3 * time.Second

func (r *runner) startLoad(round int) {
	r.load = workload.Start(r.ctx, workload.Options{
		Callers: r.callers, Ledger: &r.ledger, Round: round, Seed: r.rng.Uint64(),
		Pace: r.pace, CallTimeout: callTimeout, Fail: r.fail,
	})
}

// awaitProgress waits until each of the first n callers has begun a write and had it acknowledged.
func (r *runner) awaitProgress(what string, n int) time.Duration {
	since := r.load.Now()
	r.await(what, func() error {
		for i, writes := range r.load.WritesSince(since)[:n] {
			if writes == 0 {
				return fmt.Errorf("no write of caller %d (%s) was acknowledged", i, r.callers[i].Name())
			}
		}
		return nil
	})
	return r.load.Now() - since
}

// finishLoad ends the round's load, and returns its history.
func (r *runner) finishLoad() []workload.Call {
	calls, err := r.load.Finish(waitLimit)
	r.ok(err)
	outcomes := r.load.Outcomes()
	r.tally.add("calls", "answered", outcomes.Answered)
	r.tally.add("calls", "outcome unknown", outcomes.Unknown)
	r.tally.add("calls", "not executed", outcomes.NotExecuted)
	return calls
}

// audit reads back the ledger's acknowledged entries from first on, and counts them.
func (r *runner) audit(first int) int {
	if r.failed() {
		return 0
	}
	found, err := r.ledger.Audit(r.ctx, r.callers[0], first, waitLimit)
	r.ok(err)
	return found
}
