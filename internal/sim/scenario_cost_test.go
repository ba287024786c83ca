package sim

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// scriptCost is what one slot takes, in the terms of the paper's Table 1.
type scriptCost struct {
	phases, voters, quorum int
	messages               map[string]int
}

func scriptPaperCost(mode cluster.Mode, c, m int) scriptCost {
	n, proxies := 3*m+2*c+1, 3*m+1
	switch mode {
	case cluster.Lion:
		return scriptCost{2, n, 2*m + c + 1, map[string]int{"Prepare": n - 1, "Accept": n - 1, "Commit": n - 1}}
	case cluster.Dog:
		return scriptCost{2, proxies, 2*m + 1, map[string]int{
			"Prepare": n - 1, "Accept": proxies * (proxies - 1), "Commit": proxies * (n - 1),
		}}
	default:
		return scriptCost{3, proxies, 2*m + 1, map[string]int{
			"Prepare": n - 1, "Endorse": (proxies - 1) * (proxies - 1), "Accept": proxies * (proxies - 1),
			"Commit": proxies * (n - proxies),
		}}
	}
}

// The counts are exact, so they also show that Lion's messages are linear and the others' quadratic.
func TestScenarioCostsAgreeWithTable1(t *testing.T) {
	t.Parallel()
	for _, faults := range [][2]int{{1, 1}, {2, 2}, {1, 3}, {3, 1}} {
		for mode := cluster.Lion; mode <= cluster.Peacock; mode++ {
			c, m := faults[0], faults[1]
			t.Run(fmt.Sprintf("c=%d,m=%d/%v", c, m, mode), func(t *testing.T) {
				script := fmt.Sprintf("cluster private=%d public=%d c=%d m=%d mode=%v latency=1us", 2*c, 3*m+1, c, m, mode)
				got, voters := playScript(t, script).measureSlot()
				got.quorum = scriptLeastQuorum(t, script, voters)
				want := scriptPaperCost(mode, c, m)
				if got.phases != want.phases || got.voters != want.voters || got.quorum != want.quorum || !maps.Equal(got.messages, want.messages) {
					t.Errorf("a slot costs %+v, not %+v", got, want)
				}
				if private := voters.And(wire.Range(0, 2*c)); mode != cluster.Lion && !private.Empty() {
					t.Errorf("the private replicas %s vote", scriptList(private))
				}
			})
		}
	}
}

// measureSlot counts phases as time on a network where only the hops take any.
func (s *scenario) measureSlot() (cost scriptCost, voters wire.Set) {
	const hop = 10 * time.Millisecond
	s.play("drop Heartbeat") // one that crosses the slot would have parts of it repeated
	s.net.distance = func(_, _ endpoint) time.Duration { return hop }
	start, before := s.now, len(s.sent)
	s.submit(s.running("primary"), s.request("a"))
	s.runUntil(Timeout, func() bool { return len(s.check.log) == 2 })
	cost.phases, cost.messages = int((s.now-start)/hop), map[string]int{}
	s.play("wait 200ms\n expect committed a")

	for _, m := range s.sent[before:] {
		kind := kindOf(m.Message)
		if cost.messages[kind]++; kind == "Accept" || kind == "Endorse" {
			voters = voters.With(wire.Replica(m.from.(*replica).member.ID))
		}
	}
	if s.plan.Mode == cluster.Lion {
		voters = voters.With(s.view().Primary) // its own vote is no message
	}
	cost.voters = voters.Len()
	return cost, voters
}

// scriptLeastQuorum returns how few voters commit a slot when they hear only each other and the primary.
func scriptLeastQuorum(t *testing.T, script string, voters wire.Set) int {
	s := playScript(t, script)
	primary, all := s.view().Primary, slices.Collect(voters.All())
	if voters.Has(primary) && all[0] != primary {
		s.fatalf("the primary is not the first voter")
	}
	for size := 1; size <= len(all); size++ {
		s.play("partition %d,%s\n propose a", primary, scriptList(wire.SetOf(all[:size]...)))
		if len(s.check.log) > 1 {
			return size
		}
		s = playScript(t, script)
	}
	return 0
}

// No timer stands between a request and its PREPARE, so no simulated time passes.
func TestScenarioIdlePrimaryProposesAtOnce(t *testing.T) {
	t.Parallel()
	for mode := cluster.Lion; mode <= cluster.Peacock; mode++ {
		s := playScript(t, "cluster mode=%v", mode)
		primary, before := s.running("primary"), len(s.sent)
		s.submit(primary, s.request("a"))
		primary.flush() // the host may have put it off
		if len(s.sent) == before || kindOf(s.sent[before].Message) != "Prepare" {
			t.Errorf("an idle primary in %v holds a request back", mode)
		}
	}
}

func TestScenarioReadsWriteNothingUnderAPrivatePrimary(t *testing.T) {
	t.Parallel()
	for mode := cluster.Lion; mode <= cluster.Peacock; mode++ {
		s := playScript(t, "cluster mode=%v\n write\n wait 300ms", mode)
		operations := func() (total int) {
			for _, r := range s.replicas {
				total += r.fs.Operations()
			}
			return total
		}
		before := operations()
		s.play("read 10\n ask backup at=1\n expect answered backup\n wait 300ms")
		if wrote := operations() > before; wrote != (mode == cluster.Peacock) {
			t.Errorf("reads in %v touch a disk: %v", mode, wrote)
		}
	}
}

// The simulated network keeps all that was sent to a paused replica, and delivers it at once.
func TestScenarioLongPauseKeepsMemoryBounded(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ mode, sleeper string }{{"lion", "1"}, {"peacock", "4"}} {
		t.Run(c.mode, func(t *testing.T) {
			t.Parallel()
			s := playScript(t, "cluster mode=%s\n load think=300ms\n pause %s for=2m\n wait 119s", c.mode, c.sleeper)
			if missed := len(s.check.log); missed < 20*int(s.plan.Core.Window) {
				t.Fatalf("only %d slots went by", missed)
			}
			sleeper := s.running(c.sleeper)
			s.runUntil(3*Timeout, func() bool {
				s.check.bounded(sleeper)
				if queued := len(sleeper.tasks); queued > 5*int(s.plan.Core.Window) {
					s.failf("memory: %d tasks wait for the executor", queued)
				}
				return false
			})
			s.play("rest\n stabilize\n expect view number=0")
		})
	}
}
