package sim

import (
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// endpoint is a replica or a client.
type endpoint interface {
	String() string
	// receive is called when a frame arrives, whatever state the endpoint is in.
	receive(from endpoint, frame wire.Frame)
}

type route struct{ from, to endpoint }

// network carries encoded frames. A route keeps their order unless the plan says otherwise.
type network struct {
	world  *World
	cut    map[route]bool
	clear  map[route]time.Duration // when the last frame on a route arrives
	healed bool

	// allow, if set, sees each frame as it is sent, and drops it by returning false.
	allow func(from, to endpoint, frame wire.Frame) bool
	// distance, if set, adds to a route's latency.
	distance func(from, to endpoint) time.Duration
}

func (n *network) send(from, to endpoint, frame wire.Frame, encoded []byte) {
	w, path := n.world, route{from, to}
	if len(n.cut) > 0 && n.cut[path] || n.allow != nil && !n.allow(from, to, frame) || !n.healed && w.chance(w.plan.Loss) {
		return
	}
	delay := w.plan.Latency/2 + w.upTo(w.plan.Latency)
	if n.distance != nil {
		delay += n.distance(from, to)
	}
	if !n.healed && w.chance(w.plan.Reordering) {
		delay += w.around(10 * w.plan.Latency)
	} else {
		delay = max(delay, n.clear[path]-w.now)
		n.clear[path] = w.now + delay
	}
	deliver := func() { n.deliver(from, to, encoded) }
	w.after(delay, deliver)
	if !n.healed && w.chance(w.plan.Duplication) {
		w.after(delay+w.around(Timeout/2), deliver)
	}
}

func (n *network) deliver(from, to endpoint, encoded []byte) {
	frame, err := wire.DecodeFrame(encoded)
	if err != nil {
		n.world.failf("%v sent %v a frame that does not decode: %w", from, to, err)
		return
	}
	to.receive(from, frame)
}

func (n *network) sever(a, b endpoint) { n.cut[route{a, b}], n.cut[route{b, a}] = true, true }

func (n *network) mend() { clear(n.cut) }
