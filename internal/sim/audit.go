package sim

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// auditor holds what honest replicas say against what is on their disks, and against what they
// said before. A broken rule needs much bad luck to become a fork; here it shows at once.
// A nil auditor checks nothing.
type auditor struct {
	world   *World
	epochs  []*epochAudit          // by epoch
	batches map[heldBatch]wire.Set // who has each on disk, by replica.index
	floors  map[*replica]wire.Slot // how far each log may be pruned
	// synced is how far each replica may have the committed log on disk.
	synced map[*replica]wire.Slot
	// incarnations are those that each replica surely has on disk for its peers.
	incarnations map[metPeer]uint64
	handovers    handovers
}

type metPeer struct {
	by  *replica
	key cluster.PublicKey
}

type heldBatch struct {
	slot   wire.Slot
	digest wire.Digest
}

// account is one honest replica's account in one epoch.
type account struct {
	promised, entered wire.View // on disk
	mark              wire.Slot // on disk
	offSite           wire.Slot // as far as its word has been checked
	spoken            wire.View // it has told another that it votes in no lower view
}

// find returns a nil epochAudit if there is nothing to check: a lone replica says nothing.
func (a *auditor) find(p *process, epoch uint64) (*epochAudit, wire.Replica) {
	if a == nil || p.lying {
		return nil, 0
	}
	for len(a.epochs) <= int(epoch) {
		a.epochs = append(a.epochs, nil)
	}
	if a.epochs[epoch] == nil {
		a.epochs[epoch] = newEpochAudit(a.world, a.world.epochs[epoch-1])
	}
	e := a.epochs[epoch]
	self := slices.Index(e.replicas, p.replica)
	if len(e.replicas) == 1 || self < 0 {
		return nil, 0
	}
	return e, wire.Replica(self)
}

// appended checks what a replica has taken to be true.
func (a *auditor) appended(p *process, record wire.Record) {
	if a == nil || p.lying {
		return
	}
	p.unsynced = append(p.unsynced, record)
	e, _ := a.find(p, record.Epoch)
	if e == nil {
		return
	}
	switch f := record.Fact.(type) {
	case *wire.Batch:
		if wire.Hash(f.Data) != f.Digest {
			a.world.failf("validity: %v keeps a batch under another's digest in slot %d", p, f.Slot)
		}
	case *wire.Certificate:
		if !e.certifiable(e.ballot(f.Proposal)) {
			a.world.failf("certificate: %v holds one for %s, which too few have signed", p, describeProposal(f.Proposal))
		}
	case *wire.PeerIncarnation:
		if first, met := a.incarnations[metPeer{p.replica, f.Key}]; met && first != f.Incarnation {
			a.world.failf("incarnation: %v accepts a peer that has lost the disk that it was known with", p)
		}
	case *wire.Committed:
		e.checkCommit(p, f.After.Slot+1, f.Digest)
	case *wire.Mark:
		if chain := a.world.chain; f.Epoch > 1 && int(f.Epoch-2) < len(chain) && f.Slot < chain[f.Epoch-2].Slot {
			a.world.failf("epoch: %v adopts a mark at slot %d, before the epoch's start", p, f.Slot)
		}
	case *wire.Promise:
		e.checkPromise(p, f.View)
	case *wire.NewView:
		e.checkEntered(p, f)
	case *wire.EpochCertificate:
		if f.Epoch < uint64(len(a.epochs)) && a.epochs[f.Epoch] != nil {
			a.epochs[f.Epoch].checkEnd(p, f)
		}
	}
}

// flushed notes that a process's records are on disk. After an error they may or may not be.
func (a *auditor) flushed(p *process, surely bool) {
	for _, record := range p.unsynced {
		switch f := record.Fact.(type) {
		case *wire.Batch:
			key := heldBatch{f.Slot, f.Digest}
			a.batches[key] = a.batches[key].With(wire.Replica(p.index))
		case *wire.PeerIncarnation:
			if surely {
				a.incarnations[metPeer{p.replica, f.Key}] = f.Incarnation
			}
		case *wire.Committed:
			a.synced[p.replica] = max(a.synced[p.replica], f.After.Slot+1)
		case *wire.Stable:
			a.synced[p.replica] = max(a.synced[p.replica], f.Checkpoint.Slot)
			a.floors[p.replica] = max(a.floors[p.replica], f.Floor)
			if surely {
				h := a.handovers.of(p.replica)
				h.floor = max(h.floor, f.Floor)
			}
			a.storedStable(p, f)
		default:
			if e, self := a.find(p, record.Epoch); e != nil {
				a.stored(p, e, self, f, surely)
			}
		}
	}
	p.unsynced = p.unsynced[:0]
}

func (a *auditor) stored(p *process, e *epochAudit, self wire.Replica, fact wire.Fact, surely bool) {
	l := &e.accounts[self]
	switch f := fact.(type) {
	case *wire.Promise:
		l.promised = max(l.promised, f.View)
	case *wire.NewView:
		l.promised, l.entered = max(l.promised, f.View), max(l.entered, f.View)
	case *wire.Mark:
		l.mark = max(l.mark, f.Slot)
	case *wire.Offer:
		b := e.ballot(f.Proposal)
		b.mayEndorse = b.mayEndorse.With(self)
	case *wire.Certificate:
		if f.Digest != wire.NoOp && !a.batches[heldBatch{f.Slot, f.Digest}].Has(wire.Replica(p.index)) {
			a.world.failf("sync: %v stores a certificate for slot %d without its batch", p, f.Slot)
		}
		b := e.ballot(f.Proposal)
		if b.mayAccept = b.mayAccept.With(self); surely {
			e.accept(self, b)
		}
	}
}

func (a *auditor) pruning(p *process, storageTask protocol.StorageTask) {
	if prune, ok := storageTask.(protocol.Prune); ok && a != nil && !p.lying && prune.Floor > a.floors[p.replica] {
		a.world.failf("sync: %v prunes its log up to slot %d before its disk names the checkpoint", p, prune.Floor)
	}
	if prune, ok := storageTask.(protocol.Prune); ok && a != nil && !p.lying {
		a.checkBasesStay(p, prune)
	}
}

// heard notes who has reported to a leader.
func (a *auditor) heard(p *process, from wire.Replica, frame wire.Frame) {
	if m, ok := frame.Message.(*wire.ViewChange); ok && frame.Epoch == p.members.Epoch {
		if e, self := a.find(p, frame.Epoch); e != nil && e.leader(m.View) == self {
			e.reporters[m.View] = e.reporters[m.View].With(from)
		}
	}
}

// said checks a message as it leaves.
func (a *auditor) said(p *process, frame wire.Frame) {
	e, self := a.find(p, frame.Epoch)
	if e == nil {
		return
	}
	s := sentMessage{e, p, self, &e.accounts[self], frame.Message}
	switch m := frame.Message.(type) {
	case *wire.Heartbeat:
		s.synced(m.Mark <= s.mark, "mark")
	case *wire.Prepare:
		s.votesIn(m.View)
		s.synced(e.leader(m.View) == self || m.View <= s.entered, "view")
		e.sign(p, self, m.Proposal)
	case *wire.Endorse:
		s.votesIn(m.View)
		s.synced(e.ballot(m.Proposal).mayEndorse.Has(self), "vote")
		e.sign(p, self, m.Proposal)
	case *wire.Accept:
		s.accepts(m)
	case *wire.Confirmed:
		s.votesIn(m.View)
	case *wire.StartViewChange:
		s.promises(m.View)
	case *wire.ViewChange:
		s.promises(m.View)
		s.reports(m)
	case *wire.NewView:
		if e.leader(m.View) == self {
			s.synced(m.View <= s.promised, "promise")
			e.checkFormed(p, self, m)
		}
	case *wire.MarkVote:
		// A view could start from such a mark, and give a slot of the epoch before to another batch.
		if chain := a.world.chain; m.Epoch > 1 && int(m.Epoch-2) < len(chain) && m.Slot < chain[m.Epoch-2].Slot {
			if !m.IsCheckpoint() || a.world.epochs[m.Epoch-1].Format == cluster.Format1 {
				s.fail("epoch", "for a slot before the epoch's start")
			}
		}
		if m.Next != nil {
			e.enders = e.enders.With(self)
		}
		if m.IsEndMark() {
			a.promisedBase(s, &m.Claim)
		}
	}
}

// sentMessage is one message of an honest replica.
type sentMessage struct {
	epochAudit *epochAudit
	process    *process
	self       wire.Replica
	*account
	message wire.Message
}

func (s sentMessage) fail(checker, problem string) {
	s.process.world.failf("%s: %v sends %s %s %s", checker, s.process, kindOf(s.message), describe(s.message), problem)
}

func (s sentMessage) synced(ok bool, what string) {
	if !ok {
		s.fail("sync", "before its "+what+" is on disk")
	}
}

func (s sentMessage) votesIn(view wire.View) {
	if s.synced(view <= s.promised, "view"); view < s.spoken {
		s.fail("promise", "after it promised a later view")
	}
}

func (s sentMessage) promises(view wire.View) {
	s.synced(view <= s.promised, "promise")
	s.spoken = max(s.spoken, view)
}

func (s sentMessage) accepts(m *wire.Accept) {
	s.votesIn(m.View)
	for i, digest := range m.Digests {
		b := s.epochAudit.ballot(wire.Proposal{View: m.View, Slot: m.First + wire.Slot(i), Digest: digest})
		s.synced(b.mayAccept.Has(s.self), "certificate")
		s.epochAudit.accept(s.self, b)
	}
}

// reports checks that a report leaves out no vote.
func (s sentMessage) reports(m *wire.ViewChange) {
	s.synced(m.Mark.Slot <= s.mark, "mark")
	for n := m.Mark.Slot + 1; n <= m.Mark.Slot+s.epochAudit.reach(); n++ {
		for _, b := range s.epochAudit.slots[n] {
			covers := func(c wire.Certificate) bool { return c.Slot == n && c.View >= b.View }
			if b.accepted.Has(s.self) && !slices.ContainsFunc(m.Certificates, covers) {
				s.fail("report", "without its vote for "+describeProposal(b.Proposal))
			}
		}
	}
}
