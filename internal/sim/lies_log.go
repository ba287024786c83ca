package sim

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// logLies attack marks, checkpoints and catch-up.
var logLies = []tactic{
	{name: "false marks and checkpoints", act: voteForFalseMark},
	{name: "forged marks", blatant: true, rewrite: spoilMarkVote, act: forgeMark},
	{name: "forged ends of an epoch", blatant: true, act: forgeEpochCertificate},
	{name: "false batches, logs and snapshots", blatant: true, steady: true, rewrite: falsifyData},
	{name: "claims to hold everything", steady: true, rewrite: claimEverything},
}

// falseClaim names a log or a state that is not the cluster's, at a slot where a true claim may come.
func (l liar) falseClaim(to *replica) wire.Claim {
	w := l.world
	claim := wire.Claim{Epoch: l.members.Epoch}
	if n := len(l.marks); n > 0 {
		claim = l.marks[n-1].Claim
	}
	if claim.IsCheckpoint() && w.chance(0.5) {
		claim.State = bogusDigest(claim.Slot)
		return claim
	}
	if claim.IsEndMark() && w.chance(0.5) {
		claim.Base.State = bogusDigest(claim.Base.Slot)
		return claim
	}
	interval, committed := w.plan.Core.MarkInterval, to.process.core.Status().Committed.Slot
	claim.Slot = (committed/interval + pick[wire.Slot](w.rng, 2, 2, 3, 20, 1<<40)) * interval
	claim.Hash, claim.State, claim.SizeBytes, claim.Next = bogusDigest(claim.Slot), wire.Digest{}, 0, nil
	claim.Base = wire.Snapshot{}
	if w.chance(0.3) {
		claim.State, claim.SizeBytes = claim.Hash, 1<<40
	}
	return claim
}

func voteForFalseMark(l liar, to *replica) {
	claim := l.falseClaim(to)
	for accomplice := range l.coalition() {
		accomplice.tell(to, &wire.MarkVote{Claim: claim, Signature: accomplice.sign(&claim)})
	}
}

// spoilMarkVote signs a true claim for another epoch, so that whoever passes it on looks like a liar.
func spoilMarkVote(l liar, _ endpoint, message wire.Message) wire.Message {
	m, ok := message.(*wire.MarkVote)
	if !ok {
		return message
	}
	signer := l.signer()
	signer.Epoch++
	return &wire.MarkVote{Claim: m.Claim, Signature: signer.Sign(&m.Claim)}
}

func forgeMark(l liar, to *replica) {
	claim := l.falseClaim(to)
	l.tell(to, &wire.MarkProof{Mark: wire.Mark{Claim: claim, Signatures: l.forgeAll(&claim)}})
}

func forgeEpochCertificate(l liar, to *replica) {
	claim := l.falseClaim(to)
	claim.State, claim.Next = bogusDigest(claim.Slot), l.takeover()
	if l.members.Format > cluster.Format1 && l.world.chance(0.5) {
		claim.State, claim.SizeBytes = wire.Digest{}, 0
	}
	certificate := &wire.EpochCertificate{Mark: wire.Mark{Claim: claim, Signatures: l.forgeAll(&claim)}}
	l.tell(to, certificate)
	l.tell(pick(l.world.rng, l.world.clients...), certificate)
}

// falsifyData sends data of the right form and the wrong content.
func falsifyData(l liar, to endpoint, message wire.Message) wire.Message {
	switch m := message.(type) {
	case *wire.Prepare:
		if !l.favors(to) && l.world.chance(l.world.plan.LieChance) {
			return &wire.Prepare{Offer: m.Offer, Batch: l.replayed()}
		}
	case *wire.Supply:
		lie := &wire.Supply{Item: m.Item, Data: slices.Clone(m.Data)}
		if m.Kind == wire.ItemBatch || len(m.Data) == 0 {
			lie.Data = l.replayed()
		} else {
			lie.Data[len(lie.Data)-1] ^= 1
		}
		return lie
	}
	return message
}

// claimEverything claims to hold everything, so that the liar is the source that others try first.
func claimEverything(_ liar, _ endpoint, message wire.Message) wire.Message {
	m, ok := message.(*wire.Heartbeat)
	if !ok {
		return message
	}
	lie := *m
	lie.Committed, lie.Stable = m.Committed+1000, m.Stable+1000
	return &lie
}
