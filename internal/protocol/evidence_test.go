package protocol

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/proof"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestWhatIsHeldAgainstWhom(t *testing.T) {
	const liar, primary = 4, 2 // the primary in Peacock
	offers := func(s *solo) (first, second wire.Offer) {
		return s.prepare(1, []byte("a")).Offer, s.prepare(1, []byte("b")).Offer
	}
	accusation := func(edit func(s *solo, m *wire.Accuse)) func(*solo) {
		return func(s *solo) {
			m := new(wire.Accuse)
			m.First, m.Second = offers(s)
			edit(s, m)
			s.hear(m, liar)
		}
	}
	proposal := func(batch func(*solo) []byte, edit func(*wire.Prepare)) func(*solo) {
		return func(s *solo) {
			m := s.prepare(1, batch(s))
			edit(m)
			s.hear(m, primary)
		}
	}
	write, asIs := func(s *solo) []byte { return s.write(0).Encoded }, func(*wire.Prepare) {}
	unsigned := func(s *solo) []byte {
		return append(write(s)[:wire.RequestOverhead-64], slices.Repeat([]byte{1}, 64)...)
	}
	strangers := func(s *solo) []byte { return s.request(50, wire.RequestApply, nil).Encoded }
	forward := func(request func(*solo) []byte) func(*solo) {
		return func(s *solo) { s.hear(&wire.Forward{Request: request(s)}, liar) }
	}
	garbage := func(*solo) []byte { return []byte("garbage") }
	vote := func(s *solo, mark wire.Mark) {
		s.hear(&wire.MarkVote{Claim: mark.Claim, Signature: s.signer(liar).Sign(&mark.Claim)}, liar)
	}
	forged := func(mark wire.Mark) wire.Mark { mark.Signatures[0].Signature[0]++; return mark }

	for name, tc := range map[string]struct {
		self    wire.Replica
		mode    cluster.Mode
		act     func(*solo)
		culprit int
		want    Offence
	}{
		"a true proposal":       {3, cluster.Peacock, proposal(write, asIs), 0, 0},
		"an unsigned offer":     {3, cluster.Peacock, proposal(write, func(m *wire.Prepare) { m.Signature[0]++ }), primary, BadSignature},
		"another batch":         {3, cluster.Peacock, proposal(write, func(m *wire.Prepare) { m.Batch = []byte("x") }), primary, WrongHash},
		"a repeat without one":  {3, cluster.Peacock, proposal(write, func(m *wire.Prepare) { m.Batch = nil }), 0, 0},
		"a batch of garbage":    {3, cluster.Peacock, proposal(garbage, asIs), primary, BadRequest},
		"an invented request":   {3, cluster.Peacock, proposal(unsigned, asIs), primary, BadRequest},
		"a stranger's request":  {3, cluster.Peacock, proposal(strangers, asIs), primary, BadRequest},
		"a backup's proposal":   {3, cluster.Peacock, func(s *solo) { s.hear(s.prepare(1, garbage(s)), liar) }, 0, 0},
		"a known id, new bytes": {3, cluster.Peacock, func(s *solo) { s.submit(s.write(0)); s.requests--; proposal(unsigned, asIs)(s) }, primary, BadRequest},
		"two offers": {3, cluster.Peacock, func(s *solo) {
			first, second := offers(s)
			s.hear(&wire.Prepare{Offer: first}, primary)
			s.hear(s.endorsement(liar, second), liar)
		}, primary, Equivocation},

		"a true accusation":    {1, cluster.Peacock, accusation(func(*solo, *wire.Accuse) {}), primary, Equivocation},
		"one offer twice":      {1, cluster.Peacock, accusation(func(_ *solo, m *wire.Accuse) { m.Second = m.First }), liar, BadSignature},
		"offers of two slots":  {1, cluster.Peacock, accusation(func(s *solo, m *wire.Accuse) { m.Second = s.prepare(2, nil).Offer }), liar, BadSignature},
		"a false first offer":  {1, cluster.Peacock, accusation(func(_ *solo, m *wire.Accuse) { m.First.Signature[0]++ }), liar, BadSignature},
		"a false second offer": {1, cluster.Peacock, accusation(func(_ *solo, m *wire.Accuse) { m.Second.Signature[0]++ }), liar, BadSignature},
		"offers of two views": {1, cluster.Peacock, accusation(func(s *solo, m *wire.Accuse) {
			m.Second.View++
			m.Second.Signature = s.signer(primary).Sign(wire.Endorsement(m.Second.Proposal))
		}), liar, BadSignature},
		"of another view":      {1, cluster.Peacock, accusation(func(_ *solo, m *wire.Accuse) { m.First.View, m.Second.View = 1, 1 }), 0, 0},
		"of a private primary": {1, cluster.Lion, accusation(func(*solo, *wire.Accuse) {}), 0, 0},

		"a true request":         {0, cluster.Lion, forward(write), 0, 0},
		"garbage for a request":  {0, cluster.Lion, forward(garbage), liar, BadRequest},
		"a forged request":       {0, cluster.Lion, forward(unsigned), liar, BadRequest},
		"a request of no client": {0, cluster.Lion, forward(strangers), liar, BadRequest},
		"a vote for no proposal": {0, cluster.Lion, func(s *solo) { s.hear(&wire.Accept{DigestRange: commitOf(1, wire.NoOp).DigestRange}, liar) }, liar, FalseVote},
		"a vote for another": {0, cluster.Lion, func(s *solo) {
			s.submit(s.write(0))
			s.hear(&wire.Accept{DigestRange: commitOf(1, wire.NoOp).DigestRange}, liar)
		}, liar, FalseVote},
		"a vote that outruns the proposal": {3, cluster.Dog, func(s *solo) { s.hear(&wire.Accept{DigestRange: commitOf(1, wire.NoOp).DigestRange}, liar) }, 0, 0},

		"another log":           {1, cluster.Lion, func(s *solo) { s.commitEmpty(1); s.hear(commitOf(1, wire.Digest{1}), liar) }, liar, WrongHash},
		"a true mark":           {1, cluster.Lion, func(s *solo) { vote(s, s.markAt(4)) }, 0, 0},
		"a mark of another log": {1, cluster.Lion, func(s *solo) { s.commitEmpty(1); vote(s, s.markAt(1, func(c *wire.Claim) { c.Hash[0]++ })) }, liar, WrongHash},
		"another epoch's mark":  {1, cluster.Lion, func(s *solo) { s.hear(&wire.MarkVote{Claim: wire.Claim{Epoch: 2, Point: wire.Point{Slot: 4}}}, liar) }, 0, 0},
		"an unsigned mark":      {1, cluster.Lion, func(s *solo) { s.hear(&wire.MarkVote{Claim: s.markAt(4).Claim}, liar) }, liar, BadSignature},
		"a forged proof":        {1, cluster.Lion, func(s *solo) { s.hear(&wire.MarkProof{Mark: forged(s.markAt(4))}, liar) }, liar, BadSignature},
		"another epoch's proof": {1, cluster.Lion, func(s *solo) { s.hear(&wire.MarkProof{Mark: s.markAt(4, func(c *wire.Claim) { c.Epoch++ })}, liar) }, 0, 0},
		"a forged start":        {1, cluster.Lion, func(s *solo) { s.hear(&wire.StartViewChange{View: 2}, liar) }, liar, BadSignature},
		"a forged view":         {1, cluster.Lion, func(s *solo) { m := s.newView(2, cluster.Dog); m.Signature[0]++; s.hear(m, liar) }, liar, BadSignature},
		"a forged end":          {1, cluster.Lion, func(s *solo) { s.hear(&wire.EpochCertificate{Mark: proof.Genesis()}, liar) }, liar, BadSignature},
		"another epoch's end":   {1, cluster.Lion, func(s *solo) { s.hear(&wire.EpochCertificate{}, liar) }, 0, 0},
		"a forged view change": {1, cluster.Lion, func(s *solo) {
			s.must(s.core.Switch(cluster.Lion, false))
			s.hear(&wire.ViewChange{View: 1, Mark: forged(s.markAt(4))}, liar)
		}, liar, BadSignature},
		"a false page": {1, cluster.Lion, func(s *solo) {
			s.alive = wire.SetOf(0, liar)
			s.says[liar] = committedTo(8)
			s.hear(&wire.MarkProof{Mark: s.markAt(8)}, liar)
			s.answerFetches(300*milli, func(wire.Replica, wire.Item) []byte { return []byte("x") })
		}, liar, WrongHash},
		"garbage, twice":            {1, cluster.Lion, func(s *solo) { s.core.Malformed(liar); s.core.Malformed(liar) }, liar, Garbage},
		"a private replica's fault": {1, cluster.Lion, func(s *solo) { s.core.Malformed(0) }, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, tc.self, tc.mode)
			tc.act(s)
			status := s.core.Status()
			switch got := status.Evidence; {
			case status.Halted != nil:
				t.Error(status.Halted)
			case tc.want == 0 && len(got) == 0:
			case len(got) != 1 || got[0].Culprit.ID != tc.culprit || got[0].Offence != tc.want || !status.Peers[tc.culprit].Caught:
				t.Errorf("the evidence is %+v, want %v by replica %d", got, tc.want, tc.culprit)
			}
		})
	}
}

func TestEachCulpritAndOffenceIsKept(t *testing.T) {
	s := soloIn(t, 1, cluster.Lion)
	s.core.Malformed(3)
	s.core.Malformed(4)
	if s.hear(&wire.StartViewChange{View: 2}, 4); len(s.core.Status().Evidence) != 3 {
		t.Errorf("the evidence is %+v", s.core.Status().Evidence)
	}
}

func TestAReplicaThatHasStoppedDoesNothingMore(t *testing.T) {
	otherLog := func(c *wire.Claim) { c.Hash[0]++ }
	for name, tc := range map[string]struct {
		cause func(*solo)
		want  error
	}{
		"another commit":      {(*solo).fork, ErrForked},
		"another decision":    {func(s *solo) { s.hear(commitOf(3, wire.NoOp), 0); s.hear(commitOf(3, wire.Digest{1}), 2, 3) }, ErrForked},
		"another mark":        {func(s *solo) { s.hear(&wire.MarkProof{Mark: s.markAt(4, otherLog)}, 2); s.commitEmpty(4) }, ErrForked},
		"a private replica's": {func(s *solo) { s.commitEmpty(3); s.hear(&wire.MarkVote{Claim: s.markAt(3, otherLog).Claim}, 0) }, ErrForked},
		"a refusal":           {func(s *solo) { s.hear(&wire.Refuse{Incarnation: 1}, 2, 3) }, ErrForgotten},
		"another state": {func(s *solo) {
			s.commitEmpty(1)
			theirs := s.markAt(1, asCheckpoint).Claim
			s.core.Snapshotted(theirs.Point, wire.Digest{1}, 1)
			for r := range soloPublics.All() {
				s.hear(&wire.MarkVote{Claim: theirs, Signature: s.signer(int(r)).Sign(&theirs)}, r)
			}
		}, ErrDrifted},
	} {
		t.Run(name, func(t *testing.T) {
			s := soloIn(t, 1, cluster.Lion)
			s.diskHangs = true
			s.hear(s.prepare(6, s.write(0).Encoded), 0) // its vote waits for the disk
			if tc.cause(s); !errors.Is(s.core.Status().Halted, tc.want) {
				t.Fatalf("it has stopped with: %v", s.core.Status().Halted)
			}
			s.diskHangs = false
			before, next := s.outputs, s.core.committed()+1
			s.core.Read()
			s.submit(s.write(0))
			s.hear(s.prepare(next, s.write(0).Encoded), 0)
			s.hear(commitOf(next, wire.NoOp), 0)
			s.hear(&wire.Fetch{}, 0)
			s.core.Snapshotted(wire.Point{Slot: 100}, wire.NoOp, 1)
			s.core.Learn(s.endOfEpoch(s.successor()))
			s.core.LinkUp(0)
			s.core.Leave()
			if s.wait(2 * time.Second); s.outputs != before || s.core.Status().Waiting > 0 {
				t.Errorf("it has called its host %d more times", s.outputs-before)
			}
		})
	}
}

func TestOnlyTheFirstIncarnationIsHeard(t *testing.T) {
	s := soloIn(t, 1, cluster.Lion)
	s.restart()
	for range 3 {
		s.core.Receive(0, wire.Frame{Epoch: 1, Incarnation: 2, Message: commitOf(1, wire.NoOp)})
	}
	s.hear(&wire.Refuse{Incarnation: 2}, 0) // meant for another run
	s.hear(&wire.Refuse{Incarnation: 1}, 2)
	if refusals, to := sentOf[*wire.Refuse](s); len(refusals) != 1 || to != wire.SetOf(0) || s.core.committed() > 0 || s.core.halted != nil {
		t.Errorf("%d refusals were sent, and the replica stands at %+v", len(refusals), s.core.Status())
	}
}

// successor is the next membership, with the same members.
func (s *solo) successor() wire.Membership {
	next := s.core.members
	next.Epoch++
	next.Replicas = slices.Clone(next.Replicas)
	return next
}

// endOfEpoch is signed by all, at the end of a log of empty slots.
func (s *solo) endOfEpoch(next wire.Membership, edits ...func(*wire.Claim)) *wire.EpochCertificate {
	edits = slices.Insert(edits, 0, asCheckpoint, func(c *wire.Claim) { c.Next = next.Encode() })
	end := &wire.EpochCertificate{Mark: s.markAt(s.core.committed(), edits...)}
	for _, r := range []wire.Replica{0, 1, 2, 3} {
		end.Signatures = append(end.Signatures, wire.Signed{Signer: r, Signature: s.signer(int(r)).Sign(&end.Claim)})
	}
	return end
}
