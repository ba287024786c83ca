package sim

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// size reads a number of bytes, such as 300, 16KiB or 48MiB.
func (s *scenario) size(text string) int {
	for i, unit := range []string{"KiB", "MiB"} {
		if count, found := strings.CutSuffix(text, unit); found {
			return s.number(count) << (10 * (i + 1))
		}
	}
	return s.number(text)
}

// rate reads megabits a second, such as 2.5Mbit, and returns bytes a second. "none" is 0.
func (s *scenario) rate(text string) float64 {
	if text == "none" {
		return 0
	}
	count, found := strings.CutSuffix(text, "Mbit")
	mbit, err := strconv.ParseFloat(count, 64)
	if !found || err != nil || mbit <= 0 {
		s.fatalf("%q is not a rate such as 20Mbit", text)
	}
	return mbit * megabit
}

func (c *command) link() { c.net.setRate(c.rate(c.next())) }

// state sets the size of the application's snapshots, from the next write on.
func (c *command) state() {
	c.stateSizes = append(c.stateSizes, stateSize{after: uint64(len(c.check.writes)), bytes: c.size(c.next())})
}

func scriptSlow(k worker) func(*command) {
	return func(c *command) {
		by := c.duration(c.option("by", ""))
		scriptEach(func(_ *scenario, r *replica) { r.slowDown(k, by) })(c)
	}
}

// scriptStall lets the jobs that are under way end first, so that a script knows which ones hang.
func scriptStall(k worker) func(*command) {
	return scriptEach(func(s *scenario, r *replica) {
		p := r.process
		s.runUntil(scriptStep, func() bool { return ![...]bool{p.syncing, p.executing, p.snapshotting}[k] })
		r.hang(k)
	})
}

func scriptResume(k worker) func(*command) {
	return scriptEach(func(_ *scenario, r *replica) {
		r.slowDown(k, 0)
		r.resume(k)
	})
}

// reading is where the counters stood when a script began to measure.
type reading struct {
	at              time.Duration
	carried         int
	writes, views   int
	longestPause    time.Duration // between two writes since then
	lastWrite       time.Duration
	lastWritesCount int
	mostLag         int // committed slots that too few public replicas had on disk
}

func (s *scenario) measure() {
	first := s.began == nil
	s.began = &reading{
		at: s.now, carried: s.net.bytesCarried(), writes: len(s.check.writes), views: len(s.check.views),
		lastWrite: s.now, lastWritesCount: int(s.check.seen),
	}
	if first {
		s.watchFigures()
	}
}

func (s *scenario) watchFigures() {
	r := s.began
	if r.longestPause = max(r.longestPause, s.now-r.lastWrite); int(s.check.seen) > r.lastWritesCount {
		r.lastWrite, r.lastWritesCount = s.now, int(s.check.seen)
	}
	r.mostLag = max(r.mostLag, s.offSiteLag())
	s.after(Timeout/100, s.watchFigures)
}

// offSiteLag goes by the honest public replicas' own logs, and not by what the private ones believe.
func (s *scenario) offSiteLag() int {
	var lags []int
	for _, r := range s.replicas {
		if !r.private() && r != s.liar && r.process != nil {
			lags = append(lags, len(s.check.log)-int(r.process.core.Status().Committed.Slot))
		}
	}
	slices.Sort(lags)
	if need := s.plan.Shape.OffSiteQuorum() - s.plan.Shape.Byzantine; need > 0 && need <= len(lags) {
		return lags[need-1]
	}
	return len(s.check.log)
}

func (s *scenario) measured() *reading {
	if s.began == nil {
		s.fatalf("no measure line comes before this")
	}
	return s.began
}

func (s *scenario) elapsed() time.Duration { return s.now - s.measured().at }

func (s *scenario) carried() int { return s.net.bytesCarried() - s.measured().carried }

// scriptAwaits let time pass until something holds, which it must do within= a time of the last measure line.
var scriptAwaits = map[string]func(*command){
	"write": func(c *command) {
		op := c.clients[0].begin(false, func() {})
		c.awaitWithin("a write", func() bool { return op.done })
		c.must(op.err)
	},
	// Under load the end of the log moves, so the replica need only get to where it was a moment ago.
	"caught-up": func(c *command) {
		p, ends := c.running(c.next()), []int(nil)
		c.awaitWithin(p.String()+" to catch up", func() bool {
			ends = append(ends, len(c.check.log))
			return int(p.progress()) >= ends[max(len(ends)-1-int(Timeout/2/scriptPoll), 0)]
		})
	},
	"new-primary": func(c *command) {
		old := c.view().Primary
		c.awaitWithin("another primary", func() bool { return c.view().Primary != old })
	},
}

func (c *command) awaitWithin(what string, done func() bool) {
	limit := c.duration(c.option("within", ""))
	for ; !done(); c.runFor(scriptPoll) {
		if c.checkNoViolation(); c.elapsed() > limit {
			c.fatalf("waited for %s for over %v, and the link carried %d KiB", what, limit, c.carried()>>10)
		}
	}
	c.t.Logf("waited %v for %s, and the link carried %d KiB", c.elapsed().Round(time.Millisecond), what, c.carried()>>10)
}

// expectMeasure holds a figure against at-least= and at-most=.
func expectMeasure[T int | time.Duration](what string, parse func(*scenario, string) T, figure func(*scenario) T) func(*command) {
	return func(c *command) {
		got, least, most := figure(c.scenario), c.option("at-least", ""), c.option("at-most", "")
		c.t.Logf("%s in %v: %v", what, c.elapsed().Round(time.Millisecond), got)
		if least+most == "" || least != "" && got < parse(c.scenario, least) || most != "" && got > parse(c.scenario, most) {
			c.fatalf("%s: %v", what, got)
		}
	}
}

var (
	expectCarried  = expectMeasure("bytes between the clouds", (*scenario).size, (*scenario).carried)
	expectNewViews = expectMeasure("new views", (*scenario).number, func(s *scenario) int { return len(s.check.views) - s.measured().views })
	expectPause    = expectMeasure("the longest pause in writes", (*scenario).duration, func(s *scenario) time.Duration { return s.measured().longestPause })
	expectLag      = expectMeasure("the most slots that were not off site", (*scenario).number, func(s *scenario) int { return s.measured().mostLag })
	expectRate     = expectMeasure("writes a second", (*scenario).number, func(s *scenario) int {
		return int(float64(len(s.check.writes)-s.measured().writes) / s.elapsed().Seconds())
	})
)
