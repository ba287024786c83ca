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

// A libraryLoad is so many callers of one operation.
type libraryLoad struct {
	payload
	callers int
}

var (
	manyTypical, oneTypical = libraryLoad{typical, manyCallers}, libraryLoad{typical, 1}
	manyEmpty               = libraryLoad{empty, manyCallers}
)

func (l libraryLoad) on(system string) point { return point{system, l.name, float64(l.callers)} }

func runLibrary(b *bench) {
	measureAll := func(system string, measure func(point, time.Duration, int, payload) error) error {
		for _, l := range []libraryLoad{oneTypical, manyEmpty, manyTypical} {
			length := b.measure
			if l.callers == 1 {
				length /= 3
			}
			if err := measure(l.on(system), length, l.callers, l.payload); err != nil {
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
			return measureAll(store, f.measureInside)
		}})
	}
	trials = append(trials, onEcho(lionInside, lion, func(c *ours) error { return measureAll(c.system, c.measureInside) }))
	for _, p := range shapes {
		trials = append(trials, onEcho(p.name, p, func(c *ours) error { return measureAll(c.system, c.measureShared) }))
	}
	b.interleave(trials...)
}

// bestRaft returns Raft's throughput on the store that has the higher.
func (r results) bestRaft(l libraryLoad) float64 {
	onWAL, onBolt := r.median(l.on(raftOnWAL), perSecond), r.median(l.on(raftOnBolt), perSecond)
	if math.IsNaN(onWAL) || onBolt > onWAL {
		return onBolt
	}
	return onWAL
}

func renderLibrary(p *page) {
	p.heading("The library")
	var rows [][]string
	for _, at := range p.points() {
		if at != manyTypical.on(at.system) {
			continue
		}
		row := []string{at.system}
		for _, l := range []libraryLoad{manyTypical, manyEmpty} {
			loaded := l.on(at.system)
			row = append(row, p.spread(loaded, perSecond), times(p.median(loaded, perSecond)/p.bestRaft(l)))
		}
		rows = append(rows, append(row, p.cell(oneTypical.on(at.system), medianMS)))
	}
	p.table([]string{
		"system", "256-byte operations a second, 1,024 callers", "to Raft", "empty operations a second, 1,024 callers", "to Raft",
		"one caller's 256-byte operation, ms",
	}, rows)
}
