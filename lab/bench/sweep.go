package main

import (
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore"
)

// The two ways to load a cluster.
const (
	independent = "independent clients"
	shared      = "callers on one client"
)

// mostInFlight is the payload, in bytes, past which further callers only lengthen the queue.
const mostInFlight = 4 << 20

var styles = []string{independent, shared}

func settingOf(p payload, style string) string { return p.name + " " + style }

// ladder climbs the counts of callers on one client, and then those of independent clients.
func (c *ours) ladder(measure func(style string, callers int, clients []*seemore.Client) error) error {
	for _, style := range []string{shared, independent} {
		counts := c.callers
		if style == independent {
			counts = c.options.clients
		}
		for _, callers := range counts {
			size := 1
			if style == independent {
				size = callers
			}
			clients, err := c.pool(size)
			if err != nil {
				return err
			}
			if err := measure(style, callers, clients); err != nil {
				return err
			}
		}
	}
	return nil
}

func sweep(t tolerance, p protocol, payloads ...payload) trial {
	return onEcho(t.qualified(p), p, func(c *ours) error {
		return c.ladder(func(style string, callers int, clients []*seemore.Client) error {
			for _, body := range payloads {
				if callers*(len(body.op)+body.replyBytes) > mostInFlight {
					continue
				}
				if err := c.measureOp(c.at(settingOf(body, style), callers), c.point, callers, sending(body, clients...)); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

func runFaults(b *bench) {
	var trials []trial
	for _, t := range tolerances {
		for _, p := range t.protocols() {
			if !slices.ContainsFunc(trials, func(known trial) bool { return known.system == t.qualified(p) }) {
				trials = append(trials, sweep(t, p, empty))
			}
		}
	}
	b.interleave(trials...)
}

func runPayloads(b *bench) {
	var trials []trial
	for _, p := range base.protocols() {
		trials = append(trials, sweep(base, p, bigReply, bigRequest))
	}
	b.interleave(trials...)
}

func (p *page) curve(name, system, setting string) line {
	l := line{name: name}
	for _, at := range p.series(system, setting) {
		l.add(p.median(at, perSecond)/1000, p.median(at, medianMS))
	}
	return l
}

// latencyPanel keeps its legend clear of the slow protocols, whose curves climb at the left.
func latencyPanel(title string) panel {
	return panel{title: title, x: "thousand operations a second", y: "median latency, ms", legendRight: true}
}

func (p *page) curves(title string, t tolerance, setting string) panel {
	chart := latencyPanel(title)
	for _, each := range t.protocols() {
		chart.lines = append(chart.lines, p.curve(each.name, t.qualified(each), setting))
	}
	return chart
}

func (p *page) peaks(label string, t tolerance, setting string) []string {
	row := []string{label}
	for _, each := range t.protocols() {
		row = append(row, number(p.peak(t.qualified(each), setting, perSecond)))
	}
	return row
}

func peaksHeader() []string {
	header := []string{"peak ops/s"}
	for _, each := range base.protocols() {
		header = append(header, each.name)
	}
	return header
}

// A claim is a ratio of peak throughputs that section 6 of the paper gives.
type claim struct {
	tolerance
	of, to, ratio string
}

var claims = []claim{
	{base, "Lion", "Paxos", "0.92"},
	{base, "Lion", "PBFT", "1.22"},
	{base, "S-UpRight", "PBFT", "1.04"},
	{base, "Peacock", "S-UpRight", "above 1"},
	{tolerance{2, 2}, "Dog", "Lion", "about 1"},
	{tolerance{2, 2}, "Peacock", "PBFT", "1.24"},
	{tolerance{2, 2}, "Peacock", "S-UpRight", "1.18"},
	{tolerance{1, 3}, "Lion", "Paxos", "0.88"},
	{tolerance{3, 1}, "Dog", "Paxos", "above 1"},
	{tolerance{3, 1}, "Peacock", "Lion", "above 1"},
}

func renderFaults(p *page) {
	p.heading("Six protocols at four tolerances")
	var peaks [][]string
	for _, style := range styles {
		var panels []panel
		for _, t := range tolerances {
			panels = append(panels, p.curves(fmt.Sprintf("%v, %s", t, style), t, settingOf(empty, style)))
			peaks = append(peaks, p.peaks(fmt.Sprintf("%v, %s", t, style), t, settingOf(empty, style)))
		}
		p.figure(fileName("faults "+style), "Latency against throughput, "+style, panels)
	}
	p.table(peaksHeader(), peaks)
	p.text(`Ratios of peaks beside the paper's. "By CPU" is the inverse ratio of the busiest replicas' CPU time for an operation, ` +
		"which predicts separate machines.")
	var rows [][]string
	for _, c := range claims {
		rows = append(rows, p.compare(c))
	}
	p.table([]string{"ratio", "paper", independent, "by CPU", shared, "by CPU"}, rows)
	for _, style := range styles {
		p.text(fmt.Sprintf("Cost of an operation at the peak, %s:", style))
		var tops []point
		for _, each := range base.protocols() {
			tops = append(tops, p.highest(base.qualified(each), settingOf(empty, style), perSecond))
		}
		p.costs(tops)
	}
}

func (p *page) compare(c claim) []string {
	row := []string{fmt.Sprintf("%s to %s, %v", c.of, c.to, c.tolerance), c.ratio}
	for _, style := range styles {
		top := func(name string) point {
			return p.highest(c.qualified(protocol{name: name}), settingOf(empty, style), perSecond)
		}
		of, to := top(c.of), top(c.to)
		row = append(row, times(p.median(of, perSecond)/p.median(to, perSecond)), times(p.median(to, "busiest"+cpu)/p.median(of, "busiest"+cpu)))
	}
	return row
}

func renderPayloads(p *page) {
	p.heading("Payloads")
	var panels []panel
	var peaks [][]string
	for _, style := range styles {
		for _, body := range []payload{bigReply, bigRequest} {
			setting := settingOf(body, style)
			panels, peaks = append(panels, p.curves(setting, base, setting)), append(peaks, p.peaks(setting, base, setting))
		}
	}
	p.figure("payloads", "Latency against throughput with 4 KiB replies and requests", panels)
	p.table(peaksHeader(), peaks)
}
