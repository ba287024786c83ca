package sim

import (
	"reflect"

	"github.com/seemore-smr/seemore/internal/wire"
)

// earlyFrames keeps the first frames of each kind that a process gets. Its next run starts with
// the same small counters, so these are the ones that it could take for answers of its own.
type earlyFrames struct {
	frames []action
	kinds  map[reflect.Type]int
}

func (e *earlyFrames) note(from endpoint, frame wire.Frame) {
	if e.kinds == nil {
		e.kinds = map[reflect.Type]int{}
	}
	if kind := reflect.TypeOf(frame.Message); e.kinds[kind] < 2 {
		e.kinds[kind]++
		e.frames = append(e.frames, action{from: from, frame: frame})
	}
}

// testMemory gives a process that has just started the chance to show what it has forgotten.
func (p *process) testMemory() {
	w, late := p.world, p.early.frames
	if p.early = (earlyFrames{}); !w.plan.LateFrames || w.net.healed || p.lying {
		return
	}
	// A peer that it knows comes back with an empty folder.
	for _, machines := range p.peers {
		peer := machines[0]
		if known, met := w.audit.incarnations[metPeer{p.replica, peer.member.Key}]; met {
			w.Counts["frame from a wiped peer"]++
			p.receive(peer, wire.Frame{Epoch: p.members.Epoch, Incarnation: known + 1, Message: new(wire.Heartbeat)})
		}
	}
	if p.private() {
		p.input(p.probe)
	}
	for _, f := range late {
		w.Counts["frame for an earlier run"]++
		w.after(w.upTo(w.plan.Latency), func() { p.receive(f.from, f.frame) })
	}
}
