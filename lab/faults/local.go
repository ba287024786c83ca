package main

import (
	"context"
	"time"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
)

// style is how a round commits.
type style struct {
	mode  cluster.Mode
	local bool
}

func (s style) String() string {
	if s.local {
		return "local commit"
	}
	return s.mode.String()
}

func mayCommitLocally(c cluster.Config) bool {
	return c.Format >= cluster.Format2 && c.Shape().CheckLocalCommit() == nil
}

func withLocalCommit(c cluster.Config, local bool) cluster.Config {
	c.LocalCommit = local
	return c
}

// styles lists all that the cluster can be switched to.
func (r *runner) styles() (styles []style) {
	for _, mode := range withLocalCommit(r.config, false).Shape().Modes() {
		styles = append(styles, style{mode: mode})
	}
	if mayCommitLocally(r.config) {
		styles = append(styles, style{cluster.Lion, true})
	}
	return styles
}

// adopt switches under load. Local commit begins and ends in Lion.
func (r *runner) adopt(s style) {
	if !s.local {
		r.setLocalCommit(false)
	}
	if !r.failed() && r.status().Mode != s.mode {
		r.setMode(s.mode)
		r.tally.add("replicas", "mode switches", 1)
	}
	r.setLocalCommit(s.local)
}

// setLocalCommit repeats the change until it succeeds, as an operator would.
func (b *testbed) setLocalCommit(local bool) {
	if b.config.LocalCommit != local {
		b.follow(b.orderLocalCommit(local))
	}
}

// orderLocalCommit leaves the testbed's config alone, so that it can run beside a fault.
func (b *testbed) orderLocalCommit(local bool) (next cluster.Config) {
	b.await("a change of local commit", func() (err error) {
		ctx, cancel := context.WithTimeout(b.ctx, waitLimit)
		defer cancel()
		next, err = b.admin.ChangeMembership(ctx, func(c *cluster.Config) error { c.LocalCommit = local; return nil }, seemore.MembershipOptions{})
		return err
	})
	b.tally.add("replicas", "changes of local commit", 1)
	return next
}

func (b *testbed) follow(next cluster.Config) {
	if !b.failed() {
		b.config.Epoch, b.config.LocalCommit = next.Epoch, next.LocalCommit
	}
}

// flipLocalCommit turns local commit on or off, and kills some replicas, or all, in mid-change.
func (r *runner) flipLocalCommit() {
	r.adopt(style{cluster.Lion, r.config.LocalCommit})
	local, ids := !r.config.LocalCommit, r.victims()
	if r.rng.IntN(2) == 0 {
		ids = r.all()
	}
	r.tell("set local commit to %t, kill %v meanwhile", local, ids)
	changed := make(chan cluster.Config)
	go func() { changed <- r.orderLocalCommit(local) }()
	r.sleep(time.Duration(r.rng.Int64N(int64(r.config.Timeout / 8))))
	r.kill(ids...)
	r.start(shuffled(r.rng, ids)...)
	r.follow(<-changed)
}

// losePublicCloud takes all public replicas away for long. The private ones must serve alone, also
// after a restart. When the others are back and have the writes, they must stand in for a private one.
func (r *runner) losePublicCloud() {
	r.adopt(style{cluster.Lion, true})
	private, public := r.cloud(cluster.Private), r.cloud(cluster.Public)
	restarted := shuffled(r.rng, private)[:1+r.rng.IntN(len(private))]
	alone := func() {
		r.endure()
		r.kill(restarted...)
		r.start(restarted...)
		r.endure()
		r.endure()
	}
	if r.rng.IntN(2) == 0 {
		r.tell("with local commit, kill the public cloud, and restart %v", restarted)
		r.kill(public...)
		alone()
		r.start(public...)
	} else {
		r.tell("with local commit, cut the public cloud off, and restart %v", restarted)
		r.partition(bothWays(append(private, clients), public), alone)
	}
	// Half of the time the public replicas are still behind when they are needed.
	if r.rng.IntN(2) == 0 {
		r.awaitOffSite(waitLimit)
	}
	last := pick(r.rng, r.cloud(cluster.Private))
	r.tell("kill %d", last)
	r.kill(last)
	r.endure()
	r.start(last)
}

func (b *testbed) awaitOffSite(limit time.Duration) {
	ctx, cancel := context.WithTimeout(b.ctx, limit)
	defer cancel()
	if !b.failed() {
		b.ok(b.admin.AwaitOffSite(ctx))
	}
}
