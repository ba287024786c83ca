package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/seemore-smr/seemore/lab/internal/load"
)

const (
	checkpointPeriod = 10_000 // requests
	timelineCallers  = 64

	// The stretch that is kept, from the kill.
	timelineFrom, timelineTo = -50 * time.Millisecond, 250 * time.Millisecond

	outage, course = "outage", "course"
	periodMetric   = "checkpoint_period"
)

// paperOutage is the milliseconds without service in the paper's timeline.
var paperOutage = map[string]string{"Lion": "15", "Dog": "20", "Peacock": "24", "S-UpRight": "27", "PBFT": "29"}

func runTimeline(b *bench) {
	var trials []trial
	for _, p := range base.protocols() {
		// The period is set in bytes of log, so a first cluster finds how many make 10,000 requests.
		p.spec.CheckpointBytes = 1 << 20
		b.once(onEcho(p.name, p, func(c *ours) error {
			run, err := c.startEmpty(timelineCallers)
			if err != nil {
				return err
			}
			c.sleep(b.point)
			_, period, err := c.nearCheckpoint()
			if err != nil {
				return err
			}
			p.spec.CheckpointBytes = p.spec.CheckpointBytes * checkpointPeriod / period
			trials = append(trials, onEcho(p.name, p, (*ours).failPrimary))
			return run.Stop()
		}))
	}
	b.interleave(trials...)
}

// nearCheckpoint returns when the primary is about to take one.
func (c *ours) nearCheckpoint() (primary *member, period int64, err error) {
	status, err := c.status()
	if err != nil {
		return nil, 0, err
	}
	primary = c.members[status.Primary]
	a, err := primary.ask(order{Kind: awaitCheckpoint})
	return primary, a.Period, err
}

func (c *ours) failPrimary() error {
	run, err := c.startEmpty(timelineCallers)
	if err != nil {
		return err
	}
	c.sleep(c.point)
	if _, err := run.Cut(); err != nil {
		return err
	}
	c.sleep(-timelineFrom)
	primary, period, err := c.nearCheckpoint()
	if err != nil {
		return err
	}
	before, err := run.Cut()
	if err != nil {
		return err
	}
	primary.crash()
	err = c.outlast(sending(empty, c.clients[0]))
	after, cutErr := run.Cut()
	if err := errors.Join(err, cutErr, run.Stop()); err != nil {
		return err
	}
	if err := c.ctx.Err(); err != nil {
		return err // the windows were cut short
	}
	lead := before.Timeline[len(before.Timeline)+int(timelineFrom/load.Step):]
	for i, count := range append(lead, after.Timeline[:timelineTo/load.Step]...) {
		middle := timelineFrom + time.Duration(i)*load.Step + load.Step/2
		c.record(point{c.system, course, milliseconds(middle)}, metrics{perSecond: float64(count) / load.Step.Seconds()})
	}
	c.announce(c.at(outage, timelineCallers), metrics{gapMS: milliseconds(after.Gap), periodMetric: float64(period)})
	return nil
}

func renderTimeline(p *page) {
	p.heading("A primary fails just before a checkpoint")
	var panels []panel
	var rows [][]string
	for _, each := range base.protocols() {
		l := line{name: each.name, plain: true}
		for _, at := range p.series(each.name, course) {
			l.add(at.x, p.median(at, perSecond)/1000)
		}
		panels = append(panels, panel{title: each.name, x: "ms since kill -9", y: "thousand ops/s", lines: []line{l}})
		at := point{each.name, outage, timelineCallers}
		rows = append(rows, []string{each.name, p.spread(at, gapMS), paperOutage[each.name], p.cell(at, periodMetric)})
	}
	p.figure("timeline", fmt.Sprintf("Throughput in steps of %v around the primary's failure", load.Step), panels)
	p.table([]string{"protocol", "time without writes, ms", "in the paper", "requests between checkpoints"}, rows)
}
