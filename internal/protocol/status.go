package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Status is a copy of where a replica stands.
type Status struct {
	Epoch    uint64
	Self     wire.Replica
	Promised wire.View
	View     *wire.ViewHeader // the latest one installed, or nil
	Active   bool             // it has promised no later view
	Joined   bool
	Suspects bool

	Committed    wire.Point
	Mark, Stable wire.Slot
	// OffSite is the highest slot that P−m−k public replicas have synced, as a private replica knows.
	// In format 1 it moves only with their marks.
	OffSite      wire.Slot
	LogStart     wire.Slot
	Transferring bool
	Peers        []PeerStatus // by position, this replica's included
	Evidence     []Evidence
	Alarm        string
	Halted       error
	Waiting      int // requests in the pool
	InFlight     int // slots that it has proposed as primary, and not seen committed
}

// PeerStatus is what one replica sees of another. A public one's numbers are its own word.
type PeerStatus struct {
	Reachable   bool
	Caught      bool
	Committed   wire.Slot
	RoundTrip   time.Duration
	LoadPercent uint8
}

// Status reports where the replica stands.
func (c *Core) Status() Status {
	s := Status{
		Epoch: c.members.Epoch, Self: c.self, Promised: c.promise.View,
		Active: c.active(), Joined: c.joined(), Suspects: c.suspicion.suspects,
		Committed: c.history.head(), Mark: c.mark.Slot, Stable: c.checkpoints.stable.Slot, LogStart: c.history.start.Slot,
		Transferring: c.transfer.snapshot != nil, Peers: make([]PeerStatus, len(c.peers)),
		Evidence: append([]Evidence(nil), c.evidence.findings...), Alarm: c.evidence.alarm, Halted: c.halted,
		OffSite: c.offSite.slot,
		Waiting: c.pool.Len(),
	}
	if c.proposer.active && c.proposer.next > c.committed() {
		s.InFlight = int(c.proposer.next - 1 - c.committed())
	}
	if c.view != nil {
		header := c.view.ViewHeader
		s.View = &header
	}
	reachable := c.reachable()
	for r := range c.others.All() {
		p := &c.peers[r]
		s.Peers[r] = PeerStatus{reachable.Has(r), c.caught(r), p.beat.Committed, p.roundTrip, p.beat.LoadPercent}
	}
	s.Peers[c.self] = PeerStatus{Reachable: true, Committed: c.committed(), LoadPercent: c.machine.loadPercent}
	return s
}
