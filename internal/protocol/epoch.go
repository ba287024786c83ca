package protocol

import (
	"errors"
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/automode"
	"github.com/seemore-smr/seemore/internal/protocol/offsite"
	"github.com/seemore-smr/seemore/internal/protocol/pool"
	"github.com/seemore-smr/seemore/internal/protocol/proof"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrRetired stops a replica that is no longer a member.
var ErrRetired = errors.New("this replica is retired: its key is not in the membership")

// epoch is the state that lasts as long as one membership. Only the committed log and the
// snapshots carry over to the next.
type epoch struct {
	roster
	views
	marks
	liveness

	span        span
	slots       slots
	pool        pool.Pool
	repeats     repeats
	proposer    proposer
	normal      normal
	suspicion   suspicion
	election    election
	repairs     []repair // by peer
	catchUp     catchUp
	transfer    transfer
	replication replication
	retention   retention
	throttle    throttle
	autoMode    automode.Policy
	refusals    refusals
}

// roster is the membership, in the forms that the rules need. It never changes.
type roster struct {
	members  wire.Membership
	shape    cluster.Shape
	self     wire.Replica
	signer   wire.Signer
	verifier *proof.Verifier

	everyone, others, privates, publics wire.Set
}

func (r *roster) private(replica wire.Replica) bool { return r.privates.Has(replica) }

// witness reports whether this replica only orders and stores: a public one of a sealed cluster.
func (r *roster) witness() bool { return r.members.Sealed && !r.private(r.self) }

// span is where in the log the epoch begins and ends.
type span struct {
	// start is the last slot of the epoch before. A new member learns it from the first mark.
	start      wire.Slot
	knowsStart bool
	// next is the next membership, once the slot that ends this epoch is committed.
	next     []byte
	retiring *retirement
}

func (s *span) startAt(n wire.Slot) { s.start, s.knowsStart = n, true }

// endWith takes the membership that the last committed slot orders, which is nil for most.
func (s *span) endWith(next []byte) { s.next = next }

// ended reports whether the epoch's last slot is committed.
func (c *Core) ended() bool { return c.span.next != nil }

// epochChain is the certificates that this replica has followed, oldest first.
type epochChain struct{ certificates []*wire.EpochCertificate }

func (e *epochChain) restore(certificates []*wire.EpochCertificate) { e.certificates = certificates }

func newEpoch(members wire.Membership, self wire.Replica, keys wire.Keys, limits Limits, now instant) epoch {
	shape := members.Shape()
	size := shape.Size()
	return epoch{
		roster: roster{
			members: members, shape: shape, self: self,
			signer: wire.NewSigner(keys, members.Config), verifier: proof.NewVerifier(members, keys, limits.Window),
			everyone: wire.Range(0, size), others: wire.Range(0, size).Without(self),
			privates: wire.Range(0, shape.Private), publics: wire.Range(shape.Private, size),
		},
		views:       newViews(size, now),
		marks:       newMarks(size, members.Epoch),
		liveness:    newLiveness(size, now),
		span:        span{knowsStart: members.Epoch == proof.FirstEpoch},
		slots:       slots{},
		pool:        pool.New(size),
		repeats:     newRepeats(size),
		proposer:    newProposer(limits, members),
		election:    election{causeSince: never},
		repairs:     newRepairs(size),
		catchUp:     newCatchUp(shape, members.Timeout),
		transfer:    newTransfer(size),
		retention:   retention{fetching: make([]wire.Slot, size)},
		replication: replication{tracker: offsite.New(shape, members.Timeout, now)},
		autoMode:    automode.New(members.Timeout),
		refusals:    newRefusals(size),
	}
}

// joined reports whether the replica holds the log up to a mark of this epoch. Until then it
// neither votes nor reports, and counts as a fault.
func (c *Core) joined() bool { return c.mark.Epoch == c.members.Epoch }

// onEpochCertificate follows a quorum's proof that this epoch has ended. To a replica that it
// retires, the proof also shows that its sender has it.
func (c *Core) onEpochCertificate(from wire.Replica, certificate *wire.EpochCertificate) {
	if certificate.Epoch != c.members.Epoch {
		return
	}
	if c.span.retiring != nil {
		c.sawMoveOn(from)
		return
	}
	next, err := c.members.Follow(c.signer.Keys, certificate)
	if err != nil {
		c.blame(from, BadSignature, certificate.Slot)
		return
	}
	if c.enterEpoch(certificate, next); c.span.retiring != nil {
		c.sawMoveOn(from)
	}
}

// Learn takes an epoch's certificate that came from no member. It proves itself, or is ignored.
func (c *Core) Learn(certificate *wire.EpochCertificate) {
	if c.halted != nil || c.span.retiring != nil {
		return
	}
	if next, err := c.members.Follow(c.signer.Keys, certificate); err == nil {
		c.enterEpoch(certificate, next)
	}
}

// certifyEpoch ends the epoch if enough replicas have signed its end, and enough of
// those stay for the state to outlive the next epoch's faults. It reports whether it did.
func (c *Core) certifyEpoch(mark wire.Mark, signers wire.Set) (ended bool) {
	if mark.Next == nil || !c.members.EndsEpoch(signers) || c.span.retiring != nil {
		return false
	}
	next, err := c.members.Successor(mark.Next)
	if err != nil {
		c.halt(fmt.Errorf("the membership after slot %d: %w", mark.Slot, err))
		return false
	}
	if !c.members.CarriesOver(next, signers) {
		return false
	}
	c.enterEpoch(&wire.EpochCertificate{Mark: mark}, next)
	return true
}

// enterEpoch moves to the next epoch. Votes above the last slot are void, so they are dropped.
func (c *Core) enterEpoch(certificate *wire.EpochCertificate, next wire.Membership) {
	c.send(c.everyone, certificate)
	self, member := next.Position(c.incarnations.own.Key)
	if !member {
		stays := func(r wire.Replica, _ *peer) bool {
			_, found := next.Position(c.members.Replicas[r].Key)
			return found
		}
		c.span.retiring = &retirement{certificate: certificate, staying: c.othersWhere(stays)}
		return
	}
	c.chain.certificates = append(c.chain.certificates, certificate)
	c.abandonTransfer()
	c.disk.cancelWaiters()
	c.offSite.carryOver(c.members, next)
	c.resetEpoch(next, self, c.signer.Keys)
	c.record(certificate)
	c.requestSync()
	c.host.Notify(EnteredEpoch{certificate, next})
	c.recallEvidence()
	c.beginFrom(certificate)
	c.beat()
}

// retirement is a replica's wait for those that stay. It may hold the only copy of the certificate.
type retirement struct {
	certificate    *wire.EpochCertificate
	staying, moved wire.Set
}

// sawMoveOn stops a retired replica once the certificate is with more replicas than may fail.
func (c *Core) sawMoveOn(r wire.Replica) {
	state, shape := c.span.retiring, c.shape
	if !state.staying.Minus(state.moved).Has(r) {
		return
	}
	state.moved = state.moved.With(r)
	if state.moved.Len() == min(state.staying.Len(), shape.Crash+shape.Byzantine+shape.PublicCrash+1) {
		c.record(state.certificate)
		c.afterSync(func() { c.halt(fmt.Errorf("%w since epoch %d", ErrRetired, state.certificate.Epoch+1)) })
	}
}

// beginFrom starts an epoch from the certificate that ended the one before. Any member may have its state.
func (c *Core) beginFrom(certificate *wire.EpochCertificate) {
	c.span.startAt(certificate.Slot)
	for r := range c.others.All() {
		c.catchUp.noteMark(r, certificate.Mark)
		c.transfer.noteCheckpoint(r, certificate.Checkpoint())
	}
	c.voteForHoldings()
}

// helpAcrossEpochs shows a replica of an earlier epoch the certificate that ended it.
func (c *Core) helpAcrossEpochs(to wire.Replica, theirs uint64) {
	if theirs > c.members.Epoch && c.span.retiring != nil {
		c.sawMoveOn(to)
	}
	c.repairEpoch(to, theirs)
}

// Membership returns the current one.
func (c *Core) Membership() wire.Membership { return c.members }

// Chain returns the certificates that this replica has followed, oldest first.
func (c *Core) Chain() []*wire.EpochCertificate { return slices.Clip(c.chain.certificates) }
