package main

import (
	"fmt"
	"math"
)

// A target is one row of the headline table.
type target struct {
	measure    string
	ours, peer float64
	unit       string
	against    string // what peer is; without one, the goal bounds ours and not the ratio
	atMost     bool
	goal       float64
}

func (t target) row() []string {
	value, peer, ratio, goal := t.ours, "", "", number(t.goal)+t.unit
	if t.against != "" {
		value = t.ours / t.peer
		peer, ratio, goal = fmt.Sprintf("%s%s, %s", number(t.peer), t.unit, t.against), times(value), number(t.goal)+"×"
	}
	if math.IsNaN(value) {
		return nil
	}
	bound, verdict := "at least ", "met"
	if t.atMost {
		bound = "at most "
	}
	if t.atMost && value > t.goal || !t.atMost && value < t.goal {
		verdict = "**missed**"
	}
	return []string{t.measure, number(t.ours) + t.unit, peer, ratio, bound + goal, verdict}
}

// renderTargets has a row for each target that was measured. Both sides of a ratio come from one experiment.
func renderTargets(all map[string]results) string {
	var rows [][]string
	for _, group := range [][]target{libraryTargets(all["library"]), etcdTargets(all["etcd"]), wanTargets(all["wan"]), eventTargets(all), sizeTargets(all)} {
		for _, t := range group {
			if row := t.row(); row != nil {
				rows = append(rows, row)
			}
		}
	}
	var p page
	if len(rows) > 0 {
		p.heading("Targets")
		p.table([]string{"measure", "SeeMoRe", "beside", "ratio", "target", "result"}, rows)
	}
	return p.markdown.String()
}

func libraryTargets(r results) []target {
	toRaft := func(measure, system string, callers float64, metric, unit string, goal float64) target {
		raft := r.bestRaft(callers, metric)
		return target{measure, r.median(point{system, empty.name, callers}, metric), r.median(raft, metric), unit, raft.system, metric == medianMS, goal}
	}
	toBaseline := func(p, baseline protocol, goal float64) target {
		return target{p.name + ", peak at f = 2", r.peak(p.name, empty.name, perSecond), r.peak(baseline.name, empty.name, perSecond),
			"/s", "our " + baseline.name, false, goal}
	}
	return []target{
		toRaft("Lion, empty operations, 1,024 callers", lion.name, manyCallers, perSecond, "/s", 5),
		toRaft("Dog, the same", dog.name, manyCallers, perSecond, "/s", 3),
		toRaft("Peacock, the same", peacock.name, manyCallers, perSecond, "/s", 3),
		toRaft("Lion, one caller, median latency", lion.name, 1, medianMS, " ms", 1),
		toRaft("the same with the caller inside the primary, as Raft's is", lionInside, 1, medianMS, " ms", 1),
		toBaseline(lion, base.paxos(), 0.8), toBaseline(lion, base.pbft(), 1.22), toBaseline(dog, base.pbft(), 1), toBaseline(peacock, base.pbft(), 1),
		toBaseline(sealedLion, lion, 0.9),
	}
}

func etcdTargets(r results) []target {
	toEtcd := func(c call, goal float64) target {
		callers := fmt.Sprintf("%d callers", c.callers)
		if c.callers == 1 {
			callers = "one caller"
		}
		return target{"etcd API, " + c.name + ", " + callers, r.median(c.on(oursName), perSecond), r.median(c.on(etcdName), perSecond), "/s", etcdName, false, goal}
	}
	return []target{toEtcd(smallPuts, 2), toEtcd(onePut, 1), toEtcd(gets, 1.2), toEtcd(largePuts, 1.5)}
}

func eventTargets(all map[string]results) []target {
	failover, switches, checkpoint, saturation := all["failover"], all["switch"], all["checkpoint"], all["saturation"]
	worstSwitch := math.Inf(-1)
	for i, from := range modes {
		worstSwitch = max(worstSwitch, switches.peak(oursName, from.name+" to "+modes[(i+1)%len(modes)].name, gapMS))
	}
	p99 := func(event, verb string) target {
		at := checkpoint.highest(oursName, event, p99MS)
		return target{fmt.Sprintf("p99 latency while %g MB is %s", at.x, verb), checkpoint.median(at, p99MS),
			checkpoint.peak(oursName, undisturbed, p99MS), " ms", "the same load without", true, 2}
	}
	return []target{
		{"no writes after kill -9 of the primary", failover.peak(oursName, afterKill, gapMS), failover.peak(etcdName, afterKill, gapMS), " ms", etcdName, true, 0.2},
		{measure: "no writes in a mode switch, the slowest kind", ours: worstSwitch, unit: " ms", atMost: true, goal: 25},
		{measure: "no writes in a hand-over", ours: switches.peak(oursName, handOver, gapMS), unit: " ms", atMost: true, goal: 25},
		p99(checkpointing, "checkpointed"), p99(sendingState, "sent"),
		{measure: fmt.Sprintf("view changes in %s s of saturating load", number(saturation.peak(lion.name, empty.name, seconds))),
			ours: saturation.peak(lion.name, empty.name, viewChanges), atMost: true},
	}
}

func sizeTargets(all map[string]results) []target {
	r := all["memory"]
	at := r.highest(oursName, withData, rssMiB)
	sealed := all["sealed"].highest(sealedLion.name, withData, peakMiB)
	return []target{
		{measure: fmt.Sprintf("peak memory of a sealed public replica with %g MB of state", sealed.x),
			ours: all["sealed"].median(sealed, peakMiB), unit: " MiB", atMost: true, goal: 100},
		{fmt.Sprintf("memory of a replica with %g MB of data", at.x), r.median(at, rssMiB), r.peak(etcdName, withData, rssMiB), " MiB", etcdName, true, 1},
		{measure: "memory of an idle replica", ours: r.peak(oursName, idle, rssMiB), unit: " MiB", atMost: true, goal: 40},
	}
}
