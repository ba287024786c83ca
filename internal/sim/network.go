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
	// inPublicCloud says on which side of the link between the clouds it is.
	inPublicCloud() bool
	// listening reports whether it has connections, so that frames to it use the link.
	listening() bool
	// receive is called when a frame arrives, whatever state the endpoint is in.
	receive(from endpoint, frame wire.Frame)
	// receivePart is called now and then while a frame of size bytes is arriving.
	receivePart(on lane, arrived, size int)
}

type route struct{ from, to endpoint }

// network carries encoded frames. A lane keeps their order unless the plan says otherwise.
type network struct {
	world  *World
	cut    map[route]bool
	clear  [][][2]time.Duration // when the last frame on each lane of a route arrives, by ordinals
	healed bool

	toPublic, toPrivate link
	// The last message that was measured. Most go to several receivers in a row.
	measured      wire.Message
	measuredBytes int

	// allow, if set, sees each frame as it is sent, and drops it by returning false.
	allow func(from, to endpoint, frame wire.Frame) bool
	// distance, if set, adds to a route's latency.
	distance func(from, to endpoint) time.Duration
}

// megabit is 1 Mbit/s in bytes a second.
const megabit = 1e6 / 8

func (n *network) init(w *World) {
	n.world, n.cut = w, map[route]bool{}
	n.toPublic.net, n.toPrivate.net = n, n
	n.setRate(w.plan.LinkRate)
}

// setRate limits each direction of the link between the clouds. Zero lifts the limit.
func (n *network) setRate(bytesPerSecond float64) {
	n.toPublic.setRate(bytesPerSecond)
	n.toPrivate.setRate(bytesPerSecond)
}

// bytesCarried returns what has crossed the link in both directions while it had a limit.
func (n *network) bytesCarried() int { return n.toPublic.bytesCarried() + n.toPrivate.bytesCarried() }

// disconnect drops the frames that a stopped endpoint's connections had not yet carried.
func (n *network) disconnect(e endpoint) {
	n.toPublic.disconnect(e)
	n.toPrivate.disconnect(e)
}

// encode returns nil where the plan lets honest frames travel as they are, which is faster.
func (w *World) encode(frame wire.Frame) []byte {
	if w.plan.SkipCodec {
		return nil
	}
	return frame.Encode()
}

func (n *network) size(frame wire.Frame, encoded []byte) int {
	if encoded != nil {
		return len(encoded)
	}
	if frame.Message != n.measured {
		n.measured, n.measuredBytes = frame.Message, len(frame.Encode())
	}
	return n.measuredBytes
}

func (n *network) clearAt(on lane) *time.Duration {
	for len(n.clear) <= on.from.ordinal() {
		n.clear = append(n.clear, nil)
	}
	row := &n.clear[on.from.ordinal()]
	for len(*row) <= on.to.ordinal() {
		*row = append(*row, [2]time.Duration{})
	}
	if on.bulk {
		return &(*row)[on.to.ordinal()][1]
	}
	return &(*row)[on.to.ordinal()][0]
}

func (r route) crossesClouds() bool { return r.from.inPublicCloud() != r.to.inPublicCloud() }

func (n *network) send(from, to endpoint, frame wire.Frame, encoded []byte) {
	w, on := n.world, lane{route{from, to}, isBulk(frame.Message)}
	if len(n.cut) > 0 && n.cut[on.route] || n.allow != nil && !n.allow(from, to, frame) || !n.healed && w.chance(w.plan.Loss) {
		return
	}
	delivery, link := action{from: from, to: to, frame: frame, encoded: encoded}, &n.toPrivate
	if to.inPublicCloud() {
		link = &n.toPublic
	}
	if link.bytesPerSecond == 0 || !on.crossesClouds() {
		n.propagate(on, delivery)
	} else if to.listening() {
		link.send(on, queuedFrame{delivery, n.size(frame, encoded)})
	}
}

func (n *network) latency(r route) time.Duration {
	w := n.world
	delay := w.plan.Latency/2 + w.upTo(w.plan.Latency)
	if w.plan.Distance > 0 && r.crossesClouds() {
		delay += w.plan.Distance
	}
	if n.distance != nil {
		delay += n.distance(r.from, r.to)
	}
	return delay
}

// inOrder lengthens a delay so that nothing overtakes what was sent before on the lane.
func (n *network) inOrder(on lane, delay time.Duration) time.Duration {
	last := n.clearAt(on)
	*last = max(*last, n.world.now+delay)
	return *last - n.world.now
}

// propagate delivers a frame whose last byte has just been sent.
func (n *network) propagate(on lane, delivery action) {
	w, delay := n.world, n.latency(on.route)
	if !n.healed && w.chance(w.plan.Reordering) {
		delay += w.around(10 * w.plan.Latency)
	} else {
		delay = n.inOrder(on, delay)
	}
	w.schedule(delay, delivery)
	if !n.healed && w.chance(w.plan.Duplication) {
		w.schedule(delay+w.around(Timeout/2), delivery)
	}
}

// reportArrival tells a receiver that the first bytes of a frame have just been sent.
func (n *network) reportArrival(on lane, arrived, size int) {
	if !n.cut[on.route] {
		n.world.after(n.inOrder(on, n.latency(on.route)), func() { on.to.receivePart(on, arrived, size) })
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
