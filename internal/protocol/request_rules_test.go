package protocol

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func sealed(c *Config) { c.Membership.Sealed = true }

func TestWhoMayMakeWhichRequest(t *testing.T) {
	const private, public, stranger = 0, 2, 50
	everybody := []int{private, public, stranger, soloClient, soloOperator}
	for name, tc := range map[string]struct {
		kind    wire.RequestKind
		cluster func(*Config)
		want    []int
	}{
		"a write":                    {wire.RequestApply, inFormat2, []int{private, soloClient, soloOperator}},
		"a write, in a sealed one":   {wire.RequestApply, sealed, nil},
		"ciphertext":                 {wire.RequestSealed, sealed, []int{private}},
		"ciphertext, in an open one": {wire.RequestSealed, inFormat2, nil},
		"a barrier":                  {wire.RequestBarrier, inFormat2, []int{private}},
		"a stamp":                    {wire.RequestStamp, inFormat2, []int{private}},
		"a stamp, in format 1":       {wire.RequestStamp, sealed, nil},
		"an order":                   {wire.RequestReconfigure, inFormat2, []int{soloOperator}},
	} {
		s := soloIn(t, 1, cluster.Lion, tc.cluster)
		var body []byte
		if tc.kind == wire.RequestReconfigure {
			body = s.successor().Encode()
			if err := s.core.Submit(s.request(soloOperator, tc.kind, s.core.members.Encode())); !errors.Is(err, ErrRejected) {
				t.Errorf("an order that repeats the epoch: %v", err)
			}
		}
		got := slices.DeleteFunc(slices.Clone(everybody), func(key int) bool { return s.core.Submit(s.request(key, tc.kind, body)) != nil })
		if !slices.Equal(got, tc.want) {
			t.Errorf("%s is taken from keys %v, want %v", name, got, tc.want)
		}
	}
}

func TestWhoKeepsAPublicReplicasRequest(t *testing.T) {
	for mode, want := range map[cluster.Mode][]wire.Replica{cluster.Lion: {0, 1}, cluster.Dog: {0, 1}, cluster.Peacock: {2}} {
		for self := range wire.Replica(4) {
			s := soloIn(t, self, mode)
			s.hear(&wire.Forward{Request: s.write(0).Encoded}, 5)
			s.hear(&wire.Forward{Request: s.write(0).Encoded}, s.privatePeer())
			if waiting := s.core.Status().Waiting; waiting == 0 || (waiting == 2) != slices.Contains(want, self) {
				t.Errorf("in %v, replica %d keeps %d of a public and a private replica's requests", mode, self, waiting)
			}
		}
	}
}

func TestRequestsKeepToTheirQuotas(t *testing.T) {
	quotas := func(c *Config) { c.Limits.Clients.Requests, c.Limits.Peer.Requests = 5, 2 }
	s := soloIn(t, 1, cluster.Lion, quotas)
	first := s.write(0)
	s.submit(first)
	for range 4 {
		s.submit(first)
		s.submit(s.write(0))
	}
	if err := s.core.Submit(s.write(0)); !errors.Is(err, ErrFull) || s.core.Submit(first) != nil || s.sentTo(0) != "2 Forward" {
		t.Errorf("a sixth request gives %v, and the primary is sent %q", err, s.sentTo(0))
	}
	s = soloIn(t, 0, cluster.Lion, quotas)
	for range 10 {
		m := &wire.Forward{Request: s.write(0).Encoded}
		s.hear(m, 1, 1)
	}
	if used := s.core.pool.Used(1).Requests; used != 4 || s.core.Status().Waiting != 4 {
		t.Errorf("%d of a peer's requests are kept", used)
	}
}

func TestWhereAnOverdueRequestGoes(t *testing.T) {
	unreachable := func(m *wire.Heartbeat) { m.Hears = wire.Set{} }
	for name, tc := range map[string]struct {
		self, source wire.Replica
		mode         cluster.Mode
		primarySays  func(*wire.Heartbeat)
		want         wire.Set
	}{
		"a trusted primary is in reach":  {1, 1, cluster.Lion, nil, wire.SetOf(0)},
		"it has yet to read the first":   {1, 1, cluster.Lion, func(m *wire.Heartbeat) { m.Echo = time.Second }, wire.Set{}},
		"it is out of reach":             {1, 1, cluster.Lion, unreachable, wire.SetOf(0, 2, 3, 4, 5)},
		"a public replica's own":         {3, 3, cluster.Lion, unreachable, wire.SetOf(0, 1)},
		"one that is only passed on":     {1, 3, cluster.Lion, unreachable, wire.SetOf(0)},
		"by a public replica":            {3, 1, cluster.Lion, unreachable, wire.SetOf(0)},
		"Peacock, a private one's own":   {1, 1, cluster.Peacock, nil, wire.SetOf(0, 2, 3, 4, 5)},
		"Peacock, the other private's":   {1, 0, cluster.Peacock, nil, soloPublics},
		"Peacock, a public one's own":    {3, 3, cluster.Peacock, nil, wire.SetOf(2)},
		"Peacock, passed on by a public": {3, 0, cluster.Peacock, nil, wire.SetOf(2)},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, tc.self, tc.mode)
			if s.says[s.core.view.Primary] = tc.primarySays; tc.source == tc.self {
				s.submit(s.write(0))
			} else {
				s.hear(&wire.Forward{Request: s.write(0).Encoded}, tc.source)
			}
			s.wait(200 * milli)
			if first, to := sentOf[*wire.Forward](s); len(first) != 1 || to != wire.SetOf(s.core.view.Primary) {
				t.Fatalf("at first it goes %d times, to %b", len(first), to[0])
			}
			s.sent = nil
			s.wait(250 * milli)
			if again, to := sentOf[*wire.Forward](s); len(again) > 1 || to != tc.want {
				t.Errorf("it goes %d more times, to %b", len(again), to[0])
			}
		})
	}
}

// released returns the last ticket of the reads that may be answered.
func (s *solo) released() (ticket uint64) {
	for _, task := range s.tasks {
		if read, ok := task.(Read); ok {
			ticket = read.Through
		}
	}
	return ticket
}

func TestWhichIndexServesABackupsRead(t *testing.T) {
	for name, tc := range map[string]struct {
		from wire.Replica
		edit func(*wire.ReadIndex)
		want uint64
	}{
		"the primary's":          {0, func(*wire.ReadIndex) {}, 1},
		"a public replica's":     {2, func(*wire.ReadIndex) {}, 0},
		"of another view":        {0, func(m *wire.ReadIndex) { m.View++ }, 0},
		"for an earlier run":     {0, func(m *wire.ReadIndex) { m.Ticket.Boot[1]-- }, 0},
		"for reads yet to come":  {0, func(m *wire.ReadIndex) { m.Ticket.Number = 3 }, 0},
		"past the committed log": {0, func(m *wire.ReadIndex) { m.Index++ }, 0},
	} {
		s := soloIn(t, 1, cluster.Lion)
		for range 2 {
			s.core.Read()
			s.settle()
		}
		asks, _ := sentOf[*wire.ReadAsk](s)
		if len(asks) != 1 {
			t.Fatalf("%d questions are under way", len(asks))
		}
		answer := &wire.ReadIndex{Ticket: asks[0].Ticket}
		tc.edit(answer)
		if s.hear(answer, tc.from); s.released() != tc.want {
			t.Errorf("%s: reads up to %d are served", name, s.released())
		}
	}
}

func TestReadsThatWaitForTheLogTakeBoundedRoom(t *testing.T) {
	s := soloIn(t, 1, cluster.Lion)
	for i := range maxIndexed + 1 {
		index := wire.Slot(1)
		if i == maxIndexed-1 {
			index = 2
		}
		s.hear(&wire.ReadIndex{Ticket: wire.Ticket{Boot: s.config.Boot, Number: s.core.Read()}, Index: index}, 0)
	}
	groups := s.core.Footprint().ReadGroups
	if s.commitEmpty(1); groups != maxIndexed || s.released() != maxIndexed-1 {
		t.Errorf("there were %d groups, and slot 1 serves reads up to %d", groups, s.released())
	}
	if s.commitEmpty(1); s.released() != maxIndexed+1 {
		t.Errorf("slot 2 serves reads up to %d", s.released())
	}
}

func TestWhomThePrimaryAsksToConfirmItsView(t *testing.T) {
	s := soloIn(t, 0, cluster.Lion)
	read := func(want wire.Set) wire.ReadRound {
		t.Helper()
		s.sent = nil
		s.core.Read()
		s.settle()
		questions, to := sentOf[*wire.Confirm](s)
		if len(questions) != 1 || to != want {
			t.Fatalf("read %d: %d questions go to %b", s.core.reads.arrived, len(questions), to[0])
		}
		return questions[0].ReadRound
	}
	s.hear(&wire.ReadAsk{}, 2)
	first := read(wire.SetOf(1))
	s.hear(&wire.Confirmed{ReadRound: first}, 1)

	// The other private replica is late, so the voters are asked too, until it is the first again.
	second := read(wire.SetOf(1))
	s.wait(25 * milli)
	s.hear(&wire.Confirmed{ReadRound: first}, 1)
	if s.hear(&wire.Confirmed{ReadRound: second}, 2, 3); s.released() != 1 || s.sentTo(4) != "1 Confirm" {
		t.Fatalf("reads up to %d are served, and replica 4 is sent %q", s.released(), s.sentTo(4))
	}
	if s.wait(100 * milli); s.sentTo(4) != "2 Confirm" || s.sentTo(3) != "1 Confirm" {
		t.Fatalf("a silent voter is sent %q, and one that has confirmed %q", s.sentTo(4), s.sentTo(3))
	}
	s.hear(&wire.Confirmed{ReadRound: second}, 4)
	s.hear(&wire.Confirmed{ReadRound: read(s.alive)}, 1)
	s.hear(&wire.Confirmed{ReadRound: read(wire.SetOf(1))}, 1)
	s.hangUp(1)
	if read(wire.Range(1, 6)); s.released() != 4 || hasSent[*wire.ReadIndex](s)() {
		t.Errorf("reads up to %d are served", s.released())
	}
}

func TestATickDoesNotCutThePrivateReplicasTimeShort(t *testing.T) {
	s := soloIn(t, 0, cluster.Lion)
	s.core.Tick(s.clock + 10*milli)
	s.core.Read()
	s.settle()
	if s.core.Tick(s.clock + 15*milli); s.sentTo(4) != "" {
		t.Errorf("5 ms into a round, a public replica is sent %q", s.sentTo(4))
	}
}

func TestAnIndexOfTheLastViewHoldsUpNoRead(t *testing.T) {
	s := soloIn(t, 1, cluster.Lion)
	ticket := wire.Ticket{Boot: s.config.Boot, Number: s.core.Read()}
	s.hear(&wire.ReadIndex{Ticket: ticket, Index: 5}, 0)
	s.hear(s.newView(2, cluster.Lion), 0)
	if s.hear(&wire.ReadIndex{Ticket: ticket, View: 2}, 0); s.released() != 1 {
		t.Error("the read waits for a slot that may never be filled")
	}
}

func TestOnlyItsLeadersQuestionConfirmsAView(t *testing.T) {
	s := soloIn(t, 3, cluster.Lion)
	s.hear(&wire.Confirm{}, 1, 2)
	s.hear(&wire.Confirm{ReadRound: wire.ReadRound{View: 2}}, 0)
	if s.hear(&wire.Confirm{}, 0); s.sentTo(0) != "1 Confirmed" {
		t.Errorf("the primary is sent %q", s.sentTo(0))
	}
}

func TestHowOftenAReplicaOrdersAStamp(t *testing.T) {
	now := time.Unix(1000, 0)
	for name, tc := range map[string]struct {
		self       wire.Replica
		mode       cluster.Mode
		format     cluster.Format
		wall, wake time.Time
		commits    bool
		want       uint64 // in 900 ms
	}{
		"nobody waits":               {0, cluster.Lion, cluster.Format2, now, time.Time{}, true, 0},
		"it is too early to wake":    {0, cluster.Lion, cluster.Format2, now, now.Add(1), true, 0},
		"it is time":                 {0, cluster.Lion, cluster.Format2, now, now, true, 36},
		"the last has not committed": {0, cluster.Lion, cluster.Format2, now, now, false, 1},
		"that is the primary's job":  {1, cluster.Lion, cluster.Format2, now, now, true, 0},
		"under a public primary":     {1, cluster.Peacock, cluster.Format2, now, time.Time{}, true, 4},
		"and it is time to wake":     {1, cluster.Peacock, cluster.Format2, now, now, true, 36},
		"a public replica":           {3, cluster.Peacock, cluster.Format2, now, now, true, 0},
		"format 1":                   {1, cluster.Peacock, cluster.Format1, now, now, true, 0},
		"nothing reads the time":     {1, cluster.Peacock, cluster.Format2, time.Time{}, time.Time{}, true, 0},
	} {
		s := soloIn(t, tc.self, tc.mode, func(c *Config) { c.Membership.Format = tc.format })
		s.core.SetTime(tc.wall, tc.wake)
		s.until(900*milli, func() bool {
			if tc.commits {
				s.core.pool.Remove(s.core.stampID(s.core.stamps.ordered))
			}
			return false
		})
		if got := s.core.stamps.ordered; got != tc.want {
			t.Errorf("%s: %d stamps, want %d", name, got, tc.want)
		}
	}
}

func TestALateIndexHoldsUpNoLaterRead(t *testing.T) {
	s := soloIn(t, 1, cluster.Lion)
	first := wire.Ticket{Boot: s.config.Boot, Number: s.core.Read()}
	s.hear(&wire.ReadIndex{Ticket: wire.Ticket{Boot: first.Boot, Number: s.core.Read()}}, 0)
	s.hear(&wire.ReadIndex{Ticket: first}, 0)
	s.core.Read()
	if s.settle(); s.sentTo(0) != "1 ReadAsk" {
		t.Errorf("the primary is sent %q", s.sentTo(0))
	}
}
