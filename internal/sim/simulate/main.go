// Command simulate runs simulator seeds for a time, or replays one as a trace.
package main

import (
	"bufio"
	"flag"
	"fmt"
	"maps"
	"math"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"slices"
	"sync"
	"time"

	"github.com/seemore-smr/seemore/internal/sim"
)

func main() {
	replay := flag.Int64("replay", -1, "print the trace of this `seed`")
	from := flag.Uint64("from", 1, "the first `seed`")
	count := flag.Uint64("seeds", math.MaxInt64, "stop after this many seeds")
	duration := flag.Duration("for", time.Minute, "stop after this `time`")
	failures := flag.Int("failures", 1, "stop after this many violations")
	workers := flag.Int("workers", runtime.GOMAXPROCS(0), "seeds to run at once")
	var match *regexp.Regexp
	flag.Func("match", "run only the seeds whose plan, as a violation prints it, matches this `regexp`", func(text string) (err error) {
		match, err = regexp.Compile(text)
		return err
	})
	profile := flag.String("cpuprofile", "", "write a CPU profile to this `file`")
	flag.Parse()
	debug.SetGCPercent(1000) // runs are short and leave nothing behind

	if *replay >= 0 {
		out := bufio.NewWriter(os.Stdout)
		_, err := sim.Run(uint64(*replay), out)
		if flushErr := out.Flush(); err != nil || flushErr != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	now := time.Now()
	c := &campaign{next: *from, end: *from + *count, begun: now, reported: now, limit: *duration,
		maxFailures: *failures, match: match, totals: sim.Counts{}, seeds: sim.Counts{}}
	stopProfile, err := startProfile(*profile)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	var group sync.WaitGroup
	for range *workers {
		group.Go(c.work)
	}
	group.Wait()
	stopProfile()
	if c.summarize(*from); c.failures > 0 {
		os.Exit(1)
	}
}

func startProfile(path string) (stop func(), err error) {
	if path == "" {
		return func() {}, nil
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	return pprof.StopCPUProfile, pprof.StartCPUProfile(file)
}

type campaign struct {
	match *regexp.Regexp // nil matches all

	mu                    sync.Mutex
	next, end             uint64
	begun, reported       time.Time
	limit                 time.Duration
	done                  int
	failures, maxFailures int
	totals, seeds         sim.Counts
}

func (c *campaign) work() {
	for seed, more := c.take(); more; seed, more = c.take() {
		if c.match == nil || c.match.MatchString(sim.Draw(seed).String()) {
			counts, err := sim.Run(seed, nil)
			c.add(seed, counts, err)
		}
	}
}

func (c *campaign) take() (seed uint64, more bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.next == c.end || c.failures >= c.maxFailures || time.Since(c.begun) >= c.limit {
		return 0, false
	}
	c.next++
	return c.next - 1, true
}

func (c *campaign) add(seed uint64, counts sim.Counts, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.done++
	for name, n := range counts {
		c.totals[name] += n
		c.seeds[name]++
	}
	if err != nil {
		c.failures++
		fmt.Printf("%v\nsee it with -replay %d\n\n", err, seed)
	}
	if time.Since(c.reported) >= 5*time.Second {
		c.reported = time.Now()
		fmt.Fprintf(os.Stderr, "%v: %d seeds, %d violations\n", time.Since(c.begun).Round(time.Second), c.done, c.failures)
	}
}

func (c *campaign) summarize(from uint64) {
	fmt.Printf("%10s %10s  %s\n", "times", "in seeds", "path")
	for _, name := range slices.Sorted(maps.Keys(c.totals)) {
		fmt.Printf("%10d %10d  %s\n", c.totals[name], c.seeds[name], name)
	}
	fmt.Printf("%d seeds from %d in %v, %d violations\n", c.done, from, time.Since(c.begun).Round(time.Second), c.failures)
}
