package main

import "fmt"

// manyClients each have one caller and connections of their own, so nothing of theirs is bundled.
const manyClients = 128

func runClients(b *bench) {
	var trials []trial
	for _, p := range base.protocols() {
		trials = append(trials, onEcho(p.name, p, func(c *ours) error {
			clients, err := c.pool(manyClients)
			if err != nil {
				return err
			}
			return c.measureOp(c.at(settingOf(empty, independent), manyClients), b.measure, manyClients, sending(empty, clients...))
		}))
	}
	b.interleave(trials...)
}

func renderClients(p *page) {
	p.heading(fmt.Sprintf("Empty operations from %d independent clients", manyClients))
	paxos := p.median(point{base.paxos().name, settingOf(empty, independent), manyClients}, perSecond)
	var rows [][]string
	for _, at := range p.points() {
		rows = append(rows, []string{
			at.system, p.spread(at, perSecond), times(p.median(at, perSecond) / paxos),
			p.cell(at, "busiest"+cpu), p.cell(at, "private"+cpu), p.cell(at, "public"+cpu),
		})
	}
	p.table([]string{
		"protocol", "operations a second", "to Paxos", "CPU µs an operation: busiest replica", "all private replicas", "all public replicas",
	}, rows)
}
