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
	MarkVotes      int // the most of any one replica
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
		Slots: len(c.slots), Requests: c.pool.Len(), RequestBytes: c.pool.QueuedBytes() + c.pool.InFlight().Bytes,
		Queued: c.pool.Entries(),
		Wants:  c.catchUp.scheduler.Len(), Anchors: c.catchUp.route.Len(), Marks: len(c.ahead), Snapshots: len(c.checkpoints.own),
		Signatures: c.verifier.Remembered(), Evidence: len(c.evidence.findings),
		UnsyncedRecords: int(c.disk.appended - c.disk.synced),
		SyncWaiters:     len(c.disk.waiting), UnsyncedBytes: c.disk.backlogBytes, ReadGroups: len(c.reads.waiting),
	}
	for _, s := range c.slots { // the order does not matter
		f.SlotBatches, f.SlotVotes = max(f.SlotBatches, len(s.batches)), max(f.SlotVotes, len(s.claims.choices))
		if v := s.voting; v != nil {
			f.SlotVotes = max(f.SlotVotes, len(v.accepts.choices), len(v.endorsing.endorsements))
		}
	}
	for _, kept := range c.markVotes {
		f.MarkVotes = max(f.MarkVotes, len(kept[plainVotes])+len(kept[checkpointVotes])+len(kept[endVotes]))
	}
	return f
}
