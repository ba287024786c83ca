package sim

import (
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// endpoint is a replica or a client.
type endpoint interface {
	String() string
	// ordinal counts the endpoints in the order of their making.
	ordinal() int
	// receive is called when a frame arrives, whatever state the endpoint is in.
	receive(from endpoint, frame wire.Frame)
}

type route struct{ from, to endpoint }

// network carries encoded frames. A route keeps their order unless the plan says otherwise.
type network struct {
	world  *World
	cut    map[route]bool
	clear  [][]time.Duration // when the last frame on a route arrives, by ordinals
	healed bool

	// allow, if set, sees each frame as it is sent, and drops it by returning false.
	allow func(from, to endpoint, frame wire.Frame) bool
	// distance, if set, adds to a route's latency.
	distance func(from, to endpoint) time.Duration
}

// encode returns nil where the plan lets honest frames travel as they are, which is faster.
func (w *World) encode(frame wire.Frame) []byte {
	if w.plan.SkipCodec {
		return nil
	}
	return frame.Encode()
}

func (n *network) clearAt(from, to endpoint) *time.Duration {
	for len(n.clear) <= from.ordinal() {
		n.clear = append(n.clear, nil)
	}
	row := &n.clear[from.ordinal()]
	for len(*row) <= to.ordinal() {
		*row = append(*row, 0)
	}
	return &(*row)[to.ordinal()]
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
		last := n.clearAt(from, to)
		delay = max(delay, *last-w.now)
		*last = w.now + delay
	}
	delivery := action{from: from, to: to, frame: frame, encoded: encoded}
	w.schedule(delay, delivery)
	if !n.healed && w.chance(w.plan.Duplication) {
		w.schedule(delay+w.around(Timeout/2), delivery)
	}
}

func (n *network) deliver(from, to endpoint, encoded []byte) {
	frame, err := wire.DecodeFrame(encoded)
	if err == nil {
		to.receive(from, frame)
	} else if sender, ok := from.(*replica); !ok || !sender.lying {
		n.world.failf("format: %v sent %v a frame that does not decode: %w", from, to, err)
	} else if r, ok := to.(*replica); ok {
		r.receiveGarbage(sender)
	}
}

func (n *network) sever(a, b endpoint) { n.cut[route{a, b}], n.cut[route{b, a}] = true, true }

func (n *network) mend() { clear(n.cut) }
