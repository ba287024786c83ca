package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"runtime/pprof"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/lab/internal/load"
	"github.com/seemore-smr/seemore/lab/internal/usage"
)

// callersGC is the GOGC of any process that hosts callers, ours or a peer's. With a small heap
// and thousands of stacks, the default would mostly measure the collector.
const callersGC = 400

// A driver is a load under way, in this process or in a worker.
type driver interface {
	Cut() (load.Summary, error)
	Stop() error
}

func (f *fleet) startLoad(callers int, op load.Op) (*load.Run, error) {
	debug.SetGCPercent(callersGC)
	run, err := load.Start(f.ctx, callers, op)
	if err == nil {
		f.atEnd(func() { _ = run.Stop() }) // a trial that gets this far without stopping has failed already
	}
	return run, err
}

// measureOp measures callers that sit in this process.
func (f *fleet) measureOp(at point, length time.Duration, callers int, op load.Op) error {
	run, err := f.startLoad(callers, op)
	if err != nil {
		return err
	}
	return f.measureLoad(at, length, run)
}

// measureLoad lets a load warm up, records one window of it, and stops it.
func (f *fleet) measureLoad(at point, length time.Duration, d driver) error {
	latency, err := f.warmUp(min(length/4, 2*time.Second), d)
	if err != nil {
		return fmt.Errorf("%s, %g: %w", at.setting, at.x, err)
	}
	// Answers come in bursts, which a window of only a few round trips would miscount.
	length = max(length, min(8*latency, 5*time.Second))
	var s load.Summary
	var before, after []usage.Usage
	var crossed int64
	err = f.profiled(at, func() (err error) {
		if before, err = f.usages(); err != nil {
			return err
		}
		crossed = -f.linkBytes()
		if s, err = during(d, func() error { return f.lasting(length) }); err != nil {
			return err
		}
		crossed += f.linkBytes()
		after, err = f.usages()
		return err
	})
	if err := errors.Join(err, d.Stop()); err != nil {
		return fmt.Errorf("%s, %g: %w", at.setting, at.x, err)
	}
	if s.Operations == 0 {
		return fmt.Errorf("%s, %g: no operation ended in %v", at.setting, at.x, length)
	}
	values := timings(s)
	f.addCosts(values, before, after, float64(s.Operations))
	if f.link != nil {
		values[linkBytes] = float64(crossed) / float64(s.Operations)
	}
	f.announce(at, values)
	return nil
}

func (f *fleet) linkBytes() int64 {
	if f.link == nil {
		return 0
	}
	return f.link.Bytes()
}

// warmUp lasts until some operations have ended, and returns their latency.
func (f *fleet) warmUp(length time.Duration, d driver) (time.Duration, error) {
	for began := time.Now(); time.Since(began) < startTimeout; {
		f.sleep(length)
		if s, err := d.Cut(); err != nil || s.Operations > 0 {
			return s.Median, err
		}
		if err := f.ctx.Err(); err != nil {
			return 0, err
		}
	}
	return 0, fmt.Errorf("no operation ended in %v", startTimeout)
}

// during describes the load while an event runs.
func during(d driver, event func() error) (load.Summary, error) {
	if _, err := d.Cut(); err != nil {
		return load.Summary{}, err
	}
	if err := event(); err != nil {
		return load.Summary{}, err
	}
	return d.Cut()
}

// lasting is the event in which nothing happens.
func (f *fleet) lasting(length time.Duration) error {
	f.sleep(length)
	return f.ctx.Err()
}

func timings(s load.Summary) metrics {
	return metrics{
		perSecond: s.PerSecond(), medianMS: milliseconds(s.Median), p99MS: milliseconds(s.P99),
		worstMS: milliseconds(s.Worst), gapMS: milliseconds(s.Gap), seconds: s.Elapsed.Seconds(),
	}
}

// usages lists the living members and then this process. It is empty for a cluster elsewhere.
func (f *fleet) usages() ([]usage.Usage, error) {
	if len(f.members) == 0 {
		return nil, nil
	}
	var all []usage.Usage
	for _, m := range f.living() {
		used, err := m.usage()
		if err != nil {
			return nil, err
		}
		all = append(all, used)
	}
	own, err := usage.Of(os.Getpid())
	return append(all, own), err
}

func (f *fleet) addCosts(values metrics, before, after []usage.Usage, operations float64) {
	if len(before) == 0 {
		return
	}
	charge := func(account string, i int) {
		values[account+cpu] += (after[i].CPU - before[i].CPU).Seconds() * 1e6 / operations
		values[account+read] += float64(after[i].Read-before[i].Read) / operations
		values[account+written] += float64(after[i].Written-before[i].Written) / operations
		values[account+synced] += float64(after[i].Disk-before[i].Disk) / operations
	}
	busiest := 0
	for i, m := range f.living() {
		charge(m.cloud, i)
		if after[i].CPU-before[i].CPU > after[busiest].CPU-before[busiest].CPU {
			busiest = i
		}
	}
	charge("busiest", busiest)
	charge("generator", len(before)-1)
}

// mostResident returns the memory of the largest living member.
func (f *fleet) mostResident() (float64, error) {
	usages, err := f.usages()
	if err != nil {
		return 0, err
	}
	var most int64
	for _, u := range usages[:len(usages)-1] {
		most = max(most, u.ResidentBytes)
	}
	return mebibytes(most), nil
}

var notInNames = regexp.MustCompile(`[^a-z0-9]+`)

func fileName(text string) string {
	return strings.Trim(notInNames.ReplaceAllString(strings.ToLower(text), "-"), "-")
}

// profiled runs work, under -profile with a CPU profile of this process and of each worker.
func (f *fleet) profiled(at point, work func() error) error {
	if f.profile == "" {
		return work()
	}
	dir := filepath.Join(f.profile, fileName(fmt.Sprintf("%s %s %s %g run %d", f.experiment, at.system, at.setting, at.x, f.round)))
	err := os.MkdirAll(dir, 0o750)
	if err != nil {
		return err
	}
	tell := func(kind orderKind) {
		for _, m := range f.living() {
			if m.worker {
				_, failed := m.ask(order{Kind: kind, Path: filepath.Join(dir, m.name+".prof")})
				err = errors.Join(err, failed)
			}
		}
	}
	stop, err := startProfile(filepath.Join(dir, "generator.prof"))
	if err != nil {
		return err
	}
	tell(beginProfile)
	err = errors.Join(err, work())
	tell(endProfile)
	return errors.Join(err, stop())
}

func startProfile(path string) (stop func() error, err error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() error { pprof.StopCPUProfile(); return file.Close() }, nil
}
