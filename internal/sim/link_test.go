package sim

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/seemore-smr/seemore/internal/wire"
)

// recorder is an endpoint that notes when frames arrive.
type recorder struct {
	world    *World
	index    int
	inPublic bool
	arrivals []time.Duration
	parts    []int
}

func (r *recorder) String() string                   { return "recorder" }
func (r *recorder) ordinal() int                     { return r.index }
func (r *recorder) inPublicCloud() bool              { return r.inPublic }
func (r *recorder) listening() bool                  { return true }
func (r *recorder) receive(endpoint, wire.Frame)     { r.arrivals = append(r.arrivals, r.world.now) }
func (r *recorder) receivePart(_ lane, bytes, _ int) { r.parts = append(r.parts, bytes) }

// linkedRecorders returns a private endpoint and two public ones, with 1 MiB a second between the clouds.
func linkedRecorders() (w *World, private, one, other *recorder) {
	w = &World{rng: rand.New(rand.NewPCG(1, 1)), Counts: Counts{}}
	w.net.init(w)
	w.net.setRate(1 << 20)
	return w, &recorder{world: w}, &recorder{world: w, index: 1, inPublic: true}, &recorder{world: w, index: 2, inPublic: true}
}

// mibFrames has a frame of 1 MiB for the control lane, and one for the bulk lane.
var mibFrames = map[bool]wire.Frame{
	false: {Message: &wire.Forward{Request: make([]byte, 1<<20)}},
	true:  {Message: &wire.Supply{Data: make([]byte, 1<<20)}},
}

func sendMiB(w *World, from, to endpoint, bulk bool) { w.net.send(from, to, mibFrames[bulk], nil) }

func (r *recorder) expect(t *testing.T, seconds ...float64) {
	t.Helper()
	if len(r.arrivals) != len(seconds) {
		t.Fatalf("frames arrived at %v, not after %v seconds", r.arrivals, seconds)
	}
	for i, at := range r.arrivals {
		if off := at.Seconds() - seconds[i]; off < 0 || off > 0.01 {
			t.Errorf("frames arrived at %v, not after %v seconds", r.arrivals, seconds)
		}
	}
}

func TestLanesShareOneDirectionOfTheLink(t *testing.T) {
	w, private, one, other := linkedRecorders()
	sendMiB(w, private, one, false)
	sendMiB(w, private, one, false)
	sendMiB(w, private, other, false)
	sendMiB(w, one, private, false)
	sendMiB(w, one, other, false)
	w.runFor(time.Minute)
	one.expect(t, 2, 3)
	other.expect(t, 0, 2)
	private.expect(t, 1)
	if carried := w.net.bytesCarried(); carried < 4<<20 || carried > 4<<20+200 {
		t.Errorf("the link carried %d bytes", carried)
	}
	if n := len(private.parts); n != 10 || private.parts[4] < 1<<19-recordBytes || private.parts[4] > 1<<19 {
		t.Errorf("the receiver learned of the parts %v", private.parts)
	}
}

func TestControlFramesPassBulkFrames(t *testing.T) {
	w, private, one, _ := linkedRecorders()
	sendMiB(w, private, one, true)
	w.net.send(private, one, wire.Frame{Message: new(wire.Heartbeat)}, nil)
	w.runFor(time.Minute)
	one.expect(t, 0, 1)
}

func TestSendQueuesAreBounded(t *testing.T) {
	for bulk, want := range map[bool]int{false: 31, true: 3 + 1 + waitingAnswers} {
		w, private, one, _ := linkedRecorders()
		for range 2 * waitingAnswers {
			sendMiB(w, private, one, bulk)
		}
		if w.runFor(time.Hour); len(one.arrivals) != want {
			t.Errorf("bulk %v: %d frames arrived, not %d", bulk, len(one.arrivals), want)
		}
	}
}
