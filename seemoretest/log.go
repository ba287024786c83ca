package seemoretest

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
)

// keptLines bounds what is shown of the replicas' log.
const keptLines = 200

// logOnFailure returns a logger whose last lines are shown if the test fails.
func logOnFailure(tb testing.TB) *slog.Logger {
	tail := new(tail)
	tb.Cleanup(func() {
		if tail.mu.Lock(); tb.Failed() {
			tb.Logf("the end of the replicas' log:\n%s", strings.Join(tail.lines, ""))
		}
		tail.mu.Unlock()
	})
	return slog.New(slog.NewTextHandler(tail, nil))
}

type tail struct {
	mu    sync.Mutex
	lines []string
}

func (t *tail) Write(line []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lines = append(t.lines[max(len(t.lines)-keptLines+1, 0):], string(line))
	return len(line), nil
}
