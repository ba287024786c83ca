package protocol

import (
	"errors"
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Checkpoints, from "State Transfer" in section 5.1 of the paper. There the primary's word makes a
// checkpoint stable, and frees every log. Here each replica takes its own snapshot, and frees its
// log only when that snapshot matches what others have signed. statetransfer.go fetches one.

// ErrDrifted stops a replica whose state a majority contradicts.
var ErrDrifted = errors.New("this replica's state differs from the majority's: its memory or disk is corrupt, " +
	"or the application is not deterministic. Keep its data folder for study, and replace the replica")

// checkpoints tracks the snapshots on this replica's disk.
type checkpoints struct {
	own    []wire.Claim // the stable one and those after it, by slot
	stable wire.Mark    // the latest that others agree with
	// The log is kept back to floor, and these older snapshots, so that a replica that is fetching
	// one can finish. Usually both are the stable checkpoint before the present one.
	floor      wire.Slot
	older      []wire.Slot
	previous   wire.Snapshot // the stable checkpoint before the present one, unless a restart came between
	recorded   uint64        // the last record that a prune waits for
	prunable   bool          // there is something to prune
	comparable bool          // there is a new signature to compare with
}

func (s *checkpoints) restore(stable wire.Stable) {
	*s = checkpoints{stable: stable.Checkpoint, floor: stable.Floor, older: []wire.Slot{stable.Floor}}
	if s.stable.IsCheckpoint() {
		s.own = []wire.Claim{s.stable.Claim}
	}
}

func (s *checkpoints) compareSoon() { s.comparable = true }

func (s *checkpoints) pruneSoon() { s.prunable = true }

// keptUnstable bounds the snapshots that wait for others to agree.
const keptUnstable = 2

// stableInEpoch returns the slot of the stable checkpoint, if this epoch has signed it.
func (c *Core) stableInEpoch() wire.Slot {
	if c.checkpoints.stable.Epoch != c.members.Epoch {
		return 0
	}
	return c.checkpoints.stable.Slot
}

// Snapshotted says that the executor's snapshot at a point is on disk. The replica then signs it.
func (c *Core) Snapshotted(at wire.Point, state wire.Digest, sizeBytes uint64) {
	if c.halted == nil {
		c.ownCheckpoint(wire.Claim{Point: at, State: state, SizeBytes: sizeBytes})
	}
}

func (c *Core) ownCheckpoint(claim wire.Claim) {
	s := &c.checkpoints
	if n := len(s.own); n > 0 && claim.Slot <= s.own[n-1].Slot {
		s.prunable = true
		return
	}
	s.own = append(s.own, claim)
	first := 0
	if s.stable.IsCheckpoint() {
		first = 1
	}
	if len(s.own)-first > keptUnstable {
		s.own, s.prunable = slices.Delete(s.own, first, first+1), true
	}
	c.voteForCheckpoint(claim)
}

// inEpoch returns the claim on a snapshot as this epoch signs it.
func (c *Core) inEpoch(claim wire.Claim) wire.Claim {
	claim.Epoch, claim.Start, claim.Next = c.members.Epoch, c.span.start, nil
	if claim.Slot == c.committed() {
		claim.Next = c.span.next
	}
	return claim
}

func (c *Core) voteForCheckpoint(claim wire.Claim) {
	if c.maySignCheckpoint(claim.Slot) {
		c.voteForClaim(c.inEpoch(claim))
	}
	c.voteToEnd()
}

// maySignCheckpoint lets an epoch that may have begun on an end mark sign the snapshots that it has
// inherited, so that they no longer rest on retired keys.
func (c *Core) maySignCheckpoint(n wire.Slot) bool {
	return c.maySignAt(n) || c.span.knowsStart && c.endsOnMark()
}

// heldSnapshots returns those that are on disk with the log after them, oldest first.
func (c *Core) heldSnapshots() (held []wire.Snapshot) {
	s := &c.checkpoints
	if hash, known := c.history.hash(s.previous.Slot); known && hash == s.previous.Hash && s.previous.Slot >= s.floor {
		held = append(held, s.previous)
	}
	for _, own := range s.own {
		held = append(held, own.Snapshot())
	}
	return held
}

// voteForHoldings signs what is on disk, after a restart or for a new epoch.
func (c *Core) voteForHoldings() {
	for _, claim := range c.checkpoints.own {
		c.voteForCheckpoint(claim)
	}
	c.voteToEnd()
	if c.endsOnMark() {
		c.voteForMark()
	}
}

// compareCheckpoints compares this replica's snapshots with what the others have signed.
func (c *Core) compareCheckpoints() {
	if !c.checkpoints.comparable {
		return
	}
	c.checkpoints.comparable = false
	for _, claim := range slices.Clone(c.checkpoints.own) {
		if c.maySignCheckpoint(claim.Slot) && c.halted == nil && c.compareCheckpoint(c.inEpoch(claim)) {
			return
		}
	}
	if c.halted == nil {
		c.compareEndVotes()
	}
}

// compareCheckpoint makes a snapshot stable if others agree with it, raises an alarm if believed
// replicas do not, and stops this replica if a majority does not. It reports whether the checkpoint
// has ended the epoch.
func (c *Core) compareCheckpoint(claim wire.Claim) (ended bool) {
	mark, signers := c.gather(&claim)
	// Witnesses only repeat what a private replica has signed, so they take no side.
	executors := c.everyone
	if c.members.Sealed {
		executors = c.privates
	}
	majority := executors.Len()/2 + 1
	rivals := c.strongestRivals(&claim).And(executors)
	if rivals.Len() >= majority && !c.witness() {
		c.halt(fmt.Errorf("at slot %d %w", claim.Slot, ErrDrifted))
		return false
	}
	disputed := c.verifier.Believed(&claim, rivals)
	if disputed {
		c.raise(fmt.Sprintf("%s has another state than this replica at slot %d: one of them is corrupt, "+
			"or the application is not deterministic", c.names(rivals), claim.Slot))
	}
	// A replica's own word is no check on itself.
	checked := signers.Without(c.self).Believed(c.shape) || c.shape.Size() == 1
	agreed := checked && c.verifier.Believed(&claim, signers)
	settled := !disputed || signers.And(executors).Len() >= majority
	if agreed && settled && claim.Slot > c.stableInEpoch() {
		c.stabilize(mark)
	}
	return c.certifyEpoch(mark, signers)
}

// strongestRivals returns the largest believed group that agrees on another state for the claim's slot.
func (c *Core) strongestRivals(claim *wire.Claim) wire.Set {
	var best wire.Set
	for r := range c.others.All() {
		for _, a := range c.markVotes[r][checkpointVotes] {
			if a.Slot != claim.Slot || a.SameState(claim) {
				continue
			}
			if _, group := c.gather(&a.Claim); c.verifier.Believed(claim, group) && group.Len() > best.Len() {
				best = group
			}
		}
	}
	return best
}

// stabilize makes a snapshot on disk the one to recover from.
func (c *Core) stabilize(checkpoint wire.Mark) {
	s := &c.checkpoints
	before := s.stable
	if s.stable = checkpoint; checkpoint.Slot > before.Slot {
		previous := max(before.Slot, c.history.start.Slot)
		floor, fetched := c.retained(previous, checkpoint.SizeBytes)
		if c.keepsBases() {
			floor, fetched = c.history.start.Slot, append(fetched, s.older...)
		}
		s.floor, s.older, s.previous = max(s.floor, floor), slices.Concat(fetched, []wire.Slot{previous}), before.Snapshot()
	}
	s.own = slices.DeleteFunc(s.own, func(own wire.Claim) bool { return own.Slot <= checkpoint.Slot })
	s.own = slices.Insert(s.own, 0, checkpoint.Claim)
	c.record(&wire.Stable{Checkpoint: checkpoint, Floor: s.floor})
	c.recordAgain()
	c.requestSync()
	s.recorded, s.prunable = c.disk.appended, true
	if checkpoint.Epoch == c.members.Epoch {
		c.believe(checkpoint)
	}
}

// prune frees the disk once the checkpoint is recorded there, and no queued task and no view change
// can need what goes.
func (c *Core) prune() {
	s := &c.checkpoints
	if !s.prunable || c.disk.synced < s.recorded || c.keepsBases() {
		return
	}
	if stillNeeded := c.executor.done < s.stable.Slot || c.joined() && c.mark.Slot < s.floor; stillNeeded {
		return
	}
	s.prunable = false
	c.history.trim(s.floor)
	task := Prune{Floor: s.floor, Keep: slices.Clone(s.older)}
	for _, own := range s.own {
		task.Through, task.Keep = own.Slot, append(task.Keep, own.Slot)
	}
	if t := c.transfer.snapshot; t != nil {
		task.Keep = append(task.Keep, t.Checkpoint.Slot)
	}
	c.host.Store(task)
}
