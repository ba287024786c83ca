package sim

import (
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// cutOff drops all between a client and some replicas.
func (s *scenario) cutOff(c *client, from wire.Set) {
	s.troubles = append(s.troubles, func(m *scriptMessage) {
		if m.from == endpoint(c) && among(from, m.to) || m.to == endpoint(c) && among(from, m.from) {
			m.Message = nil
		}
	})
}

// longestWrite has some callers of a client write for a time, while client 0 keeps the primary busy.
func (s *scenario) longestWrite(c *client, callers int, duration time.Duration) (longest time.Duration) {
	s.clients[0].resting = false
	s.clients[0].writeEvery(50 * time.Millisecond)
	began := make([]time.Duration, callers)
	var write func(caller int)
	write = func(caller int) {
		began[caller] = s.now
		c.begin(false, func() {
			longest, began[caller] = max(longest, s.now-began[caller]), s.now
			s.after(time.Duration(20+37*caller)*time.Millisecond, func() { write(caller) })
		})
	}
	for caller := range callers {
		s.after(time.Duration(caller)*30*time.Millisecond, func() { write(caller) })
	}
	s.runFor(duration)
	s.checkNoViolation()
	for _, at := range began {
		longest = max(longest, s.now-at)
	}
	return longest
}

// The client reaches only public replicas. The liar is the quickest, and passes on every other bundle.
func TestScenarioAnOvertakenRequestIsNoRepeat(t *testing.T) {
	t.Parallel()
	s := playScript(t, `cluster liar=5 clients=2 limits=shipped distance=20ms payload=16KiB
		write 1 client=0
		write 1 client=1
		delay Forward by=100ms from=2,3,4`)
	s.cutOff(s.clients[1], s.set("private"))
	forge(s, func(m *wire.Forward, _ endpoint) bool {
		r, err := wire.ParseRequest(m.Request)
		return err == nil && r.Sequence%2 == 0
	})
	if longest := s.longestWrite(s.clients[1], 4, 20*time.Second); longest > 6*Timeout {
		t.Errorf("a write takes %v", longest)
	}
}

// The client reaches only the backup, and that reaches the primary only through the public replicas.
func TestScenarioARelayedSealedRequestIsNoRepeat(t *testing.T) {
	t.Parallel()
	s := playScript(t, `cluster data=sealed clients=2 limits=shipped distance=20ms payload=16KiB
		write 1 client=0
		write 1 client=1
		partition 0,public | 1,public`)
	s.cutOff(s.clients[1], wire.SetOf(0))
	if longest := s.longestWrite(s.clients[1], 1, 15*time.Second); longest > 3*Timeout {
		t.Errorf("a write takes %v", longest)
	}
}

// The link is idle between any two of the client's writes, and each replay would fill it for four seconds.
func TestScenarioALargeReplayGetsAShareOfTheLink(t *testing.T) {
	t.Parallel()
	s := playScript(t, `cluster liar=5 limits=shipped link=2Mbit distance=20ms payload=256KiB
		write 1
		wait 6s`)
	s.plan.PayloadBytes = 0
	old := s.oldRequests()[0]
	var replay func()
	replay = func() {
		s.say(s.liar, s.replicas[0], old)
		s.after(1100*time.Millisecond, replay)
	}
	replay()
	s.play(`load every=250ms
		wait 20s
		measure
		wait 60s
		expect new-views at-most=0`)
	const liarsUploads = 60 * (256 << 10) * 10 / 11
	if share := float64(s.carried()-liarsUploads) / (60 * 2 * megabit); share > 0.5 {
		t.Errorf("%.2f of the link to the public cloud is in use", share)
	}
}

// No Peacock quorum waits for the private cloud, so nothing else ties the replays to the link's pace.
func TestScenarioReplaysDoNotOutrunThePrivateCloud(t *testing.T) {
	t.Parallel()
	s := playScript(t, `cluster mode=peacock liar=5 limits=shipped link=2Mbit distance=20ms payload=64KiB clients-in=public
		write 1
		wait 3s
		expect view primary=2`)
	s.plan.PayloadBytes = 0
	var old *wire.Forward
	for _, m := range s.sent {
		if prepare, ok := m.Message.(*wire.Prepare); ok && len(prepare.Batch) > 64<<10 {
			old = &wire.Forward{Request: prepare.Batch}
		}
	}
	var replay func()
	replay = func() {
		s.say(s.liar, s.replicas[2], old)
		s.after(100*time.Millisecond, replay)
	}
	replay()
	s.play(`measure
		wait 20s
		expect new-views at-most=0`)
	if lag := s.replicas[2].process.progress() - s.replicas[0].process.progress(); lag > 2 {
		t.Errorf("the private cloud lags by %d slots", lag)
	}
}
