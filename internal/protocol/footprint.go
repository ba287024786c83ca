package protocol

// Footprint is the size of each table and queue that messages can add to. The simulator holds
// them against their bounds.
type Footprint struct {
	Slots int
	// SlotBatches and SlotVotes are the most that any one slot has.
	SlotBatches, SlotVotes int

	Requests, RequestBytes int
	Queued                 int // entries in the pool's lists, where committed requests linger

	Wants, Anchors int
	Attests        int // the most of any one replica
	Marks          int
	Snapshots      int
	Signatures     int // remembered as verified
	Evidence       int

	SyncWaiters, UnsyncedBytes int
	UnsyncedRecords            int
	ReadGroups                 int
}

// Footprint measures the core.
func (c *Core) Footprint() Footprint {
	f := Footprint{
		Slots: len(c.slots), Requests: len(c.pool.byID), RequestBytes: c.pool.queuedBytes() + c.pool.flying.Bytes,
		Queued: len(c.pool.queues[0]) + len(c.pool.queues[1]) + len(c.pool.sent),
		Wants:  c.catchUp.scheduler.Len(), Anchors: c.catchUp.route.Len(), Marks: len(c.ahead), Snapshots: len(c.states.own),
		Signatures: len(c.verified), Evidence: len(c.evidence),
		UnsyncedRecords: int(c.disk.appended - c.disk.synced),
		SyncWaiters:     len(c.disk.waiting), UnsyncedBytes: c.disk.backlogBytes, ReadGroups: len(c.reads.waiting),
	}
	for _, s := range c.slots { // the order does not matter
		f.SlotBatches, f.SlotVotes = max(f.SlotBatches, len(s.batches)), max(f.SlotVotes, len(s.claims.piles))
		if r := s.round; r != nil {
			f.SlotVotes = max(f.SlotVotes, len(r.accepts.piles), len(r.endorsements))
		}
	}
	for i := range c.peers {
		kept := &c.peers[i].attests
		f.Attests = max(f.Attests, len(kept[plainAttests])+len(kept[checkpointAttests]))
	}
	return f
}
