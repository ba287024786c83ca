package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/internal/wire"
)

// retention keeps what a peer that catches up will need. Checkpoints come by the count of slots as
// well as by their bytes, so many small writes can bring two of them while one snapshot crosses a
// thin link. The peer would then start again for ever, though the link could carry the log many
// times over.
//
// So the snapshot that a peer is fetching stays, and the log that it lacks. That ends once the extra
// log outweighs a snapshot, which is then the shorter way. A liar can make a replica keep that much.
type retention struct {
	fetching []wire.Slot // by peer: the snapshot that it last asked for a piece of
}

func (r *retention) noteFetch(from wire.Replica, item wire.Item) {
	if item.Kind == wire.ItemManifest || item.Kind == wire.ItemChunk {
		r.fetching[from] = item.Slot
	}
}

// retained returns how far the log may go, if it is to go up to floor, and the snapshots to keep for peers.
func (c *Core) retained(floor wire.Slot, snapshotBytes uint64) (logFloor wire.Slot, snapshots []wire.Slot) {
	logFloor = floor
	for r := range c.hears().Minus(c.evidence.culprits).All() {
		beat, snapshot := &c.peers[r].beat, c.retention.fetching[r]
		needsAfter := max(beat.Committed, snapshot)
		if needsAfter < c.history.start.Slot || c.history.weight(needsAfter, floor) > snapshotBytes {
			continue
		}
		logFloor = min(logFloor, needsAfter)
		// A witness needs the snapshot though it has the log, and would otherwise never get one whole.
		lacks := snapshot > beat.Committed || c.members.Sealed && !c.private(r) && snapshot > beat.Stable
		if lacks && !slices.Contains(snapshots, snapshot) {
			snapshots = append(snapshots, snapshot)
		}
	}
	return logFloor, snapshots
}
