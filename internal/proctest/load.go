package proctest

import (
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/workload"
)

// loadPace leaves processor time for the replicas and for other tests.
const loadPace = 5 * time.Millisecond

// Load is a set of callers that read, write and delete until Finish. It expects
// every call to succeed, however long the cluster is disturbed.
type Load struct {
	tb   testing.TB
	load *workload.Load
}

// StartLoad starts six callers on two clients. Their choices follow from seed.
func (c *Cluster) StartLoad(seed uint64) *Load {
	c.loads++
	clients := []workload.Caller{workload.Library(c.Dial("client")), workload.Library(c.Dial("client"))}
	load := workload.Start(c.tb.Context(), workload.Options{
		Callers: slices.Repeat(clients, 3), Ledger: &c.ledger, Round: c.loads, Seed: seed,
		Pace: loadPace, CallTimeout: WaitLimit, Fail: func(err error) { c.tb.Error(err) },
	})
	c.tb.Cleanup(load.Stop)
	return &Load{c.tb, load}
}

// Now returns the time on the history's clock.
func (l *Load) Now() time.Duration { return l.load.Now() }

// AwaitProgress waits until every caller has had a few more writes acknowledged.
func (l *Load) AwaitProgress() {
	l.tb.Helper()
	since := l.Now()
	Await(l.tb, "writes to be acknowledged", func() bool { return slices.Min(l.load.WritesSince(since)) >= 5 })
}

// AnsweredSince counts the calls that began after a time from Now, and have succeeded.
func (l *Load) AnsweredSince(since time.Duration) int { return len(l.load.AnsweredSince(since)) }

// Finish stops the callers, and fails the test unless every call succeeded, the
// history is linearizable, and every acknowledged write is there.
func (l *Load) Finish() {
	l.tb.Helper()
	calls, err := l.load.Finish(WaitLimit)
	if outcomes := l.load.Outcomes(); outcomes.Unknown+outcomes.NotExecuted > 0 {
		l.tb.Fatalf("not every call succeeded: %+v", outcomes)
	}
	if err == nil {
		// The drawing outlasts the test only under go test -artifacts.
		err = workload.Check(calls, filepath.Join(l.tb.ArtifactDir(), "history.html"))
	}
	if err == nil {
		_, err = l.load.Ledger.Audit(l.tb.Context(), l.load.Callers[0], 0, WaitLimit)
	}
	if err != nil {
		l.tb.Fatal(err)
	}
	l.tb.Logf("%d calls are linearizable", len(calls))
}
