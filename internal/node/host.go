package node

import (
	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// host is the core's way out. Its methods run on the loop, inside a call to the core.
type host struct{ *Node }

// Send encodes a frame once for all its receivers.
func (h host) Send(to wire.Set, frame wire.Frame) {
	if h.peers == nil {
		return // the core is recovering, and no link is up
	}
	head, tail := frame.EncodeParts()
	for r := range to.All() {
		p := h.peers[r]
		p.expect(frame.Message)
		_ = h.endpoint.SendParts(p.key, head, tail) // heartbeats show what was lost
	}
}

func (h host) Serve(to wire.Replica, frame wire.Frame) { h.peers[to].queueSupply(frame) }

func (h host) Append(record wire.Record) {
	h.journal.Append(record)
	h.creditProgress(record.Fact)
	h.meterFact(record.Fact)
}

func (h host) Sync() { signal(h.syncs) }

func (h host) Execute(t protocol.Task) { h.tasks = append(h.tasks, task{Task: t}) }

func (h host) Store(storageTask protocol.StorageTask) { h.storageTasks.put(storageTask) }

func (h host) Notify(event protocol.Event) {
	switch e := event.(type) {
	case protocol.EnteredView:
		h.enterView(&e.Header)
	case protocol.EnteredEpoch:
		h.enterEpoch(e.Certificate, e.Membership)
	case protocol.Evidence:
		h.log.Warn("caught a replica lying; replace it", "culprit", e.Culprit.ID, "offence", e.Offence.String(),
			"view", e.View, "slot", e.Slot)
		if p := h.peer(e.Culprit.Key); p != nil {
			p.distrust()
		}
	case protocol.Alarm:
		if e.Reason != "" {
			h.log.Error("alarm", "reason", e.Reason)
		}
	case protocol.Transferring:
		h.log.Info("catching up from a snapshot", "slot", e.Checkpoint.Slot, "bytes", e.Checkpoint.SizeBytes)
	case protocol.Halted:
		h.stop(e.Err)
	}
}

func (n *Node) enterView(view *wire.ViewHeader) {
	n.view = view
	if n.peers == nil {
		return // the core is recovering
	}
	facts := []any{"view", view.View, "mode", view.Policy.Mode.String(), "primary", n.members.Replicas[view.Primary].ID, "cause", view.Cause.String()}
	if view.Policy.Since == view.View && view.Policy.Reason != "" {
		facts = append(facts, "reason", view.Policy.Reason)
	}
	n.log.Info("entered a view", facts...)
	n.meterView(view)
	n.weighApplication()
	n.announceStanding()
	n.gate.EnteredView(view)
	if len(n.orders) > 0 {
		n.post(n.confirmOrders)
	}
}

func (n *Node) enterEpoch(certificate *wire.EpochCertificate, next wire.Membership) {
	n.log.Info("entered an epoch", "epoch", next.Epoch, "replicas", len(next.Replicas), "slot", certificate.Slot)
	before := n.members
	n.members, n.view = next, nil
	n.chains.extend(certificate, next)
	if err := n.loadKeyring(); err != nil {
		n.stop(err)
	}
	n.seatPeers(next)
	n.relink(before)
	n.gate.EnteredEpoch(certificate, next)
	n.announceStanding()
	n.dropOrders("the membership changed meanwhile")
}
