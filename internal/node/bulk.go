package node

import (
	"io"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/internal/execution"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

const (
	// Under load, bulk work rests so many times as long as it works. A fetch rests less, since the
	// cluster lacks a replica until it ends.
	writeRest, fetchRest = 8, 6

	snapshotBurstBytes = 512 << 10
)

// logGauge totals slots as the distance between checkpoints counts them.
type logGauge struct{ atomic.Uint64 }

func (g *logGauge) addSlot(batch []byte) {
	g.Add(execution.DefaultLimits(0).SlotBytes + uint64(len(batch)))
}

// noteProposal shows the cluster's load to a replica that is too far behind to execute it. A liar
// can only choose between the paced speed and the full one.
func (n *Node) noteProposal(message wire.Message) {
	if m, ok := message.(*wire.Prepare); ok {
		n.proposed.addSlot(m.Batch)
	}
}

// runStorageTasks is the storage worker. The core asks for another chunk when one is stored, so its
// rests pace the replicas that supply them too.
func (n *Node) runStorageTasks() {
	var fetch *pace.Background
	rest := fetchRest
	n.storageTasks.serve(n.ctx.Done(), func(storageTask protocol.StorageTask) {
		began := time.Now()
		if err := n.journal.Do(storageTask); err != nil {
			n.failDisk("keeping the snapshots and log", err)
			return
		}
		switch c := storageTask.(type) {
		case protocol.BeginSnapshot:
			fetch = pace.NewBackground(rest, n.proposed.Load)
		case protocol.DropSnapshot:
			// A replica that is far behind is sent proposals without their batches, so it sees too
			// little of the load. If the cluster has outrun one transfer, the next does not rest.
			rest = 0
		case protocol.StoreChunk:
			if c.Last {
				rest = fetchRest
			}
			transfer := c.Transfer
			n.post(func() { n.core.ChunkStored(transfer) })
			fetch.Rest(n.ctx, len(c.Data), time.Since(began))
		}
	})
}

// pacedSnapshot writes a snapshot in short bursts, and rests between them unless execution waits for it.
type pacedSnapshot struct {
	executor *executor
	state    io.WriterTo

	out        io.Writer
	job        *pace.Background
	burstBytes int
	burstAt    time.Time
}

func (s *pacedSnapshot) WriteTo(w io.Writer) (int64, error) {
	s.out, s.burstAt, s.job = w, time.Now(), pace.NewBackground(writeRest, s.executor.applied.Load)
	return s.state.WriteTo(s)
}

func (s *pacedSnapshot) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		n, err = s.out.Write(p[written:min(len(p), written+snapshotBurstBytes)])
		written += n
		if s.burstBytes += n; s.burstBytes >= snapshotBurstBytes && err == nil {
			err = s.rest()
		}
	}
	return written, err
}

func (s *pacedSnapshot) rest() error {
	ctx := s.executor.node.ctx
	if !s.executor.hurry.Load() {
		s.job.Rest(ctx, s.burstBytes, time.Since(s.burstAt))
	}
	s.burstBytes, s.burstAt = 0, time.Now()
	return ctx.Err()
}
