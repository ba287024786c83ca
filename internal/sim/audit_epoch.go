package sim

import (
	"bytes"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// epochAudit is the auditor's count of one epoch's votes. It works out the quorums for itself, and
// takes the liars to have signed and voted for everything.
type epochAudit struct {
	world    *World
	epoch    uint64
	shape    cluster.Shape
	local    bool       // the epoch has local commit
	replicas []*replica // by position
	accounts []account

	everyone, publics, liars wire.Set

	slots     map[wire.Slot][]*ballot
	views     map[wire.View]*wire.NewView // as their honest leaders signed them
	reporters map[wire.View]wire.Set
	highest   wire.View // that an honest replica has promised
	enders    wire.Set  // have signed the epoch's end
}

// ballot is what honest replicas have done for one proposal.
type ballot struct {
	wire.Proposal
	signed     wire.Set // as primary, leader or endorser
	mayEndorse wire.Set // the offer may be on their disks
	mayAccept  wire.Set // the certificate may be
	accepted   wire.Set // and surely is
}

func newEpochAudit(w *World, members wire.Membership) *epochAudit {
	shape := members.Shape()
	e := &epochAudit{
		world: w, epoch: members.Epoch, shape: shape, local: members.LocalCommit, highest: wire.NoView,
		everyone: wire.Range(0, shape.Size()), publics: wire.Range(shape.Private, shape.Size()),
		slots: map[wire.Slot][]*ballot{}, views: map[wire.View]*wire.NewView{}, reporters: map[wire.View]wire.Set{},
	}
	for position, r := range w.machines(members) {
		e.replicas = append(e.replicas, r)
		e.accounts = append(e.accounts, account{promised: wire.NoView, entered: wire.NoView, spoken: wire.NoView})
		if r.lying {
			e.liars = e.liars.With(wire.Replica(position))
		}
	}
	return e
}

func (e *epochAudit) reach() wire.Slot { return 2 * e.world.plan.Core.Window }

func (e *epochAudit) leader(view wire.View) wire.Replica { return leaderOf(e.shape, view) }

func leaderOf(shape cluster.Shape, view wire.View) wire.Replica {
	if shape.Private == 0 {
		return wire.Replica(view % wire.View(shape.Public))
	}
	return wire.Replica(view % wire.View(shape.Private))
}

func (e *epochAudit) majority() int { return (e.shape.Size()+e.shape.Byzantine)/2 + 1 }

// rules returns who votes in a view, and how many make a quorum.
func (e *epochAudit) rules(view wire.View) (voters wire.Set, quorum int) {
	if v := e.views[view]; e.shape.Private > 0 && v != nil && v.Policy.Mode != cluster.Lion {
		return v.Proxies, 2*e.shape.Byzantine + e.shape.PublicCrash + 1
	}
	return e.everyone, e.majority()
}

func (e *epochAudit) isQuorum(view wire.View, honest wire.Set) bool {
	voters, quorum := e.rules(view)
	return e.commits(view, honest, honest.Or(e.liars).And(voters).Len() >= quorum)
}

// commits adds the rules of local commit to a count of votes: the primary must be among the
// voters, and all private replicas are enough.
func (e *epochAudit) commits(view wire.View, voters wire.Set, enough bool) bool {
	if !e.local {
		return enough
	}
	return voters.Has(e.leader(view)) && (enough || e.hasAllPrivates(voters))
}

func (e *epochAudit) hasAllPrivates(set wire.Set) bool {
	return e.everyone.Minus(e.publics).Minus(set).Empty()
}

func (e *epochAudit) ballot(p wire.Proposal) *ballot {
	for _, b := range e.slots[p.Slot] {
		if b.Proposal == p {
			return b
		}
	}
	b := &ballot{Proposal: p}
	e.slots[p.Slot] = append(e.slots[p.Slot], b)
	return b
}

func (e *epochAudit) certifiable(b *ballot) bool {
	return !b.signed.Minus(e.publics).Empty() || e.isQuorum(b.View, b.signed.Or(b.mayEndorse))
}

// couldCommit also counts the public replicas that might yet turn out to be liars.
func (e *epochAudit) couldCommit(b *ballot) bool {
	voters, quorum := e.rules(b.View)
	have := b.accepted.Or(e.liars).And(voters)
	suspects := min(e.shape.Byzantine-e.liars.Len(), voters.And(e.publics).Minus(have).Len())
	return !b.accepted.Empty() && e.commits(b.View, b.accepted, have.Len()+suspects >= quorum)
}

func (e *epochAudit) sign(p *process, signer wire.Replica, proposal wire.Proposal) {
	b := e.ballot(proposal)
	if b.signed.Has(signer) {
		return
	}
	for _, other := range e.slots[b.Slot] {
		if other.View == b.View && other.signed.Has(signer) {
			e.world.failf("equivocation: %v signs two batches for slot %d in view %d", p, b.Slot, b.View)
		}
		// An offer from a failed sync did not reach the disk after all. Signing it now would be caught above.
		if other.View == b.View && other != b {
			other.mayEndorse = other.mayEndorse.Without(signer)
		}
	}
	b.signed = b.signed.With(signer)
	e.checkSlot(b.Slot)
}

func (e *epochAudit) accept(voter wire.Replica, b *ballot) {
	b.accepted = b.accepted.With(voter)
	e.checkSlot(b.Slot)
}

// checkSlot checks that no later view overturns what could have committed.
func (e *epochAudit) checkSlot(n wire.Slot) {
	ballots := e.slots[n]
	for _, b := range ballots {
		for _, later := range ballots {
			if later.View >= b.View && later.Digest != b.Digest && e.couldCommit(b) && e.certifiable(later) {
				e.world.failf("lost vote: %s could have committed, and view %d certifies %.6v",
					describeProposal(b.Proposal), later.View, later.Digest)
			}
		}
	}
}

// checkCommit checks that the first commit of a slot rests on a quorum of disks.
func (e *epochAudit) checkCommit(p *process, n wire.Slot, digest wire.Digest) {
	durable := func(b *ballot) bool { return b.Digest == digest && e.isQuorum(b.View, b.mayAccept) }
	if int(n) > len(e.world.check.log) && !slices.ContainsFunc(e.slots[n], durable) {
		e.world.failf("durability: %v commits %.6v in slot %d, which no quorum has on disk", p, digest, n)
	}
}

// checkPromise checks that views rise by honest steps.
func (e *epochAudit) checkPromise(p *process, view wire.View) {
	if view > e.highest+wire.View(max(e.shape.Private, 1)) {
		e.world.failf("view: %v leaps to view %d from view %d", p, view, e.highest)
	}
	e.highest = max(e.highest, view)
}

// checkFormed checks a view that an honest leader sends.
func (e *epochAudit) checkFormed(p *process, leader wire.Replica, view *wire.NewView) {
	if e.views[view.View] != nil {
		e.checkEntered(p, view)
		return
	}
	e.views[view.View] = view
	s, heard := e.shape, e.reporters[view.View].With(leader)
	if e.local && view.Policy.Mode != cluster.Lion {
		e.world.failf("view: %v starts view %d in %v, under local commit", p, view.View, view.Policy.Mode)
	}
	enough := heard.Len() >= e.majority() || e.local && e.hasAllPrivates(heard)
	if !enough || !e.local && s.Supports(cluster.Dog) && heard.And(e.publics).Len() < s.Public-s.Byzantine-s.PublicCrash {
		e.world.failf("view quorum: %v starts view %d on the reports of %v", p, view.View, slices.Collect(heard.All()))
	}
	for i := range view.Entries {
		entry := view.Offer(i).Proposal
		earned := func(b *ballot) bool { return b.View < entry.View && b.Digest == entry.Digest && e.certifiable(b) }
		if entry.Digest != wire.NoOp && !slices.ContainsFunc(e.slots[entry.Slot], earned) {
			e.world.failf("certificate: %v inherits %s, which had none", p, describeProposal(entry))
		}
		e.sign(p, leader, entry)
	}
}

// checkEntered checks that a view is its leader's, and keeps all that could have committed.
func (e *epochAudit) checkEntered(p *process, view *wire.NewView) {
	signed := e.views[view.View]
	if !e.liars.Has(e.leader(view.View)) && (signed == nil || signed.ViewHeader != view.ViewHeader || !slices.Equal(signed.Entries, view.Entries)) {
		e.world.failf("view: %v takes up a view %d that is not the one its leader signed", p, view.View)
		return
	}
	for i := range int(e.reach()) {
		for _, b := range e.slots[view.Base.Slot+1+wire.Slot(i)] {
			if b.View < view.View && e.couldCommit(b) && (i >= len(view.Entries) || view.Entries[i].Digest != b.Digest) {
				e.world.failf("lost vote: %s could have committed, and %v enters view %d without it", describeProposal(b.Proposal), p, view.View)
			}
		}
	}
}

// checkEnd checks that a quorum has the checkpoint that ends the epoch, and that an operator ordered it.
func (e *epochAudit) checkEnd(p *process, certificate *wire.EpochCertificate) {
	if len(e.replicas) > 1 && e.enders.Or(e.liars).Len() < e.majority() {
		e.world.failf("epoch: %v leaves epoch %d, whose end too few have signed", p, e.epoch)
	}
	if epochs := e.world.epochs; int(e.epoch) >= len(epochs) || !bytes.Equal(certificate.Next, epochs[e.epoch].Encode()) {
		e.world.failf("epoch: %v takes up a membership that no operator ordered", p)
	}
}
