package protocol

import (
	"fmt"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func (s *solo) acceptAll(m *wire.Prepare, by ...wire.Replica) {
	s.hear(&wire.Accept{View: m.View, DigestRange: commitOf(m.Slot, m.Digest).DigestRange}, by...)
}

// propose has the primary take a write, and returns its proposal.
func (s *solo) propose(bytes int) *wire.Prepare {
	s.t.Helper()
	s.sent = nil
	s.submit(s.write(bytes))
	proposals, _ := sentOf[*wire.Prepare](s)
	if len(proposals) == 0 {
		s.t.Fatal("nothing is proposed")
	}
	return proposals[0]
}

func TestVotesOfOneSyncGoInAMessageForEachRange(t *testing.T) {
	s := soloIn(t, 3, cluster.Lion)
	for _, n := range []wire.Slot{5, 1, 2, 4, 7, soloWindow + 1} {
		s.receive(s.prepare(n, s.write(0).Encoded), 0)
	}
	s.settle()
	votes, to := sentOf[*wire.Accept](s)
	var got []string
	for _, m := range votes {
		got = append(got, fmt.Sprint(m.First, "+", len(m.Digests)))
	}
	if !slices.Equal(got, []string{"1+2", "4+2", "7+1"}) || to != wire.SetOf(0) {
		t.Errorf("the votes are %v, to %b", got, to[0])
	}
}

func TestWhichProposalsAreVotedFor(t *testing.T) {
	for name, tc := range map[string]struct {
		from   wire.Replica
		before func(*solo)
		edit   func(*wire.Prepare)
		want   string
	}{
		"the primary's":       {0, func(*solo) {}, func(*wire.Prepare) {}, "1 Accept"},
		"the other private's": {1, func(*solo) {}, func(*wire.Prepare) {}, ""},
		"of a later view":     {0, func(*solo) {}, func(m *wire.Prepare) { m.View = 2 }, ""},
		"of a view it left":   {0, func(s *solo) { s.hear(s.relayedStart(), 0) }, func(*wire.Prepare) {}, ""},
		"without its batch":   {0, func(*solo) {}, func(m *wire.Prepare) { m.Batch = nil }, ""},
		"a second for a slot": {0, func(s *solo) { s.hear(&wire.Prepare{Offer: s.prepare(1, []byte("x")).Offer}, 0) }, func(*wire.Prepare) {}, ""},
		"below its mark":      {0, func(s *solo) { s.checkpoint(1) }, func(*wire.Prepare) {}, ""},
	} {
		s := soloIn(t, 3, cluster.Lion)
		tc.before(s)
		m := s.prepare(1, s.write(0).Encoded)
		tc.edit(m)
		s.sent = nil
		if s.hear(m, tc.from); s.sentTo(0) != tc.want {
			t.Errorf("%s: the primary is sent %q", name, s.sentTo(0))
		}
	}
}

func TestLionsPublicReplicasHearOfACommitOnceAndWithinATick(t *testing.T) {
	s := soloIn(t, 0, cluster.Lion)
	m := s.propose(0)
	if s.acceptAll(m, 1, 2, 3); s.sentTo(1) != "1 Prepare, 1 Commit" || s.sentTo(4) != "1 Prepare" {
		t.Errorf("at once, a private replica is sent %q, and a public one %q", s.sentTo(1), s.sentTo(4))
	}
	if s.wait(50 * milli); s.sentTo(1) != "1 Prepare, 1 Commit" || s.sentTo(4) != s.sentTo(1) {
		t.Errorf("in the end, a private replica is sent %q, and a public one %q", s.sentTo(1), s.sentTo(4))
	}
}

func TestAViewOfLionHasNoProxies(t *testing.T) {
	if proxies := soloIn(t, 0, cluster.Lion).core.view.Proxies; !proxies.Empty() {
		t.Errorf("they are %b", proxies[0])
	}
}

func TestAPeerThatIsFarBehindIsSentNoBatchAndNoNews(t *testing.T) {
	s := soloIn(t, 0, cluster.Lion)
	for s.core.committed() < 2*soloWindow {
		s.acceptAll(s.propose(0), 1, 2, 3)
	}
	s.says[5] = func(m *wire.Heartbeat) { m.Committed, m.Mark = 0, 0 }
	s.wait(300 * milli)
	s.acceptAll(s.propose(0), 1, 2, 3)
	s.wait(25 * milli)
	for _, sent := range s.sent {
		if m, ok := sent.message.(*wire.Prepare); ok && sent.to.Has(5) == (len(m.Batch) > 0) {
			t.Errorf("a batch of %d bytes goes to %b", len(m.Batch), sent.to[0])
		}
	}
	if s.sentTo(5) != "1 Prepare" {
		t.Errorf("it is sent %q", s.sentTo(5))
	}
}

func TestWhatIsCommittedTeachesThePrimaryItsLink(t *testing.T) {
	s := soloIn(t, 0, cluster.Lion)
	limit, guess := s.core.proposer.flow.Bytes(), s.core.catchUp.scheduler.BatchBytes()
	if s.acceptAll(s.propose(limit), 1, 2, 3); s.core.proposer.flow.Bytes() <= limit || s.core.proposer.flightBytes != 0 {
		t.Errorf("the limit is %d bytes, and %d are in flight", s.core.proposer.flow.Bytes(), s.core.proposer.flightBytes)
	}
	if s.core.catchUp.scheduler.BatchBytes() <= guess {
		t.Error("a batch that it has to fetch is still expected to be small")
	}
}

// verifications counts the signatures that a replica checks.
type verifications struct {
	wire.Keys
	count int
}

func (v *verifications) Verify(key cluster.PublicKey, message []byte, signature wire.Signature) bool {
	v.count++
	return v.Keys.Verify(key, message, signature)
}

// With m = 2 there are seven proxies, and a certificate takes three endorsements beside the offer and its own.
func TestEndorsementsAreVerifiedOnlyWhenTheyCouldMakeACertificate(t *testing.T) {
	keys := new(verifications)
	s := soloIn(t, 3, cluster.Peacock, func(c *Config) {
		keys.Keys, c.Keys = c.Keys, keys
		c.Membership.Byzantine = 2
		for i := 6; i < 9; i++ {
			c.Membership.Replicas = append(c.Membership.Replicas, cluster.Replica{ID: i, Trust: cluster.Public, Key: testKeys(i).Public()})
		}
	})
	m := s.prepare(1, s.write(0).Encoded)
	s.hear(m, 2)
	keys.count = 0
	for _, step := range []struct {
		from, signer, verified int
		certified              bool
	}{{4, 5, 0, false}, {5, 5, 0, false}, {5, 5, 0, false}, {6, 6, 1, false}, {7, 7, 4, true}, {8, 8, 4, true}} {
		s.hear(s.endorsement(step.signer, m.Offer), wire.Replica(step.from))
		if certified := hasSent[*wire.Accept](s)(); keys.count != step.verified || certified != step.certified {
			t.Fatalf("after %+v, %d are verified, and certified is %t", step, keys.count, certified)
		}
	}
}

func TestAProxyThatThePrimaryLeavesOutFetchesWhatOthersEndorse(t *testing.T) {
	s := soloIn(t, 3, cluster.Peacock)
	m := s.prepare(1, s.write(0).Encoded)
	s.hear(s.endorsement(4, m.Offer), 4)
	s.answerFetches(200*milli, func(wire.Replica, wire.Item) []byte { return m.Batch })
	if v := s.core.voting(1); !v.accepted {
		t.Errorf("the vote stands at %+v", v)
	}
}

func TestACopyThatWasLongOnItsWayIsNotOrderedAgain(t *testing.T) {
	for name, tc := range map[string]struct {
		bytes  int
		sender wire.Slot // its log
		again  bool
	}{
		"a large one":               {4 << 10, 0, false},
		"a small one costs little":  {100, 0, true},
		"its sender saw the commit": {4 << 10, 1, true},
	} {
		s := soloIn(t, 2, cluster.Peacock)
		m := s.propose(tc.bytes)
		s.hear(commitOf(1, m.Digest), 0)
		s.says[1] = committedTo(tc.sender)
		s.heartbeats()
		if s.hear(&wire.Forward{Request: m.Batch}, 1); (s.core.Status().Waiting > 0) != tc.again {
			t.Errorf("%s: ordered again is %t", name, !tc.again)
		}
	}
}

func TestProxiesSlowDownForAPrivateReplicaThatIsFarBehind(t *testing.T) {
	const lag = throttleWindows*soloWindow + 1
	for name, tc := range map[string]struct {
		behind  wire.Replica
		lag     wire.Slot
		then    func(*solo)
		slowsTo int
	}{
		"a private one":      {0, lag, func(*solo) {}, 1},
		"not so far":         {0, lag - 1, func(*solo) {}, 4},
		"a public one":       {5, lag, func(*solo) {}, 4},
		"it has gone":        {0, lag, func(s *solo) { s.hangUp(0) }, 4},
		"it is on its way":   {0, lag, func(s *solo) { s.lagsBy(0, soloMarkInterval+1) }, 1},
		"it has come closer": {0, lag, func(s *solo) { s.lagsBy(0, soloMarkInterval) }, 4},
	} {
		s := soloIn(t, 3, cluster.Peacock)
		s.checkpoint(2 * lag)
		for range 20 { // until the round trip is measured
			s.lagsBy(tc.behind, tc.lag)
		}
		tc.then(s)
		s.sent = nil
		for n := range wire.Slot(4) {
			s.hear(s.prepare(2*lag+1+n, s.write(0).Encoded), 2)
		}
		first, _ := sentOf[*wire.Endorse](s)
		s.alive = wire.Set{}
		s.wait(125 * milli)
		if all, _ := sentOf[*wire.Endorse](s); len(first) != tc.slowsTo || len(all) != 4 {
			t.Errorf("%s: %d slots are endorsed at once, and %d soon after", name, len(first), len(all))
		}
	}
}

// lagsBy has a distant peer say how far behind it is.
func (s *solo) lagsBy(r wire.Replica, slots wire.Slot) {
	s.says[r] = func(m *wire.Heartbeat) { m.Committed, m.Echo = m.Committed-slots, m.Clock-100*milli }
	s.heartbeats()
}

func TestAProposalPastTheWindowIsVotedForOnceTheMarkMoves(t *testing.T) {
	s := soloIn(t, 3, cluster.Lion)
	s.commitEmpty(soloMarkInterval)
	if s.hear(s.prepare(soloWindow+1, s.write(0).Encoded), 0); hasSent[*wire.Accept](s)() {
		t.Fatal("it votes past its window")
	}
	if s.hear(&wire.MarkProof{Mark: s.markAt(soloMarkInterval)}, 2); !hasSent[*wire.Accept](s)() {
		t.Error("the vote waits for a repair")
	}
}

// Below the first free slot an offer counts as the trusted leader's.
func TestAPublicPrimaryCannotProposeForASettledSlot(t *testing.T) {
	s := soloIn(t, 3, cluster.Peacock)
	view := s.newView(2, cluster.Peacock)
	view.Mark = s.markAt(4)
	view.Base, view.FirstFree = view.Mark.Point, 5
	s.hear(view, 0)
	m := s.prepare(1, s.write(0).Encoded)
	m.Signature = s.signer(2).Sign(wire.Endorsement(m.Proposal))
	if s.hear(m, 2); hasSent[*wire.Accept](s)() {
		t.Error("it is voted for")
	}
}

func TestAThrottledPrimaryPaysForASlotOnce(t *testing.T) {
	const lag = throttleWindows*soloWindow + 1
	s := soloIn(t, 2, cluster.Peacock)
	s.checkpoint(lag)
	s.core.proposer.next = lag + 1
	s.lagsBy(0, lag)
	if m := s.propose(0); s.core.slotSpacing() == 0 || !s.core.voting(m.Slot).endorsing.recorded {
		t.Errorf("with slots %v apart, its own proposal waits", s.core.slotSpacing())
	}
}

// The executor takes the first too.
func TestTheFirstOrderInABatchEndsTheEpoch(t *testing.T) {
	s := newSolo(t, 1)
	first, second := s.successor().Encode(), s.without(5).Encode()
	orders := []wire.Request{{Kind: wire.RequestReconfigure, Body: first}, {Kind: wire.RequestReconfigure, Body: second}}
	if b := summarize(wire.Digest{}, 0, orders, s.core.members); !slices.Equal(b.next, first) {
		t.Error("the second does")
	}
}
