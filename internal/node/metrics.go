package node

import (
	"maps"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Metrics is a copy of all that a replica knows of its own health and its peers'. It holds no
// operation, result or private key. Counts start with the process.
type Metrics struct {
	protocol.Status
	Config   cluster.Config // the current membership
	Stopped  bool
	Executed wire.Slot
	Store    wire.Usage

	Links   []Link // by position; zero at this replica's
	Clients transport.ClientTotals

	// Commits times each slot from this replica holding its batch to committing it, and Syncs
	// each group of records that is written and synced. Both are in nanoseconds.
	Commits, Syncs              Histogram
	Syncing                     time.Duration // how long the sync that is under way has taken
	BatchBytes, BatchOperations Histogram
	Reads                       uint64 // bundles of queries, and barriers

	Causes  map[wire.Cause]uint64
	Changes []ViewChange // the latest, oldest first
}

// Link is the connection to another replica.
type Link struct {
	transport.Status
	// OwnSlot is what this replica had committed when the peer last said what it had.
	OwnSlot wire.Slot
}

// Metrics measures the replica. It waits for the loop to end its turn.
func (n *Node) Metrics() Metrics {
	t := &n.meter
	m := Metrics{
		Stopped: n.ctx.Err() != nil, Store: n.usage(), Clients: n.endpoint.ClientTotals(), Reads: n.gate.ReadsServed(),
		Commits: t.commits.read(leastLatency), Syncs: t.syncs.read(leastLatency),
		BatchBytes: t.batchBytes.read(leastBatchBytes), BatchOperations: t.batchOperations.read(1),
	}
	if began := t.syncBegan.Load(); began != 0 {
		m.Syncing = n.now() - time.Duration(began)
	}
	n.locked(func() {
		m.Status, m.Config, m.Executed = n.core.Status(), n.members.Config, n.report().Executed.Slot
		m.Causes, m.Changes = maps.Clone(t.causes), slices.Clone(t.changes)
		m.Links = make([]Link, len(m.Config.Replicas))
		for r := range m.Links {
			m.Links[r].OwnSlot = t.beatAt[r]
		}
	})
	for r, replica := range m.Config.Replicas {
		if wire.Replica(r) != m.Self {
			m.Links[r].Status = n.endpoint.Status(replica.Key)
		}
	}
	return m
}
