package protocol

import "github.com/seemore-smr/seemore/internal/wire"

// transfer is a snapshot that is being fetched. The checkpoint names the manifest and the
// manifest names each chunk, so chunks can come from any replica, and a false one is known at once.
type transfer struct {
	number     uint64
	checkpoint wire.Mark
	chunks     []wire.Digest
	received   []bool
	first      int // the lowest chunk that is missing
	missing    int
	storing    int // chunks on their way to disk
}

// maxChunksInFlight bounds the chunks that are asked for or on their way to disk.
const maxChunksInFlight = 8

// wantSnapshot fetches a checkpoint when the log does not reach back to this replica. A witness
// fetches every checkpoint, since it cannot make one.
func (c *Core) wantSnapshot() {
	if t := c.transfer; t != nil && t.checkpoint.Slot <= c.snapshotNeededAbove() && !t.finishing() {
		c.abandonTransfer()
	}
	if c.transfer == nil && !c.beginTransfer() {
		return
	}
	t := c.transfer
	if t.chunks == nil {
		c.needs(1).add(wire.Item{Kind: wire.ItemManifest, Slot: t.checkpoint.Slot, Digest: t.checkpoint.State})
		return
	}
	needs := c.needs(maxChunksInFlight - t.storing)
	for i := t.first; i < len(t.chunks) && needs.room > 0; i++ {
		if !t.received[i] {
			needs.add(wire.Item{Kind: wire.ItemChunk, Slot: t.checkpoint.Slot, Index: uint64(i), Digest: t.chunks[i]})
		}
	}
}

func (t *transfer) finishing() bool { return t.chunks != nil && t.missing == 0 }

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
		needed := p.checkpoint.Slot > c.snapshotNeededAbove() && (c.logGone || p.checkpoint.Slot <= c.committed())
		if needed && c.worthTrying(p.checkpointFailedAt) && (best == nil || p.checkpoint.Slot > best.Slot) {
			best = &p.checkpoint
		}
	}
	if c.logGone = false; best == nil {
		return false
	}
	c.transfers++
	c.transfer = &transfer{number: c.transfers, checkpoint: *best}
	if best.Slot > c.committed() {
		c.host.Notify(Transferring{best.Claim})
	}
	return true
}

func (c *Core) abandonTransfer() {
	if c.transfer != nil && c.transfer.chunks != nil {
		c.host.Store(DropSnapshot{})
	}
	c.transfer = nil
}

// transferFailed gives up a snapshot that nobody supplies. One that has begun to arrive is kept
// as long as an honest replica may still hold it.
func (c *Core) transferFailed(n wire.Slot) {
	t := c.transfer
	if t == nil || t.checkpoint.Slot != n {
		return
	}
	offersOther := c.othersWhere(func(r wire.Replica, p *peer) bool {
		return c.fresh(r) && p.checkpoint.Slot != n && p.checkpoint.Slot > c.snapshotNeededAbove()
	})
	if t.chunks != nil && offersOther.Empty() {
		return
	}
	for i := range c.peers {
		if p := &c.peers[i]; p.checkpoint.Slot == n {
			p.checkpointFailedAt = c.now
		}
	}
	c.abandonTransfer()
}

func (c *Core) gotManifest(item wire.Item, data []byte) {
	t := c.transfer
	if t == nil || t.chunks != nil || item.Digest != t.checkpoint.State {
		return
	}
	t.chunks = splitDigests(data)
	t.received, t.missing = make([]bool, len(t.chunks)), len(t.chunks)
	c.host.Store(BeginSnapshot{t.checkpoint.Claim, data})
}

func (c *Core) gotChunk(item wire.Item, data []byte) {
	t, i := c.transfer, int(item.Index)
	if t == nil || i >= len(t.chunks) || t.chunks[i] != item.Digest || t.received[i] {
		return
	}
	t.received[i] = true
	t.missing--
	t.storing++
	for t.first < len(t.chunks) && t.received[t.first] {
		t.first++
	}
	c.host.Store(StoreChunk{Transfer: t.number, Index: i, Data: data, Last: t.missing == 0})
}

// ChunkStored says that a StoreChunk is done.
func (c *Core) ChunkStored(transfer uint64) {
	t := c.transfer
	if c.halted != nil || t == nil || t.number != transfer {
		return
	}
	c.hungry = true
	if t.storing--; t.storing == 0 && t.missing == 0 {
		c.transfer = nil
		c.install(t.checkpoint)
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
		c.route = route{}
		if checkpoint.Epoch == c.members.Epoch {
			c.final = checkpoint.Next
		}
		if c.witness() {
			c.executed = checkpoint.Slot
		} else {
			c.host.Execute(Restore{checkpoint.Claim})
		}
		c.forgetSlots()
		c.progressed()
		for i := range c.peers {
			c.peers[i].markFailedAt, c.peers[i].reportFailedAt = never, never
		}
	}
	c.stabilize(checkpoint)
	c.attestState(checkpoint.Claim)
}
