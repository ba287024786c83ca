package protocol

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// sentTo counts what a replica was sent but for heartbeats and fetches, by kind, in the order of the first of each.
func (s *solo) sentTo(r wire.Replica) string {
	var kinds []string
	counts := map[string]int{}
	for _, sent := range s.sent {
		kind := strings.TrimPrefix(fmt.Sprintf("%T", sent.message), "*wire.")
		if sent.to.Has(r) && kind != "Heartbeat" && kind != "Fetch" {
			if counts[kind]++; counts[kind] == 1 {
				kinds = append(kinds, kind)
			}
		}
	}
	for i, kind := range kinds {
		kinds[i] = fmt.Sprint(counts[kind], " ", kind)
	}
	return strings.Join(kinds, ", ")
}

// A peer says the same in eight heartbeats. What it lacks must come, and no more often than a thin link can bear.
func TestWhatAPeerIsSentAgain(t *testing.T) {
	nothing, agrees := func(*solo) {}, func(*wire.Heartbeat) {}
	noView := func(m *wire.Heartbeat) { m.Promised, m.View = wire.NoView, wire.NoView }
	farBehind := func(m *wire.Heartbeat) { m.Committed, m.Mark = 0, 0 }
	inView0 := func(m *wire.Heartbeat) { m.Promised = 0 }
	accepts := func(s *solo) { s.hear(s.prepare(1, s.write(0).Encoded), s.core.view.Primary) }
	marks := func(n wire.Slot) func(*solo) {
		return func(s *solo) { s.commitEmpty(int(n)); s.hear(&wire.MarkProof{Mark: s.markAt(n)}, 2) }
	}
	switches := func(s *solo) { s.must(s.core.Switch(cluster.Lion, false)); s.settle() }
	for name, tc := range map[string]struct {
		self, peer wire.Replica
		mode       cluster.Mode
		cause      func(*solo)
		says       func(*wire.Heartbeat)
		want       string
	}{
		"it lacks nothing":              {1, 3, cluster.Lion, marks(4), agrees, ""},
		"the view, from its leader":     {0, 3, cluster.Lion, nothing, noView, "8 NewView"},
		"the view, from another":        {1, 3, cluster.Lion, nothing, noView, "7 NewView"},
		"it has promised a later":       {0, 3, cluster.Lion, nothing, func(m *wire.Heartbeat) { m.Promised, m.View = 1, wire.NoView }, ""},
		"it does not hear":              {0, 3, cluster.Lion, nothing, func(m *wire.Heartbeat) { noView(m); m.Echo = 0 }, "2 NewView"},
		"the last repair is on its way": {0, 3, cluster.Lion, nothing, func(m *wire.Heartbeat) { noView(m); m.Echo = time.Second }, "3 NewView"},

		"the start, from its leader":   {1, 3, cluster.Lion, switches, inView0, "8 StartViewChange"},
		"it has answered":              {1, 3, cluster.Lion, func(s *solo) { switches(s); s.answerViewChange(wire.SetOf(3)) }, agrees, ""},
		"a restart has ended its lead": {1, 3, cluster.Lion, func(s *solo) { switches(s); s.alive = wire.SetOf(3); s.restart() }, inView0, ""},
		"it is past that view":         {1, 3, cluster.Lion, switches, func(m *wire.Heartbeat) { m.Promised = 2 }, ""},
		"the leader waits":             {3, 0, cluster.Lion, func(s *solo) { s.hear(s.relayedStart(), 0) }, agrees, "4 ViewChange"},
		"the leader has moved on":      {3, 0, cluster.Lion, func(s *solo) { s.hear(s.relayedStart(), 0) }, func(m *wire.Heartbeat) { m.Promised = 4 }, ""},
		"the promise is not on disk":   {3, 0, cluster.Lion, func(s *solo) { s.diskHangs = true; s.hear(s.relayedStart(), 0) }, agrees, ""},
		"the start may yet succeed":    {3, 1, cluster.Lion, func(s *solo) { s.hear(s.relayedStart(), 0) }, inView0, ""},
		"its leader is gone":           {3, 1, cluster.Lion, func(s *solo) { s.hear(s.relayedStart(), 0); s.hangUp(0) }, inView0, "8 StartViewChange"},
		"it knows of that start":       {3, 1, cluster.Lion, func(s *solo) { s.hear(s.relayedStart(), 0); s.hangUp(0) }, agrees, ""},
		"a public one cannot help":     {3, 4, cluster.Lion, func(s *solo) { s.hear(s.relayedStart(), 0); s.hangUp(0) }, inView0, ""},

		"commits":               {1, 3, cluster.Lion, func(s *solo) { s.commitEmpty(2) }, committedTo(1), "7 Commit"},
		"a mark":                {1, 3, cluster.Lion, marks(4), func(m *wire.Heartbeat) { m.Mark = 0 }, "8 MarkProof"},
		"its first mark":        {1, 3, cluster.Lion, marks(4), func(m *wire.Heartbeat) { m.Joined = false }, "8 MarkProof"},
		"there is none to show": {1, 3, cluster.Lion, nothing, func(m *wire.Heartbeat) { m.Joined = false }, ""},
		"a vote for a mark":     {2, 3, cluster.Lion, func(s *solo) { s.commitEmpty(4) }, agrees, "8 MarkVote"},
		"it has that mark":      {2, 3, cluster.Lion, func(s *solo) { s.commitEmpty(4) }, func(m *wire.Heartbeat) { m.Mark = 4 }, ""},
		"a checkpoint":          {1, 3, cluster.Lion, func(s *solo) { s.checkpoint(4) }, func(m *wire.Heartbeat) { m.Stable = 0 }, "2 MarkProof"},
		"a vote for one":        {2, 3, cluster.Lion, func(s *solo) { s.commitEmpty(1); s.core.Snapshotted(s.markAt(1).Point, wire.NoOp, 1) }, agrees, "8 MarkVote"},
		"it is far behind":      {1, 3, cluster.Lion, marks(20), farBehind, "1 MarkProof, 8 Commit"},

		"it has connected anew": {1, 3, cluster.Lion, func(s *solo) {
			marks(20)(s)
			s.says[3] = farBehind
			s.wait(300 * milli)
			s.core.LinkUp(3)
		}, farBehind, "1 MarkProof, 8 Commit"},

		"a proposal":                  {0, 3, cluster.Lion, func(s *solo) { s.submit(s.write(0)) }, agrees, "8 Prepare"},
		"a vote, to the primary":      {3, 0, cluster.Lion, accepts, agrees, "8 Accept"},
		"though it has committed":     {3, 0, cluster.Lion, accepts, committedTo(1), "8 Accept"},
		"not to one that counts none": {3, 4, cluster.Lion, accepts, agrees, ""},
		"not to one in a later view":  {3, 4, cluster.Dog, accepts, func(m *wire.Heartbeat) { m.Promised = 1 }, ""},
		"an endorsement":              {3, 4, cluster.Peacock, accepts, agrees, "8 Endorse"},
		"only to proxies":             {3, 1, cluster.Peacock, accepts, agrees, ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, tc.self, tc.mode)
			tc.cause(s)
			s.sent, s.says[tc.peer] = nil, tc.says
			if s.wait(800 * milli); s.sentTo(tc.peer) != tc.want {
				t.Errorf("it is sent %q, want %q", s.sentTo(tc.peer), tc.want)
			}
		})
	}
}

// A liar's messages must cost no more than an honest replica's.
func TestAFloodBringsFewAnswers(t *testing.T) {
	s := soloIn(t, 0, cluster.Lion)
	s.wait(75 * milli)
	for range 100 {
		s.hear(&wire.Heartbeat{Promised: wire.NoView, View: wire.NoView, Joined: true, Echo: s.core.now}, 3)
	}
	if beats, _ := sentOf[*wire.Heartbeat](s); s.sentTo(3) != "1 NewView" || len(beats) > 6 {
		t.Errorf("heartbeats bring %q, and %d heartbeats", s.sentTo(3), len(beats))
	}

	s.core.Learn(s.endOfEpoch(s.successor()))
	s.core.Learn(s.endOfEpoch(s.successor()))
	s.sent = nil
	for range 100 {
		s.core.Receive(3, wire.Frame{Epoch: 1, Incarnation: 1, Message: &wire.Heartbeat{}})
	}
	if ends, _ := sentOf[*wire.EpochCertificate](s); len(ends) != 1 || ends[0].Epoch != 1 {
		t.Errorf("frames of the first epoch bring %q", s.sentTo(3))
	}
}

func TestANewLinkIsGreetedAtOnce(t *testing.T) {
	for name, event := range map[string]func(*solo){
		"its own side sees it": func(s *solo) { s.core.LinkUp(3) },
		"the peer is back":     func(s *solo) { s.core.LinkDown(3); s.heartbeats() },
		"the peer hears none":  func(s *solo) { s.hear(&wire.Heartbeat{}, 3) },
	} {
		s := soloIn(t, 1, cluster.Lion)
		event(s)
		if _, to := sentOf[*wire.Heartbeat](s); to != wire.SetOf(3) {
			t.Errorf("%s: heartbeats go to %b", name, to[0])
		}
	}
}

func TestNoLiarSetsTheRoundTrip(t *testing.T) {
	trip := func(d time.Duration) func(*wire.Heartbeat) {
		return func(m *wire.Heartbeat) { m.Echo, m.Held = max(m.Clock-d-5*milli, 0), 5*milli }
	}
	for name, tc := range map[string]struct {
		trips [6]int // in milliseconds; 0 is out of reach
		want  int
	}{
		"the public replicas' median": {[6]int{500, 0, 10, 20, 30, 400}, 30},
		"the slower may be a liar":    {[6]int{500, 0, 10, 400, 0, 0}, 10},
		"the only one may be":         {[6]int{500, 0, 400, 0, 0, 0}, 0},
		"an echo from the future":     {[6]int{500, 0, -50, 20, 30, 0}, 20},
	} {
		s := newSolo(t, 1)
		for r, d := range tc.trips {
			if s.says[r] = trip(time.Duration(d) * milli); d == 0 {
				s.alive = s.alive.Without(wire.Replica(r))
			}
		}
		s.wait(time.Second)
		if c := s.core; c.roundTrip != time.Duration(tc.want)*milli || c.credibleRoundTrip(0) != 500*milli || c.credibleRoundTrip(5) > 310*milli {
			t.Errorf("%s: the round trip is %v, %v to replica 0, and %v to replica 5", name, c.roundTrip, c.credibleRoundTrip(0), c.credibleRoundTrip(5))
		}
	}
}
