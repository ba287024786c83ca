package protocol

import (
	"fmt"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// policy picks the mode when an operator has left the choice to the cluster. Liars cannot steer
// it: load is the private replicas' word, the round trip is a median, and clients sign where
// they are.
type policy struct {
	sampledAt instant
	// Moving averages, each over a few timeouts.
	loadPercent, requests, nearPublic float64
	newRequests, newNearPublic        int

	verdict      cluster.Mode
	verdictSince instant
	switchedAt   instant
	switches     int // in quick succession
}

// Each threshold has a level to enter a mode and a lower one to stay in it.
const (
	farEnter, farStay       = 10 * time.Millisecond, 5 * time.Millisecond
	shareEnter, shareStay   = 0.7, 0.4
	loadEnter, loadStay     = 80, 40
	steadyTimeouts          = 10 // how long a verdict must stand
	dwellTimeouts           = 20 // the least time between switches, which doubles if they keep coming
	averagingTimeouts       = 3
	leastRequestsPerTimeout = 0.1
)

// SetLoad tells the core how busy its machine is.
func (c *Core) SetLoad(percent uint8) { c.loadPercent = min(percent, 100) }

// CountRequests tells the core of requests that were executed for the first time, and how many
// of them came from near the public cloud.
func (c *Core) CountRequests(total, nearPublic int) {
	c.policy.newRequests += total
	c.policy.newNearPublic += nearPublic
}

func (p *policy) entered(now instant, view *wire.NewView, timeout time.Duration) {
	if view.Policy.Since != view.View {
		return
	}
	if view.Cause != wire.CausePolicy || now-p.switchedAt > 4*p.dwell(timeout) {
		p.switches = 0
	}
	if view.Cause == wire.CausePolicy {
		p.switches++
	}
	p.switchedAt, p.verdictSince = now, now
}

func (p *policy) dwell(timeout time.Duration) time.Duration {
	if p.switches == 0 {
		return 0
	}
	return dwellTimeouts * timeout << min(p.switches-1, timing.MaxDoublings)
}

func (c *Core) weighMode() {
	p := &c.policy
	if !c.private(c.self) || c.since(p.sampledAt) < c.timeout()/2 {
		return
	}
	c.sample()
	if !c.active() || !c.view.Policy.Auto || !c.shape.Supports(cluster.Dog) {
		p.verdictSince = c.now
		return
	}
	mode, reason := c.bestMode()
	if mode != p.verdict {
		p.verdict, p.verdictSince = mode, c.now
	}
	if c.decidesMode() && mode != c.view.Policy.Mode && c.canLead() &&
		c.since(p.verdictSince) >= steadyTimeouts*c.timeout() && c.since(p.switchedAt) >= p.dwell(c.timeout()) {
		c.lead(wire.CausePolicy, &wire.Policy{Mode: mode, Auto: true, Reason: reason})
	}
}

// decidesMode reports whether this replica applies the policy. One does, so that two never pull
// against each other: the first that is well or, if none is, the first that does not lag. A view
// that a lagging replica called would stop the cluster until it had caught up.
func (c *Core) decidesMode() bool {
	earlier, fit := wire.Range(0, int(c.self)), c.fitPrivates(0)
	switch {
	case c.lagging():
		return false
	case !c.declinesToLead():
		return fit.And(earlier).Empty()
	}
	current := c.othersWhere(func(_ wire.Replica, p *peer) bool { return !p.farBehind })
	return fit.Empty() && c.reachable().And(earlier).And(current).Empty()
}

func (c *Core) sample() {
	p := &c.policy
	load := c.loadPercent
	for r := range c.hears().And(c.privates).All() {
		load = max(load, c.peers[r].beat.LoadPercent)
	}
	const weight = 1.0 / (2 * averagingTimeouts)
	p.loadPercent += weight * (float64(load) - p.loadPercent)
	p.requests += weight * (float64(2*p.newRequests) - p.requests)
	p.nearPublic += weight * (float64(2*p.newNearPublic) - p.nearPublic)
	p.newRequests, p.newNearPublic, p.sampledAt = 0, 0, c.now
}

func (c *Core) bestMode() (cluster.Mode, string) {
	p, current := &c.policy, c.view.Policy.Mode
	far, share, load := farEnter, shareEnter, float64(loadEnter)
	switch current {
	case cluster.Peacock:
		far, share = farStay, shareStay
	case cluster.Dog:
		load = loadStay
	case cluster.Lion:
	}
	trip := c.roundTrip
	idle := p.requests < leastRequestsPerTimeout
	switch {
	case trip == 0, idle && current == cluster.Peacock && trip >= far:
		return current, "" // nothing to go by
	case trip >= far && !idle && p.nearPublic >= share*p.requests:
		return cluster.Peacock, fmt.Sprintf("%.0f%% of requests come from beside the public cloud, and a round trip to it takes %v",
			100*p.nearPublic/p.requests, trip.Round(time.Millisecond))
	case p.loadPercent >= load:
		return cluster.Dog, fmt.Sprintf("the busiest private replica is at %.0f%% load", p.loadPercent)
	}
	return cluster.Lion, fmt.Sprintf("the busiest private replica is at %.0f%% load, and clients gain nothing from a public primary",
		p.loadPercent)
}
