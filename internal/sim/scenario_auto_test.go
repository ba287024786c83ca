package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// scriptClimate is what the mode policy measures.
type scriptClimate struct {
	clouds      time.Duration // one way between the private and the public cloud
	clients     time.Duration // one way from the clients to the private cloud; they are beside the public one
	jitter      time.Duration // on both of those
	load, swing int           // on private backups, in percent, give or take the swing
}

// automatic leaves the mode to the policy, under a light load and a climate that the test may change.
func (s *scenario) automatic(climate *scriptClimate) {
	private := s.set("private")
	s.net.distance = func(from, to endpoint) time.Duration {
		distance := climate.clouds
		if !among(s.everyone(), from) || !among(s.everyone(), to) {
			distance = climate.clients
		}
		if among(private, from) == among(private, to) {
			return 0
		}
		return distance - climate.jitter + s.upTo(2*climate.jitter)
	}
	var measure func()
	measure = func() {
		load := climate.load - climate.swing + s.rng.IntN(2*climate.swing+1)
		s.replicas[1].process.core.SetLoad(uint8(max(load, 0)))
		s.after(Timeout/4, measure)
	}
	measure()
	// The client first has to measure where it now is.
	s.play("load callers=1 think=300ms\n wait 10s\n switch auto\n wait 500ms")
}

// expectPolicy requires the mode, the reason for it, and how often the policy has switched so far.
func (s *scenario) expectPolicy(mode, reason string, switches int) {
	s.t.Helper()
	s.play("expect view mode=%s", mode)
	if policy := s.view().Policy; !policy.Auto || !strings.Contains(policy.Reason, reason) {
		s.fatalf("the policy is %+v, without %q", policy, reason)
	}
	s.same("the number of switches", fmt.Sprint(s.Counts["view caused by policy"]), fmt.Sprint(switches))
}

func TestScenarioAutoFollowsTheClimate(t *testing.T) {
	t.Parallel()
	const far = 40 * time.Millisecond
	s, climate := playScript(t, "cluster"), scriptClimate{load: 20, swing: 20}
	s.automatic(&climate)
	s.play("wait 20s")
	s.expectPolicy("lion", "operator", 0)

	climate.clouds, climate.clients, climate.jitter = far, far, far/2
	s.play("wait 40s")
	s.expectPolicy("peacock", "come from beside the public cloud", 1)

	climate = scriptClimate{load: 95, swing: 10}
	s.play("wait 40s")
	s.expectPolicy("dog", "load", 2)

	climate = scriptClimate{load: 15, swing: 15}
	s.play("wait 40s")
	s.expectPolicy("lion", "load", 3)
	s.play("rest")
}

// Single readings cross both thresholds all the time, in whichever mode the cluster is.
func TestScenarioAutoDoesNotFlap(t *testing.T) {
	t.Parallel()
	for mode, climate := range map[string]scriptClimate{
		"lion":    {load: 60, swing: 40},
		"dog":     {load: 60, swing: 40},
		"peacock": {clouds: 3 * time.Millisecond, jitter: 3 * time.Millisecond, clients: 40 * time.Millisecond},
	} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			s := playScript(t, "cluster mode=%s", mode)
			s.automatic(&climate)
			s.play("wait 60s\n rest")
			s.expectPolicy(mode, "operator", 0)
		})
	}
}

// Each lie would change the mode if it were believed, as it is once all public replicas tell it.
func TestScenarioLiarsCannotSteerAuto(t *testing.T) {
	t.Parallel()
	const far = 40 * time.Millisecond
	for _, c := range []struct {
		name, mode, steered string
		climate             scriptClimate
		lie                 func(*wire.Heartbeat)
	}{
		{"far and busy", "lion", "peacock", scriptClimate{clients: far}, func(m *wire.Heartbeat) {
			m.LoadPercent, m.Echo = 100, max(m.Echo-10*far, 0)
		}},
		{"near", "peacock", "lion", scriptClimate{clouds: far, clients: far}, func(m *wire.Heartbeat) { m.Held += 2*far - time.Millisecond }},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := playScript(t, "cluster public=7 m=2 mode=%s latency=10us", c.mode)
			liars := s.set("7,8")
			s.lies = append(s.lies, func(m *scriptMessage) {
				if beat, ok := m.Message.(*wire.Heartbeat); ok && among(liars, m.from) && among(s.set("private"), m.to) {
					forged := *beat
					c.lie(&forged)
					m.Message = &forged
				}
			})
			s.automatic(&c.climate)
			s.play("wait 25s")
			s.expectPolicy(c.mode, "operator", 0)
			liars = s.set("public")
			s.play("wait 20s")
			s.expectPolicy(c.steered, "", 1)
		})
	}
}
