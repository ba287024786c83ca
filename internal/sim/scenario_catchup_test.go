package sim

import (
	"testing"
	"time"
)

// The only private replica is 3,000 slots behind, and the next write needs it as the primary.
func TestScenarioLiarAtMostDoublesCatchUp(t *testing.T) {
	t.Parallel()
	nextWrite := func(lie string) time.Duration {
		s := playScript(t, `cluster liar=5 limits=shipped latency=200us clients-in=public
			crash 0
			write 3000
			distance 20ms
			crash 1
			drop Accept,ViewChange from=5
			%s
			restart 0
			measure
			await write within=10m`, lie)
		return s.elapsed()
	}
	honest := nextWrite("")
	for _, lie := range []string{"liar uses slow denials delay=900ms", "liar uses slow denials delay=200ms", "liar withholds", "delay Supply from=5 by=900ms"} {
		if took := nextWrite(lie); took > 2*honest {
			t.Errorf("with %q the next write takes %v, and %v without", lie, took, honest)
		}
	}
}

// Replica 1 fetches a snapshot from the other cloud. Nobody lies, and there is no load.
func TestScenarioSnapshotFlowsAtTheLinksRate(t *testing.T) {
	t.Parallel()
	const snapshotBytes = 48 << 20
	s := playScript(t, `cluster limits=shipped checkpoint-every=32 distance=20ms
		crash 1
		write 40
		state %d
		write 40
		stabilize
		expect checkpoint past=60 on=public
		crash 0`, snapshotBytes)
	behind := s.replicas[1].fs
	for _, mbit := range []float64{50, 20, 2} {
		least := time.Duration(snapshotBytes / (mbit * megabit) * float64(time.Second))
		s.replicas[1].fs = behind.Clone()
		s.play("link %vMbit\n restart 1\n measure", mbit)
		s.runUntil(4*least, func() bool { return s.replicas[1].process.executor.At().Slot > 60 })
		s.checkNoViolation()
		slowdown, waste := s.elapsed().Seconds()/least.Seconds(), float64(s.carried())/snapshotBytes
		t.Logf("%v Mbit/s: %.2f times the link's time of %v, and %.2f times the bytes", mbit, slowdown, least.Round(time.Second), waste)
		if slowdown < 1 || slowdown > 1.3 || waste > 1.2 {
			t.Errorf("%v Mbit/s: the transfer is not within 1.3 times the time and 1.2 times the bytes", mbit)
		}
		s.play("crash 1\n wait 5s")
	}
}

// The callers want more than the link carries, so every request becomes overdue. Its copies must
// not take the link over. A private primary sends each write to four public replicas. In Peacock the
// client and both private replicas show an overdue one to all four.
func TestScenarioRetriesLeaveRoomOnAFullLink(t *testing.T) {
	t.Parallel()
	for options, copies := range map[string]float64{
		"mode=lion clients-in=public": 4, "mode=dog clients-in=private": 4, "mode=lion data=sealed clients-in=public": 4,
		"mode=peacock clients-in=private": 12, "mode=peacock data=sealed clients-in=private": 12,
	} {
		s := playScript(t, `cluster limits=shipped link=2Mbit distance=20ms payload=64KiB %s
			load callers=2 think=100ms reads=0%%
			wait 20s
			measure
			wait 60s
			expect new-views at-most=0`, options)
		writes, most := len(s.check.writes)-s.began.writes, 60*2*megabit/copies/(64<<10)
		if t.Logf("%s: %d writes, of %.0f that the link has room for", options, writes, most); float64(writes) < 0.6*most {
			t.Errorf("%s: too few writes", options)
		}
	}
}
