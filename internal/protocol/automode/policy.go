// Package automode picks the mode when an operator has left the choice to the cluster. It follows
// section 5.4 of the paper: Dog for a busy private cloud, Peacock for clients far from it, and
// otherwise Lion. Liars cannot steer it: load is the private replicas' word, the round trip is a
// median, and clients sign where they are.
package automode

import (
	"fmt"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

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

// Policy averages the signals, and says when to switch.
type Policy struct {
	timeout   time.Duration
	sampledAt time.Duration
	// Moving averages, each over a few timeouts.
	loadPercent, requests, nearPublic float64
	newRequests, newNearPublic        int

	verdict      cluster.Mode
	verdictSince time.Duration
	switchedAt   time.Duration
	switches     int // lately
}

// New returns a policy that has seen nothing.
func New(timeout time.Duration) Policy { return Policy{timeout: timeout} }

// Count takes requests that were executed, and how many of them came from near the public cloud.
func (p *Policy) Count(total, nearPublic int) {
	p.newRequests += total
	p.newNearPublic += nearPublic
}

// Entered takes each new view, and notes those that bring an order on the mode.
func (p *Policy) Entered(now time.Duration, view *wire.ViewHeader) {
	if view.Policy.Since != view.View {
		return
	}
	if view.Cause != wire.CausePolicy || now-p.switchedAt > 4*p.dwell() {
		p.switches = 0
	}
	if view.Cause == wire.CausePolicy {
		p.switches++
	}
	p.switchedAt, p.verdictSince = now, now
}

func (p *Policy) dwell() time.Duration {
	if p.switches == 0 {
		return 0
	}
	return dwellTimeouts * p.timeout << min(p.switches-1, timing.MaxDoublings)
}

// SampleIsDue reports whether to call Sample, and then Decide or Abstain.
func (p *Policy) SampleIsDue(now time.Duration) bool { return now-p.sampledAt >= p.timeout/2 }

// Sample takes the load of the busiest private replica, and updates the averages.
func (p *Policy) Sample(now time.Duration, loadPercent uint8) {
	const weight = 1.0 / (2 * averagingTimeouts)
	p.loadPercent += weight * (float64(loadPercent) - p.loadPercent)
	p.requests += weight * (float64(2*p.newRequests) - p.requests)
	p.nearPublic += weight * (float64(2*p.newNearPublic) - p.nearPublic)
	p.newRequests, p.newNearPublic, p.sampledAt = 0, 0, now
}

// Abstain says that the policy is not in charge, so that no verdict ages meanwhile.
func (p *Policy) Abstain(now time.Duration) { p.verdictSince = now }

// Decide returns the best mode as an order, and whether it is time to give it. roundTrip is that
// to the public cloud, or 0 if it is not known.
func (p *Policy) Decide(now time.Duration, current cluster.Mode, roundTrip time.Duration) (order wire.Policy, due bool) {
	mode, reason := p.bestMode(current, roundTrip)
	if mode != p.verdict {
		p.verdict, p.verdictSince = mode, now
	}
	steady := now-p.verdictSince >= steadyTimeouts*p.timeout
	return wire.Policy{Mode: mode, Auto: true, Reason: reason}, mode != current && steady && now-p.switchedAt >= p.dwell()
}

func (p *Policy) bestMode(current cluster.Mode, trip time.Duration) (cluster.Mode, string) {
	far, share, load := farEnter, shareEnter, float64(loadEnter)
	switch current {
	case cluster.Peacock:
		far, share = farStay, shareStay
	case cluster.Dog:
		load = loadStay
	case cluster.Lion:
	}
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
