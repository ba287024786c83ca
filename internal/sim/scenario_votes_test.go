package sim

import (
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/internal/wire"
)

// scriptBallot is the vote that would complete a quorum, before it is spoiled.
type scriptBallot struct {
	voter *replica
	frame wire.Frame
	vote  *wire.Accept
}

var scriptSpoiledBallots = map[string]func(*scenario, *scriptBallot){
	"another slot":   func(_ *scenario, b *scriptBallot) { b.vote.First++ },
	"another view":   func(_ *scenario, b *scriptBallot) { b.vote.View++ },
	"another digest": func(_ *scenario, b *scriptBallot) { b.vote.Digests[0][0]++ },
	"another epoch":  func(_ *scenario, b *scriptBallot) { b.frame.Epoch++ },
	"another kind":   func(_ *scenario, b *scriptBallot) { b.frame.Message = &wire.Commit{DigestRange: b.vote.DigestRange} },
	"a read's vote": func(_ *scenario, b *scriptBallot) {
		b.frame.Message = &wire.Confirmed{ReadRound: wire.ReadRound{View: b.vote.View, Number: uint64(b.vote.First)}}
	},
	"twice from one sender": func(s *scenario, b *scriptBallot) {
		b.voter, b.frame = s.replicas[3], s.frameOf(s.replicas[3], b.vote)
	},
	"a non-member": func(s *scenario, b *scriptBallot) {
		b.voter = s.addReplica(len(s.replicas), b.voter.member.Trust, s.keyring.make())
	},
}

// Replica 0 in Lion, and replica 2 otherwise, is one vote short. Only the true vote may commit.
func TestScenarioFalseVotesMakeNoQuorum(t *testing.T) {
	t.Parallel()
	for mode, counter := range map[string]int{"lion": 0, "dog": 2, "peacock": 2} {
		for name, spoil := range scriptSpoiledBallots {
			t.Run(mode+"/"+name, func(t *testing.T) {
				s := playScript(t, "cluster mode=%s liar=5\n drop Accept from=1,4,5\n drop Accept to=4,5\n propose a", mode)
				// A replica's first word on a slot is final, so the true vote is another's.
				s.cast(s.replicas[5], s.replicas[counter], spoil)
				s.play("expect committed a on=none")
				s.cast(s.replicas[4], s.replicas[counter], func(*scenario, *scriptBallot) {})
				s.play("expect log a")
			})
		}
	}
}

func TestScenarioOnlyProxiesVote(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"dog", "peacock"} {
		t.Run(mode, func(t *testing.T) {
			s := playScript(t, "cluster public=5 mode=%s\n expect view proxies=2,3,4,5\n drop Accept from=4,5\n drop Accept to=4,5\n propose a", mode)
			for _, outsider := range []int{1, 6} {
				s.cast(s.replicas[outsider], s.replicas[2], func(*scenario, *scriptBallot) {})
			}
			s.play("expect log")
			s.cast(s.replicas[4], s.replicas[2], func(*scenario, *scriptBallot) {})
			s.play("expect log a")
		})
	}
}

// cast sends a vote for write a in slot 2 of view 0.
func (s *scenario) cast(voter, counter *replica, spoil func(*scenario, *scriptBallot)) {
	vote := &wire.Accept{DigestRange: wire.DigestRange{First: 2, Digests: []wire.Digest{wire.Hash(s.request("a"))}}}
	ballot := scriptBallot{voter, s.frameOf(voter, vote), vote}
	spoil(s, &ballot)
	s.pass(scriptMessage{ballot.voter, counter, ballot.frame})
	s.runFor(scriptStep)
}

// A request to confirm view 2 waits for the sync of an earlier promise, and the view arrives meanwhile.
func TestScenarioConfirmationWaitsForItsView(t *testing.T) {
	t.Parallel()
	s := playScript(t, `cluster
		stall-disk 5
		drop NewView from=1,public to=5
		switch lion at=1
		drop StartViewChange to=5
		hold NewView to=5
		switch lion at=0
		drop Confirmed from=1 # or the public replicas would not be asked
		ask early at=0
		wait 100ms`)
	p := s.running("5")
	confirms := func(written uint64) bool {
		p.input(func() { p.core.Synced(written) })
		return slices.ContainsFunc(s.sent, func(m scriptMessage) bool { return m.from == p.replica && kindOf(m.Message) == "Confirmed" })
	}
	promise, err := p.flushLog()
	s.must(err)
	if s.play("release\n expect view at=5 number=2"); confirms(promise) {
		s.fatalf("replica 5 confirms a view that is not on its disk")
	}
	if s.play("ask late at=0"); confirms(promise) {
		s.fatalf("replica 5 confirms a view that is still not on its disk")
	}
	view, err := p.flushLog()
	if s.must(err); !confirms(view) {
		s.fatalf("replica 5 does not confirm the view once it is on its disk")
	}
}

// scriptSigning is the last signature of a certificate, before it is spoiled.
type scriptSigning struct {
	position wire.Replica
	signer   wire.Signer
	proposal wire.Proposal
	endorses bool // and does not prepare
}

func (g scriptSigning) signed() wire.Signed {
	var statement wire.Statement = wire.TrustedPrepare(g.proposal)
	if g.endorses {
		statement = wire.Endorsement(g.proposal)
	}
	return wire.Signed{Signer: g.position, Signature: g.signer.Sign(statement)}
}

var scriptSpoiledSignings = map[string]func(*scenario, *scriptSigning){
	"another slot":    func(_ *scenario, g *scriptSigning) { g.proposal.Slot++ },
	"another view":    func(_ *scenario, g *scriptSigning) { g.proposal.View += 2 },
	"another digest":  func(_ *scenario, g *scriptSigning) { g.proposal.Digest[0]++ },
	"another cluster": func(_ *scenario, g *scriptSigning) { g.signer.Cluster[0]++ },
	"another epoch":   func(_ *scenario, g *scriptSigning) { g.signer.Epoch++ },
	"another kind":    func(_ *scenario, g *scriptSigning) { g.endorses = !g.endorses },
	"a non-member":    func(s *scenario, g *scriptSigning) { g.position, g.signer.Keys = 7, s.keyring.make() },
	"the liar twice":  func(s *scenario, g *scriptSigning) { g.position, g.signer = 2, s.signer(s.replicas[2]) },
	"a spare":         func(s *scenario, g *scriptSigning) { g.position, g.signer = 6, s.signer(s.replicas[6]) },
}

// The liar reports a certificate made of signatures that were given for something else.
func TestScenarioFalseSignaturesMakeNoCertificate(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"lion", "peacock"} {
		t.Run(mode+"/true", func(t *testing.T) {
			scriptShowCertificate(t, mode, func(*scenario, *scriptSigning) {}).play("expect caught none by=1\n expect log x")
		})
		for name, spoil := range scriptSpoiledSignings {
			t.Run(mode+"/"+name, func(t *testing.T) {
				scriptShowCertificate(t, mode, spoil).play("expect caught bad signature by=1\n expect log")
			})
		}
	}
}

func scriptShowCertificate(t *testing.T, mode string, spoil func(*scenario, *scriptSigning)) *scenario {
	s := playScript(t, "cluster public=5 mode=%s liar=2", mode)
	certificate := wire.Certificate{Proposal: wire.Proposal{Slot: 2, Digest: wire.Hash(s.request("x"))}}
	signers := []wire.Replica{0}
	if mode == "peacock" {
		signers, certificate.Header = []wire.Replica{2, 3, 4}, s.view()
	}
	for i, r := range signers {
		signing := scriptSigning{r, s.signer(s.replicas[r]), certificate.Proposal, mode == "peacock"}
		if i == len(signers)-1 {
			spoil(s, &signing)
		}
		certificate.Signatures = append(certificate.Signatures, signing.signed())
	}
	s.report(certificate, s.request("x"))
	s.play("switch lion at=1\n stabilize\n expect view number=1")
	return s
}
