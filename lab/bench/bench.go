package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// bench is one invocation.
type bench struct {
	*options
	ctx      context.Context
	progress io.Writer
	began    time.Time
	scratch  string
	programs map[string]string
	failures int
	offered  []string // every trial's system, chosen by -systems or not

	// The experiment under way.
	experiment string
	round      int
	samples    results
}

// A trial is one system's turn in one run, on a fleet of its own.
type trial struct {
	system string
	run    func(*fleet) error
}

func runAll(ctx context.Context, opts *options, stdout, progress io.Writer) error {
	if err := os.MkdirAll(opts.out, 0o750); err != nil {
		return err
	}
	if opts.doc != "" {
		if _, err := readDoc(opts.doc); err != nil {
			return err
		}
	}
	parent, err := filepath.Abs(cmp.Or(opts.dir, os.TempDir()))
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp(parent, "seemore-bench-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	b := &bench{options: opts, ctx: ctx, progress: progress, began: time.Now(), scratch: scratch, programs: map[string]string{}}
	hardware := describeHardware(scratch)
	for _, e := range opts.selected {
		b.experiment, b.samples = e.name, nil
		e.run(b)
		if ctx.Err() != nil {
			return errors.New("interrupted; finished experiments are saved, and -report draws them")
		}
		if len(b.samples) > 0 {
			if err := save(opts.out, e.name, b.samples, conditions{opts.command, hardware}); err != nil {
				return err
			}
		}
	}
	if opts.systems != nil && len(b.offered) > 0 && !slices.ContainsFunc(b.offered, opts.systems.MatchString) {
		slices.Sort(b.offered)
		return fmt.Errorf("-systems matches none of: %s", strings.Join(slices.Compact(b.offered), "; "))
	}
	if err := writeReport(opts, stdout); err != nil {
		return err
	}
	if b.failures > 0 {
		return fmt.Errorf("failed trials: %d; the progress above says why", b.failures)
	}
	return nil
}

// interleave gives each trial a turn in each run, in alternating order, so that a drift in the
// machine's speed falls on all alike.
func (b *bench) interleave(trials ...trial) {
	for b.round = 1; b.round <= b.runs; b.round++ {
		b.attempt(trials)
		slices.Reverse(trials)
	}
}

// once is for trials that are long or that compare nothing.
func (b *bench) once(trials ...trial) {
	b.round = 1
	b.attempt(trials)
}

// attempt goes on after a failure, which the exit code and the missing figure report.
func (b *bench) attempt(trials []trial) {
	for _, t := range trials {
		b.offered = append(b.offered, t.system)
		if b.ctx.Err() != nil || b.systems != nil && !b.systems.MatchString(t.system) {
			continue
		}
		if err := b.withFleet(t); err != nil && b.ctx.Err() == nil {
			b.failures++
			b.say("%s FAILED: %v", t.system, err)
		}
	}
}

func (b *bench) say(format string, args ...any) {
	since := int(time.Since(b.began).Seconds())
	fmt.Fprintf(b.progress, "[%d:%02d] %s, run %d: %s\n", since/60, since%60, b.experiment, b.round, fmt.Sprintf(format, args...))
}

func (b *bench) record(at point, values metrics) {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		b.samples = append(b.samples, sample{at, b.round, name, values[name]})
	}
}

// announce records, and shows the figures that tell how a run is going.
func (b *bench) announce(at point, values metrics) {
	b.record(at, values)
	shown := []string{perSecond, medianMS, p99MS, "busiest" + cpu, "generator" + cpu}
	if _, full := values["busiest"+cpu]; !full {
		shown = slices.Sorted(maps.Keys(values))
	}
	var figures []string
	for _, name := range shown {
		figures = append(figures, name+"="+number(values[name]))
	}
	b.say("%s, %s, %g: %s", at.system, at.setting, at.x, strings.Join(figures, " "))
}

func (b *bench) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-b.ctx.Done():
	}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
func mebibytes(n int64) float64            { return float64(n) / (1 << 20) }
