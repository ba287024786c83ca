package protocol

import (
	"errors"
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrDrifted stops a replica whose state a majority contradicts.
var ErrDrifted = errors.New("this replica's state differs from the majority's: its memory or disk is corrupt, " +
	"or the application is not deterministic. Keep its data folder for study, and replace the replica")

// checkpoints tracks the snapshots on this replica's disk.
type checkpoints struct {
	own    []wire.Claim // the stable one and those after it, by slot
	stable wire.Mark    // the latest that others agree with
	// floor is the stable checkpoint before that. Log and snapshot are kept back to it, so that
	// a replica that is fetching it can finish.
	floor    wire.Slot
	recorded uint64 // the last record that a prune waits for
	tidy     bool   // there is something to prune
	judge    bool   // there is a new signature to weigh
}

// keptUnstable bounds the snapshots that wait for others to agree.
const keptUnstable = 2

// stableInEpoch returns the slot of the stable checkpoint, if this epoch has signed it.
func (c *Core) stableInEpoch() wire.Slot {
	if c.states.stable.Epoch != c.members.Epoch {
		return 0
	}
	return c.states.stable.Slot
}

// Snapshotted says that the executor's snapshot at a point is on disk.
func (c *Core) Snapshotted(at wire.Point, state wire.Digest, sizeBytes uint64) {
	if c.halted == nil {
		c.ownCheckpoint(wire.Claim{Point: at, State: state, SizeBytes: sizeBytes})
	}
}

func (c *Core) ownCheckpoint(claim wire.Claim) {
	s := &c.states
	if n := len(s.own); n > 0 && claim.Slot <= s.own[n-1].Slot {
		s.tidy = true
		return
	}
	s.own = append(s.own, claim)
	first := 0
	if s.stable.IsCheckpoint() {
		first = 1
	}
	if len(s.own)-first > keptUnstable {
		s.own, s.tidy = slices.Delete(s.own, first, first+1), true
	}
	c.attestState(claim)
}

// inEpoch returns the claim on a snapshot as this epoch signs it.
func (c *Core) inEpoch(claim wire.Claim) wire.Claim {
	claim.Epoch, claim.Start, claim.Next = c.members.Epoch, c.start, nil
	if claim.Slot == c.committed() {
		claim.Next = c.final
	}
	return claim
}

func (c *Core) attestState(claim wire.Claim) {
	if c.mayAttest(claim.Slot) {
		c.attest(c.inEpoch(claim))
	}
}

// attestAgain signs the snapshots on disk after a restart, or for a new epoch, whose first mark
// is the checkpoint that it starts from.
func (c *Core) attestAgain() {
	for _, claim := range c.states.own {
		c.attestState(claim)
	}
}

// judgeCheckpoints compares this replica's snapshots with what the others have signed.
func (c *Core) judgeCheckpoints() {
	if !c.states.judge {
		return
	}
	c.states.judge = false
	for _, claim := range slices.Clone(c.states.own) {
		if c.mayAttest(claim.Slot) && c.halted == nil && c.judge(c.inEpoch(claim)) {
			return
		}
	}
}

// judge reports whether the checkpoint has ended the epoch.
func (c *Core) judge(claim wire.Claim) (ended bool) {
	mark, signers := c.gather(&claim)
	// Witnesses only repeat what a private replica has signed, so they take no side.
	judges := c.everyone
	if c.members.Sealed {
		judges = c.privates
	}
	majority := judges.Len()/2 + 1
	rivals := c.strongestRivals(&claim).And(judges)
	if rivals.Len() >= majority && !c.witness() {
		c.halt(fmt.Errorf("at slot %d %w", claim.Slot, ErrDrifted))
		return false
	}
	disputed := c.vouch(&claim, rivals)
	if disputed {
		c.raise(fmt.Sprintf("%s has another state than this replica at slot %d: one of them is corrupt, "+
			"or the application is not deterministic", c.names(rivals), claim.Slot))
	}
	// A replica's own word is no check on itself.
	agreed := signers.Without(c.self).Believed(c.shape) || c.shape.Size() == 1
	if agreed && c.vouch(&claim, signers) && (!disputed || signers.And(judges).Len() >= majority) && claim.Slot > c.stableInEpoch() {
		c.stabilize(mark)
	}
	if claim.Next == nil || !c.members.EndsEpoch(signers) || c.retiring != nil {
		return false
	}
	next, err := c.members.Successor(claim.Next)
	if err != nil {
		c.halt(fmt.Errorf("the membership after slot %d: %w", claim.Slot, err))
		return false
	}
	if !c.members.CarriesOver(next, signers) {
		return false
	}
	c.succeed(&wire.EpochCertificate{Mark: mark}, next)
	return true
}

// strongestRivals returns the largest believed group that agrees on another state for the claim's slot.
func (c *Core) strongestRivals(claim *wire.Claim) wire.Set {
	var best wire.Set
	for r := range c.others.All() {
		for _, a := range c.peers[r].attests[checkpointAttests] {
			if a.Slot != claim.Slot || a.SameState(claim) {
				continue
			}
			if _, group := c.gather(&a.Claim); c.vouch(claim, group) && group.Len() > best.Len() {
				best = group
			}
		}
	}
	return best
}

// stabilize makes a snapshot on disk the one to recover from.
func (c *Core) stabilize(checkpoint wire.Mark) {
	s := &c.states
	if checkpoint.Slot > s.stable.Slot {
		s.floor = max(s.stable.Slot, c.history.start.Slot)
	}
	s.stable = checkpoint
	s.own = slices.DeleteFunc(s.own, func(own wire.Claim) bool { return own.Slot <= checkpoint.Slot })
	s.own = slices.Insert(s.own, 0, checkpoint.Claim)
	c.record(&wire.Stable{Checkpoint: checkpoint, Floor: s.floor})
	c.recordAgain()
	c.requestSync()
	s.recorded, s.tidy = c.disk.appended, true
	if checkpoint.Epoch == c.members.Epoch {
		c.believe(checkpoint)
	}
}

// prune frees the disk once nothing that is queued, and no report, can need what goes.
func (c *Core) prune() {
	s := &c.states
	if !s.tidy || c.disk.synced < s.recorded || c.executed < s.stable.Slot || c.joined() && c.mark.Slot < s.floor {
		return
	}
	s.tidy = false
	c.history.trim(s.floor)
	storageTask := Prune{Floor: s.floor, Keep: []wire.Slot{s.floor}}
	for _, own := range s.own {
		storageTask.Through, storageTask.Keep = own.Slot, append(storageTask.Keep, own.Slot)
	}
	if t := c.catchUp.snapshot; t != nil {
		storageTask.Keep = append(storageTask.Keep, t.Checkpoint.Slot)
	}
	c.host.Store(storageTask)
}
