package protocol

import (
	"errors"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func suspecting(m *wire.Heartbeat) { m.Suspect = true }
func leaving(m *wire.Heartbeat)    { m.Leaving = true }

// relayedStart is the start of view 2, which replica 0 leads.
func (s *solo) relayedStart() *wire.StartViewChange {
	start := &wire.StartViewChange{View: 2, Mode: cluster.Lion}
	start.Signature = s.signer(0).Sign(start)
	return start
}

func TestWhenAPrivateReplicaStartsAViewChange(t *testing.T) {
	afterARival := between{500 * milli, 900 * milli}
	suspected := func(s *solo) { s.allSay(soloPublics, suspecting) }
	// The primary is gone, so the view change needs one of the last two.
	lastTwoSay := func(edit func(*wire.Heartbeat)) func(*solo) {
		return func(s *solo) {
			suspected(s)
			s.allSay(wire.SetOf(4, 5), func(m *wire.Heartbeat) { suspecting(m); edit(m) })
			s.hangUp(0)
		}
	}
	// Replica 0 leads view 2, and replica 1 leads view 1.
	for name, tc := range map[string]struct {
		self  wire.Replica
		mode  cluster.Mode
		cause func(*solo)
		want  between
	}{
		"all is well":                   {1, cluster.Lion, func(*solo) {}, notAtAll},
		"a quorum suspects":             {1, cluster.Lion, suspected, atOnce},
		"fewer suspect":                 {1, cluster.Lion, func(s *solo) { s.allSay(wire.Range(2, 5), suspecting) }, notAtAll},
		"an honest proxy suspects":      {1, cluster.Dog, func(s *solo) { s.allSay(wire.SetOf(2, 3), suspecting) }, atOnce},
		"only a liar may be suspecting": {1, cluster.Dog, func(s *solo) { s.says[2] = suspecting }, notAtAll},
		"they suspect an earlier view":  {1, cluster.Lion, func(s *solo) { s.allSay(soloPublics, func(m *wire.Heartbeat) { m.Suspect, m.Promised = true, -1 }) }, notAtAll},
		"a suspecter cannot hear it": {1, cluster.Lion, func(s *solo) {
			suspected(s)
			s.says[5] = func(m *wire.Heartbeat) { m.Suspect, m.Hears = true, wire.Set{} }
		}, notAtAll},
		"a suspecter has just come back": {1, cluster.Lion, func(s *solo) { suspected(s); s.core.LinkDown(5) }, between{350 * milli, 400 * milli}},
		"the primary hands over":         {1, cluster.Lion, func(s *solo) { s.says[0] = leaving }, atOnce},
		"it left an earlier view":        {1, cluster.Lion, func(s *solo) { s.says[0] = func(m *wire.Heartbeat) { m.Leaving, m.View = true, -1 } }, notAtAll},
		"a public replica shows a start": {1, cluster.Lion, func(s *solo) { s.hear(s.relayedStart(), 2) }, between{time.Second, 1125 * milli}},
		"a view change comes to nothing": {1, cluster.Lion, func(s *solo) { s.hear(s.relayedStart(), 0) }, between{time.Second, 1125 * milli}},
		"it is itself leaving":           {1, cluster.Lion, func(s *solo) { suspected(s); s.core.Leave() }, notAtAll},
		"it is public":                   {2, cluster.Lion, func(s *solo) { s.allSay(s.alive, suspecting) }, notAtAll},

		"a quorum is ready":         {1, cluster.Lion, lastTwoSay(func(*wire.Heartbeat) {}), atOnce},
		"two have not joined":       {1, cluster.Lion, lastTwoSay(func(m *wire.Heartbeat) { m.Joined = false }), notAtAll},
		"two cannot hear it":        {1, cluster.Lion, lastTwoSay(func(m *wire.Heartbeat) { m.Hears = wire.Set{} }), notAtAll},
		"two boast of a later view": {1, cluster.Lion, lastTwoSay(func(m *wire.Heartbeat) { m.Promised = 9 }), notAtAll},

		"it is the other's turn":    {0, cluster.Peacock, suspected, afterARival},
		"the other is leaving":      {0, cluster.Peacock, func(s *solo) { suspected(s); s.says[1] = leaving }, atOnce},
		"the other has not joined":  {0, cluster.Peacock, func(s *solo) { suspected(s); s.says[1] = func(m *wire.Heartbeat) { m.Joined = false } }, atOnce},
		"the other is far behind":   {0, cluster.Peacock, func(s *solo) { s.commitEmpty(2*soloWindow + 1); suspected(s); s.says[1] = committedTo(0) }, atOnce},
		"the other is a bit behind": {0, cluster.Peacock, func(s *solo) { s.commitEmpty(2 * soloWindow); suspected(s); s.says[1] = committedTo(0) }, afterARival},
		"the other is far ahead":    {1, cluster.Peacock, func(s *solo) { suspected(s); s.says[0] = committedTo(2*soloWindow + 1) }, afterARival},
		"the other is a bit ahead":  {1, cluster.Peacock, func(s *solo) { suspected(s); s.says[0] = committedTo(2 * soloWindow) }, atOnce},
		"the suspect is far ahead":  {1, cluster.Lion, func(s *solo) { suspected(s); s.says[0] = committedTo(2*soloWindow + 1) }, atOnce},
		"its own executor is slow":  {1, cluster.Peacock, func(s *solo) { s.slowExecutor(); suspected(s) }, afterARival},
		"both are slow":             {1, cluster.Peacock, func(s *solo) { s.slowExecutor(); suspected(s); s.says[0] = leaving }, atOnce},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, tc.self, tc.mode)
			tc.cause(s)
			s.expectAfter(tc.want, func() bool { return s.core.leading != nil })
		})
	}
}

func committedTo(n wire.Slot) func(*wire.Heartbeat) {
	return func(m *wire.Heartbeat) { m.Committed = n }
}

func (s *solo) hangUp(r wire.Replica) {
	s.alive = s.alive.Without(r)
	s.core.LinkDown(r)
	s.settle()
}

func (s *solo) slowExecutor() {
	s.executorHangs = true
	s.commitEmpty(1)
	s.wait(100 * milli)
}

func TestWhenAReplicaSuspects(t *testing.T) {
	timeout := between{900 * milli, 1125 * milli}
	for name, tc := range map[string]struct {
		self  wire.Replica
		mode  cluster.Mode
		cause func(*solo)
		want  between
	}{
		"all is well":                {3, cluster.Lion, func(*solo) {}, notAtAll},
		"the primary is silent":      {3, cluster.Lion, func(s *solo) { s.alive = s.alive.Without(0) }, timeout},
		"it hangs up":                {3, cluster.Lion, func(s *solo) { s.hangUp(0) }, between{}},
		"a backup hangs up":          {3, cluster.Lion, func(s *solo) { s.hangUp(1) }, notAtAll},
		"it suspects itself":         {3, cluster.Lion, func(s *solo) { s.says[0] = suspecting }, atOnce},
		"it did so in the last view": {3, cluster.Lion, func(s *solo) { s.says[0] = func(m *wire.Heartbeat) { m.Suspect, m.Promised = true, -1 } }, notAtAll},
		"only others suspect it":     {3, cluster.Lion, func(s *solo) { s.allSay(wire.SetOf(1, 2, 4, 5), suspecting) }, notAtAll},
		"it is caught":               {3, cluster.Peacock, func(s *solo) { s.core.Malformed(2); s.settle() }, between{}},
		"a request waits":            {1, cluster.Lion, func(s *solo) { s.submit(s.write(0)) }, timeout},
		"a proposal waits":           {3, cluster.Lion, func(s *solo) { s.hear(s.prepare(1, s.write(0).Encoded), 0) }, timeout},
		"a large one waits":          {3, cluster.Lion, func(s *solo) { s.hear(s.prepare(1, s.write(50<<10).Encoded), 0) }, between{1900 * milli, 2100 * milli}},
		"a liar's large one waits":   {3, cluster.Peacock, func(s *solo) { s.hear(s.prepare(1, s.write(50<<10).Encoded), 2) }, timeout},
		"its own proposal waits":     {0, cluster.Lion, func(s *solo) { s.submit(s.write(0)) }, timeout},
		"its own read waits":         {0, cluster.Lion, func(s *solo) { s.core.Read() }, timeout},
		"it has restarted":           {0, cluster.Lion, func(s *solo) { s.alive = wire.Set{}; s.restart() }, between{}},
		"no view follows a start":    {3, cluster.Lion, func(s *solo) { s.hear(s.relayedStart(), 0) }, timeout},
		"the leader hangs up":        {3, cluster.Lion, func(s *solo) { s.hear(s.relayedStart(), 0); s.hangUp(0) }, between{}},
		"a large frame is arriving": {3, cluster.Lion, func(s *solo) {
			s.alive = s.alive.Without(0)
			s.wait(900 * milli)
			s.core.Arriving(0, true, 1<<10)
		}, timeout},
		"a liar answers a fetch slowly": {3, cluster.Peacock, func(s *solo) {
			s.alive = s.alive.Without(2)
			s.wait(900 * milli)
			s.core.Arriving(2, true, 1<<10)
		}, between{0, 150 * milli}},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, tc.self, tc.mode)
			tc.cause(s)
			s.expectAfter(tc.want, func() bool { return s.core.Status().Suspects })
		})
	}
}

func TestFailedViewsDoubleTheTimeoutUntilOneHasBeenCalm(t *testing.T) {
	for calm, want := range map[time.Duration]between{0: {1900 * milli, 2125 * milli}, 3 * time.Second: {900 * milli, 1125 * milli}} {
		s := soloIn(t, 3, cluster.Lion)
		s.hear(&wire.StartViewChange{View: 2}, 0)
		s.hear(&wire.StartViewChange{View: 4}, 0)
		s.hear(s.newView(6, cluster.Lion), 0)
		s.wait(calm)
		s.alive = s.alive.Without(0)
		s.expectAfter(want, func() bool { return s.core.Status().Suspects })
	}
}

func TestWhenAReplicaWouldRatherNotLead(t *testing.T) {
	for name, tc := range map[string]struct {
		self  wire.Replica
		cause func(*solo)
		want  between
	}{
		"a backup is well":       {1, func(*solo) {}, notAtAll},
		"its executor hangs":     {1, func(s *solo) { s.executorHangs = true; s.commitEmpty(1) }, atOnce},
		"its disk hangs":         {1, func(s *solo) { s.diskHangs = true; s.hear(s.prepare(1, s.write(0).Encoded), 0) }, atOnce},
		"it replays a long log":  {1, func(s *solo) { s.commitEmpty(1); s.executorHangs = true; s.restart() }, atOnce},
		"it is behind":           {1, func(s *solo) { s.hear(&wire.MarkProof{Mark: s.markAt(2 * soloMarkInterval)}, 2) }, atOnce},
		"it is one mark behind":  {1, func(s *solo) { s.hear(&wire.MarkProof{Mark: s.markAt(soloMarkInterval)}, 2) }, notAtAll},
		"a public one is slow":   {2, (*solo).slowExecutor, notAtAll},
		"a public one stops":     {2, func(s *solo) { s.core.Leave() }, between{}},
		"the primary is slow":    {0, (*solo).slowPrimary, between{2800 * milli, 3100 * milli}},
		"so is the other":        {0, func(s *solo) { s.says[1] = leaving; s.slowPrimary() }, notAtAll},
		"the other has not come": {0, func(s *solo) { s.says[1] = func(m *wire.Heartbeat) { m.Joined = false }; s.slowPrimary() }, notAtAll},
		"the other was just slow": {0, func(s *solo) {
			s.says[1] = leaving
			s.slowPrimary()
			s.wait(time.Second)
			s.says[1] = nil
		}, between{2900 * milli, 3100 * milli}},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, tc.self, cluster.Lion)
			tc.cause(s)
			s.expectAfter(tc.want, func() bool {
				beats, _ := sentOf[*wire.Heartbeat](s)
				return len(beats) > 0 && beats[len(beats)-1].Leaving
			})
		})
	}
}

// slowPrimary commits a write that is never executed, some time ago.
func (s *solo) slowPrimary() {
	s.executorHangs = true
	write := s.write(0)
	s.submit(write)
	s.hear(&wire.Accept{DigestRange: commitOf(1, wire.Hash(write.Encoded)).DigestRange}, 1, 2, 3)
	s.wait(100 * milli)
}

func TestWhoBecomesPeacocksPrimary(t *testing.T) {
	all := wire.Range(0, 6)
	for name, tc := range map[string]struct {
		cause     func(*solo)
		answering wire.Set
		want      wire.Replica
	}{
		"the next in turn":         {func(*solo) {}, all, 3},
		"not a proven liar":        {func(s *solo) { s.core.Malformed(3) }, all, 4},
		"not one that is leaving":  {func(s *solo) { s.says[3] = leaving }, all, 4},
		"not one that is behind":   {func(s *solo) { s.commitEmpty(2*soloWindow + 1); s.says[3] = committedTo(0) }, all, 4},
		"one that is a bit behind": {func(s *solo) { s.commitEmpty(2 * soloWindow); s.says[3] = committedTo(0) }, all, 3},
		"not one that is late":     {func(*solo) {}, all.Without(3), 4},
		"a late one before a liar": {func(s *solo) { s.allSay(wire.SetOf(2, 3, 4), leaving) }, all.Without(5), 5},
		"nobody who has not joined": {func(s *solo) {
			s.allSay(wire.SetOf(2, 3, 4), leaving)
			s.says[5] = func(m *wire.Heartbeat) { m.Joined = false }
		}, all.Without(5), 3},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, 1, cluster.Dog)
			tc.cause(s)
			s.heartbeats()
			s.must(s.core.Switch(cluster.Peacock, false))
			s.settle()
			if s.answerViewChange(tc.answering); s.core.view.View != 1 || s.core.view.Primary != tc.want {
				t.Errorf("view %d is under replica %d", s.core.view.View, s.core.view.Primary)
			}
		})
	}
}

func TestWhenASwitchIsRefused(t *testing.T) {
	behind := func(s *solo) { s.hear(&wire.MarkProof{Mark: s.markAt(2 * soloMarkInterval)}, 2) }
	for name, tc := range map[string]struct {
		cause func(*solo)
		want  error
	}{
		"all is well":           {func(*solo) {}, nil},
		"too few are in reach":  {func(s *solo) { s.hangUp(2); s.hangUp(3) }, ErrNoQuorum},
		"it is behind":          {behind, ErrLagging},
		"nobody else could act": {func(s *solo) { behind(s); s.hangUp(0) }, nil},
		"it has stopped":        {(*solo).fork, ErrForked},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, 1, cluster.Peacock)
			tc.cause(s)
			if err := s.core.Switch(cluster.Dog, false); !errors.Is(err, tc.want) || (s.core.leading == nil) != (err != nil) {
				t.Errorf("got %v, and the promise is of view %d", err, s.core.promise.View)
			}
		})
	}
	if soloIn(t, 2, cluster.Lion).core.Switch(cluster.Dog, false) == nil {
		t.Error("a public replica switches")
	}
}

// fork has a private replica contradict the log.
func (s *solo) fork() {
	s.commitEmpty(1)
	s.hear(commitOf(s.core.committed(), wire.Hash([]byte("another"))), s.privatePeer())
}

func TestAutoNeedsAClusterThatCanRunEveryMode(t *testing.T) {
	for _, lionOnly := range []bool{false, true} {
		s := soloIn(t, 1, cluster.Lion, func(c *Config) { c.Membership.LionOnly = lionOnly })
		if err := s.core.Switch(cluster.Lion, true); (err != nil) != lionOnly {
			t.Errorf("Lion only is %t, and auto gives: %v", lionOnly, err)
		}
	}
}

func TestAPublicReplicaNeverAppliesTheModePolicy(t *testing.T) {
	s := soloIn(t, 3, cluster.Peacock)
	view := s.newView(2, cluster.Peacock)
	view.Policy.Auto = true
	s.hear(view, 0)
	s.hangUp(0)
	s.hangUp(1)
	if s.wait(12 * time.Second); s.core.promise.View != 2 {
		t.Errorf("it has promised view %d", s.core.promise.View)
	}
}
