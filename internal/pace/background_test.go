package pace

import (
	"testing"
	"time"
)

func TestBackgroundWorkRestsOnlyWhileItOutrunsLoad(t *testing.T) {
	load := uint64(1 << 40) // from before the job
	job := NewBackground(4, func() uint64 { return load })
	for _, step := range []struct {
		what       string
		load       uint64
		took, rest time.Duration
	}{
		{"no load", 0, time.Millisecond, 0},
		{"light load", 10, time.Millisecond, 4 * time.Millisecond},
		{"a slow piece", 10, time.Minute, longestRest},
		{"load has stopped", 0, time.Millisecond, 0},
		{"load gains on the job", 2000, time.Millisecond, 0},
		{"the job is still behind", 10, time.Millisecond, 0},
		{"the job leads again", 10, time.Millisecond, 4 * time.Millisecond},
	} {
		load += step.load
		if got := job.earned(1000, step.took); got != step.rest {
			t.Errorf("%s: a rest of %v, want %v", step.what, got, step.rest)
		}
	}
}
