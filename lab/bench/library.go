package main

import (
	"math"
	"time"
)

const (
	manyCallers       = 1024
	saturatingCallers = 4096
	lightCallers      = 8

	lionInside = "Lion, callers inside the primary"
)

// shapes are what the library experiment runs with callers outside the cluster.
var shapes = []protocol{lion, dog, peacock, sealedLion, base.paxos(), base.pbft()}

func runLibrary(b *bench) {
	ladder := func(f *fleet, measure func(point, time.Duration, int) error, counts ...int) error {
		for _, callers := range counts {
			length := b.measure
			if callers == 1 {
				length /= 3
			}
			if err := measure(f.at(empty.name, callers), length, callers); err != nil {
				return err
			}
		}
		return nil
	}
	var trials []trial
	for _, store := range []string{raftOnWAL, raftOnBolt} {
		trials = append(trials, trial{store, func(f *fleet) error {
			if err := f.startRaft(store); err != nil {
				return err
			}
			return ladder(f, f.measureInside, 1, manyCallers)
		}})
	}
	trials = append(trials, onEcho(lionInside, lion, func(c *ours) error { return ladder(c.fleet, c.measureInside, 1, manyCallers) }))
	for _, p := range shapes {
		trials = append(trials, onEcho(p.name, p, func(c *ours) error {
			return ladder(c.fleet, c.measureEmpty, 1, manyCallers, saturatingCallers)
		}))
	}
	b.interleave(trials...)
}

// bestRaft returns the store with which Raft has the better figure.
func (r results) bestRaft(callers float64, metric string) point {
	wal, bolt := point{raftOnWAL, empty.name, callers}, point{raftOnBolt, empty.name, callers}
	onWAL, onBolt := r.median(wal, metric), r.median(bolt, metric)
	if math.IsNaN(onWAL) || metric == perSecond && onBolt > onWAL || metric != perSecond && onBolt < onWAL {
		return bolt
	}
	return wal
}

func renderLibrary(p *page) {
	p.heading("The library")
	raft := p.median(p.bestRaft(manyCallers, perSecond), perSecond)
	var rows [][]string
	var loaded []point
	for _, at := range p.points() {
		if at.x == manyCallers {
			loaded = append(loaded, at)
			rows = append(rows, []string{
				at.system, p.spread(at, perSecond), times(p.median(at, perSecond) / raft), p.cell(at, p99MS),
				p.cell(point{at.system, at.setting, saturatingCallers}, perSecond), p.spread(point{at.system, at.setting, 1}, medianMS),
			})
		}
	}
	p.bars("library", "Empty operations from 1,024 callers, with fsync and TLS", "thousand operations a second", loaded, perSecond, 1e-3)
	p.table([]string{"system", "1,024 callers, ops/s", "to Raft", "p99, ms", "4,096 callers, ops/s", "one caller, median ms"}, rows)
	p.text("Cost of an operation at 1,024 callers:")
	p.costs(loaded)
}
