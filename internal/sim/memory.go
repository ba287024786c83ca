package sim

import "github.com/seemore-smr/seemore/internal/wire"

// largestRequest is more than any client or liar makes, a membership of a dozen replicas included.
func (p *Plan) largestRequest() int {
	if p.PayloadBytes > 0 {
		return wire.MaxBatchBytes
	}
	return 4 << 10
}

// bounded checks the tables that messages can fill. The bounds are stated here again, so that a
// change to the core cannot move them unseen.
func (k *checker) bounded(p *process) {
	limits, f := k.world.plan.Core, p.core.Footprint()
	window, replicas := int(limits.Window), len(p.peers)
	largestRequest := k.world.plan.largestRequest()
	views := int(p.core.Status().Promised) + 1
	requests := 2 * (limits.Clients.Requests + replicas*limits.Peer.Requests)
	// The log and its digests, the offers, a snapshot, a share for each report, and answers that are owed.
	wants := 8*window + 1 + window + 16 + (16+256)*replicas
	for _, table := range [...]struct {
		what       string
		size, most int
	}{
		{"slots", f.Slots, 11 * window},                      // eight of them are the log that it fetches,
		{"batches for one slot", f.SlotBatches, 2*views + 1}, // each view's offered and certified one
		{"votes for one slot", f.SlotVotes, replicas},
		{"requests", f.Requests, requests},
		{"bytes of requests", f.RequestBytes, 2 * (limits.Clients.Bytes + replicas*(limits.Peer.Bytes+largestRequest))},
		{"entries in its queues of requests", f.Queued, 3 * (2*requests + 64)},
		{"fetches", f.Wants, wants},
		{"points on its route to a mark", f.Anchors, len(k.log)/int(limits.DigestPage) + 2},
		{"signatures on marks from one replica", f.MarkVotes, 12},
		{"marks ahead of its own", f.Marks, 5*window + 32}, // more arrive while one is synced
		{"snapshots", f.Snapshots, 3},
		{"verified signatures", f.Signatures, 1 << 14},
		{"pieces of evidence", f.Evidence, 6 * replicas},
		{"steps that wait for the disk", f.SyncWaiters, 8*window + 64},
		{"bytes that wait for the disk", f.UnsyncedBytes, 2*limits.UnsyncedBytes + limits.BatchBytes + largestRequest},
		{"groups of reads", f.ReadGroups, 64},
	} {
		if table.size > table.most {
			k.world.failf("memory: %v keeps %d %s, past %d", p, table.size, table.what, table.most)
		}
	}
}
