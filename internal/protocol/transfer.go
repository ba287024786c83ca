package protocol

import (
	"github.com/seemore-smr/seemore/internal/protocol/fetch"
	"github.com/seemore-smr/seemore/internal/wire"
)

// wantSnapshot fetches a checkpoint when the log does not reach back to this replica. A witness
// fetches every checkpoint, since it cannot make one.
func (c *Core) wantSnapshot() {
	u := &c.catchUp
	if t := u.snapshot; t != nil && t.Checkpoint.Slot <= c.snapshotNeededAbove() && !t.Received() {
		c.abandonTransfer()
	}
	if u.snapshot != nil || c.beginTransfer() {
		u.wants = u.snapshot.Wants(u.wants)
	}
}

func (c *Core) snapshotNeededAbove() wire.Slot {
	if c.witness() {
		return c.states.stable.Slot
	}
	return c.committed()
}

func (c *Core) beginTransfer() bool {
	var best *wire.Mark
	for r := range c.others.All() {
		p := &c.peers[r]
		needed := p.checkpoint.Slot > c.snapshotNeededAbove() && (c.catchUp.logGone || p.checkpoint.Slot <= c.committed())
		if needed && c.worthTrying(p.checkpointFailedAt) && (best == nil || p.checkpoint.Slot > best.Slot) {
			best = &p.checkpoint
		}
	}
	if c.catchUp.logGone = false; best == nil {
		return false
	}
	c.transfers++
	c.catchUp.snapshot = &fetch.Snapshot{Checkpoint: *best}
	if best.Slot > c.committed() {
		c.host.Notify(Transferring{best.Claim})
	}
	return true
}

func (c *Core) abandonTransfer() {
	if t := c.catchUp.snapshot; t != nil && t.Begun() {
		c.host.Store(DropSnapshot{})
	}
	c.catchUp.snapshot = nil
}

// transferFailed gives up a snapshot that nobody supplies. One that has begun to arrive is kept
// as long as an honest replica may still hold it.
func (c *Core) transferFailed(n wire.Slot) {
	t := c.catchUp.snapshot
	if t == nil || t.Checkpoint.Slot != n {
		return
	}
	offersOther := c.othersWhere(func(r wire.Replica, p *peer) bool {
		return c.fresh(r) && p.checkpoint.Slot != n && p.checkpoint.Slot > c.snapshotNeededAbove()
	})
	if t.Begun() && offersOther.Empty() {
		return
	}
	for i := range c.peers {
		if p := &c.peers[i]; p.checkpoint.Slot == n {
			p.checkpointFailedAt = c.now
		}
	}
	c.abandonTransfer()
}

func (c *Core) gotSnapshotPart(item wire.Item, data []byte) {
	switch t := c.catchUp.snapshot; {
	case t == nil:
	case item.Kind == wire.ItemManifest && t.AddManifest(item, data):
		c.host.Store(BeginSnapshot{t.Checkpoint.Claim, data})
	case item.Kind == wire.ItemChunk && t.AddChunk(item):
		c.host.Store(StoreChunk{Transfer: c.transfers, Index: int(item.Index), Data: data, Last: t.Received()})
	}
}

// ChunkStored says that a StoreChunk is done.
func (c *Core) ChunkStored(transfer uint64) {
	t := c.catchUp.snapshot
	if c.halted != nil || t == nil || transfer != c.transfers {
		return
	}
	c.refetch()
	if t.Stored() {
		c.catchUp.snapshot = nil
		c.install(t.Checkpoint)
	}
}

// install takes a fetched snapshot in place of the log up to it. Certificates above it stay.
func (c *Core) install(checkpoint wire.Mark) {
	if checkpoint.Slot <= c.snapshotNeededAbove() {
		c.states.tidy = true
		return
	}
	if checkpoint.Slot > c.committed() {
		c.history = history{start: checkpoint.Point}
		c.announced = [2]wire.Slot{checkpoint.Slot, checkpoint.Slot}
		c.catchUp.route = fetch.Route{}
		if checkpoint.Epoch == c.members.Epoch {
			c.final = checkpoint.Next
		}
		if c.witness() {
			c.executed = checkpoint.Slot
		} else {
			c.host.Execute(Restore{checkpoint.Claim})
			c.executor.Queued(c.now, uint64(checkpoint.Slot))
		}
		c.forgetSlots()
		// Requests that the snapshot covers were never seen to commit, and would look censored.
		if !c.isPrimary() {
			c.pool.rewind(c.now)
		}
		c.censor.Reset(c.now)
		c.progressed()
		for i := range c.peers {
			c.peers[i].markFailedAt, c.peers[i].reportFailedAt = never, never
		}
	}
	c.stabilize(checkpoint)
	c.attestState(checkpoint.Claim)
}
