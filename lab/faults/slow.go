package main

import (
	"time"

	"github.com/seemore-smr/seemore/internal/proxy"
	"github.com/seemore-smr/seemore/internal/slowdisk"
)

// thinLink slows the link between the clouds. Replicas that have fallen behind then catch up across it.
func (r *runner) thinLink() {
	rate := pick(r.rng, []proxy.Rate{2, 5, 20}) * proxy.Mbit
	roundTrip := time.Duration(10+r.rng.IntN(70)) * time.Millisecond
	ids := r.victims()
	r.tell("kill %v, and restart behind %d Mbit/s and %v", ids, rate/proxy.Mbit, roundTrip)
	r.kill(ids...)
	r.endure()
	r.network.wan.SetRate(rate)
	r.network.wan.SetRoundTrip(roundTrip)
	r.start(ids...)
	r.endure()
	r.awaitProgress("every caller to write across the thin link", len(r.callers))
	r.network.wan.SetRate(0)
	r.network.wan.SetRoundTrip(0)
}

// slowDisks makes every sync of some replicas, or of all, slow. A write can wait for four syncs,
// which must fit into a call's timeout.
func (r *runner) slowDisks() {
	ids, delay := r.all(), time.Duration((0.1+0.9*r.rng.Float64())*float64(min(r.config.Timeout, callTimeout/6))).Round(time.Millisecond)
	r.withDisks(func() {
		if r.rng.IntN(2) == 0 {
			ids = r.victims()
		}
		r.tell("syncs of %v take %v", ids, delay)
		r.delaySyncs(delay, ids...)
	})
}

// hungDisks leaves the victims running and connected, but lets none of their syncs end.
func (r *runner) hungDisks() {
	r.withDisks(func() {
		ids := r.victims()
		r.tell("syncs of %v hang", ids)
		r.delaySyncs(slowdisk.Hung, ids...)
	})
}

// withDisks restarts the replicas on disks that slow can delay, and lets that last a while. At other
// times replicas run without, since a process on such a disk does not use io_uring.
func (r *runner) withDisks(slow func()) {
	r.kill(r.all()...)
	r.addDisks()
	r.start(r.all()...)
	r.awaitProgress("writes before the disks slow down", libraryCallers)
	slow()
	r.endure()
	r.delaySyncs(0, r.all()...)
	r.disks = nil
}

func (b *testbed) delaySyncs(delay time.Duration, ids ...int) {
	for _, id := range ids {
		b.disks[id].SetDelay(delay)
	}
}
