package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/protocol/fetch"
	"github.com/seemore-smr/seemore/internal/wire"
)

// transfer is the paper's state transfer, of section 5.1: a replica that the log no longer reaches
// back to fetches a believed checkpoint's snapshot.
type transfer struct {
	snapshot *fetch.Snapshot // the one under way, or nil
	offers   []checkpointOffer
	// logGone says that the others seem to have pruned the next piece of the log.
	logGone bool
}

// checkpointOffer is a believed checkpoint whose snapshot one replica should hold.
type checkpointOffer struct {
	wire.Mark
	failedAt instant // when nobody could supply it
}

// transferCount numbers the transfers, so that news of a chunk of an earlier one is ignored.
type transferCount struct{ begun uint64 }

func newTransfer(replicas int) transfer {
	return transfer{offers: slices.Repeat([]checkpointOffer{{failedAt: never}}, replicas)}
}

func (t *transfer) noteCheckpoint(r wire.Replica, checkpoint wire.Mark) {
	t.offers[r].Mark = checkpoint
}

func (t *transfer) forgetFailures() {
	for i := range t.offers {
		t.offers[i].failedAt = never
	}
}

func (t *transfer) noteLogGone() { t.logGone = true }

// noteHeldCheckpoint takes a believed checkpoint that a replica has shown or signed.
func (c *Core) noteHeldCheckpoint(r wire.Replica, checkpoint wire.Mark) {
	known := c.transfer.offers[r].Slot
	// A replica also shows a checkpoint that it has only adopted as a mark, so its stable one comes first.
	better := checkpoint.Slot <= c.peers[r].beat.Stable || known <= c.committed()
	// A certificate's base may be gone by now. This epoch's word on what a replica has comes before it.
	better = better || c.endsOnMark() && c.transfer.offers[r].Epoch != c.members.Epoch
	if c.witness() {
		better = checkpoint.Slot >= known // a later one may become stable only once this replica stores it
	}
	if better {
		c.transfer.noteCheckpoint(r, checkpoint)
	}
}

// wantSnapshot appends the next pieces of a checkpoint, when the log does not reach back to this
// replica. A witness fetches every checkpoint, since it cannot make one.
func (c *Core) wantSnapshot(wants []fetch.Want) []fetch.Want {
	if t := c.transfer.snapshot; t != nil && t.Checkpoint.Slot <= c.snapshotNeededAbove() && !t.Received() {
		c.abandonTransfer()
	}
	if c.transfer.snapshot == nil && !c.beginTransfer() {
		return wants
	}
	return c.transfer.snapshot.Wants(wants)
}

func (c *Core) snapshotNeededAbove() wire.Slot {
	if c.witness() {
		return c.checkpoints.stable.Slot
	}
	return c.committed()
}

func (c *Core) beginTransfer() bool {
	t := &c.transfer
	var best *wire.Mark
	for r := range c.others.All() {
		offer := &t.offers[r]
		needed := offer.Slot > c.snapshotNeededAbove() && (t.logGone || offer.Slot <= c.committed())
		if needed && c.worthTrying(offer.failedAt) && (best == nil || offer.Slot > best.Slot) {
			best = &offer.Mark
		}
	}
	if t.logGone = false; best == nil {
		return false
	}
	c.transfers.begun++
	t.snapshot = &fetch.Snapshot{Checkpoint: *best}
	if best.Slot > c.committed() {
		c.host.Notify(Transferring{best.Claim})
	}
	return true
}

func (c *Core) abandonTransfer() {
	if t := c.transfer.snapshot; t != nil && t.Begun() {
		c.host.Store(DropSnapshot{})
	}
	c.transfer.snapshot = nil
}

// transferFailed gives up a snapshot that nobody supplies. One that has begun to arrive is kept
// as long as an honest replica may still hold it.
func (c *Core) transferFailed(n wire.Slot) {
	t := &c.transfer
	if t.snapshot == nil || t.snapshot.Checkpoint.Slot != n {
		return
	}
	offersOther := c.othersWhere(func(r wire.Replica, _ *peer) bool {
		return c.fresh(r) && t.offers[r].Slot != n && t.offers[r].Slot > c.snapshotNeededAbove()
	})
	if t.snapshot.Begun() && offersOther.Empty() {
		return
	}
	for i := range t.offers {
		if t.offers[i].Slot == n {
			t.offers[i].failedAt = c.now
		}
	}
	c.abandonTransfer()
}

func (c *Core) gotSnapshotPart(item wire.Item, data []byte) {
	switch t := c.transfer.snapshot; {
	case t == nil:
	case item.Kind == wire.ItemManifest && t.AddManifest(item, data):
		c.host.Store(BeginSnapshot{t.Checkpoint.Claim, data})
	case item.Kind == wire.ItemChunk && t.AddChunk(item):
		if item.Slot > c.committed() {
			c.disk.takeIn(len(data))
		}
		c.host.Store(StoreChunk{Transfer: c.transfers.begun, Index: int(item.Index), Data: data, Last: t.Received()})
	}
}

// ChunkStored says that a StoreChunk is done. After the last, the snapshot takes the log's place.
func (c *Core) ChunkStored(transfer uint64) {
	t := c.transfer.snapshot
	if c.halted != nil || t == nil || transfer != c.transfers.begun {
		return
	}
	c.refetch()
	if t.Stored() {
		c.transfer.snapshot = nil
		c.installSnapshot(t.Checkpoint)
	}
}

// installSnapshot takes a fetched snapshot in place of the log up to it. Certificates above it stay.
func (c *Core) installSnapshot(checkpoint wire.Mark) {
	if checkpoint.Slot <= c.snapshotNeededAbove() {
		c.checkpoints.pruneSoon()
		return
	}
	if checkpoint.Slot > c.committed() {
		c.history.restartAt(checkpoint.Point)
		c.skipNews()
		c.catchUp.restart()
		c.transfer.logGone = false
		if checkpoint.Epoch == c.members.Epoch {
			c.span.endWith(checkpoint.Next)
		}
		c.execute(Restore{checkpoint.Claim}, checkpoint.Slot)
		c.forgetSlots()
		// Requests that the snapshot covers were never seen to commit, and would look censored.
		if !c.isPrimary() {
			c.pool.Rewind(c.now)
		}
		c.suspicion.censor.Reset(c.now)
		c.progressed()
	}
	c.stabilize(checkpoint)
	c.voteForCheckpoint(checkpoint.Claim)
}
