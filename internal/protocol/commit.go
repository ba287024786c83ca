package protocol

import (
	"errors"
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrForked stops a replica that learns of a log other than its own. Within the cluster's
// bounds this cannot happen.
var ErrForked = errors.New("the cluster has committed two different logs: more replicas have failed than it " +
	"tolerates, or a disk was rolled back. Stop all replicas and keep their data folders")

func (c *Core) forked(n wire.Slot) { c.halt(fmt.Errorf("at slot %d %w", n, ErrForked)) }

// onCommit takes news of commits, whatever the view.
func (c *Core) onCommit(from wire.Replica, run wire.DigestRange) {
	for i, digest := range run.Digests {
		switch n := run.First + wire.Slot(i); {
		case c.learnable(n):
			if c.slot(n).claims.add(from, digest).Believed(c.shape) {
				c.decide(n, digest)
			}
		case c.history.has(n) && c.history.digest(n) != digest:
			if c.private(from) {
				c.forked(n)
			}
			c.blame(from, WrongHash, n)
			return
		}
	}
}

// decide notes that a slot is committed with a digest.
func (c *Core) decide(n wire.Slot, digest wire.Digest) {
	if c.learnable(n) {
		c.setDecided(n, digest)
	}
}

func (c *Core) setDecided(n wire.Slot, digest wire.Digest) {
	s := c.slot(n)
	switch {
	case s.decided == nil:
		s.decided, s.decidedAt = &digest, c.now
		if s.batch(digest) == nil || n == c.committed()+1 && c.behind() {
			c.refetch()
		}
	case *s.decided != digest:
		c.forked(n)
	}
}

// executionLags reports whether to wait for the executor before committing more.
func (c *Core) executionLags() bool { return c.committed() >= c.executed+c.reach() }

// advance commits the decided slots whose batches are held, in order.
func (c *Core) advance() {
	for c.final == nil && !c.executionLags() && c.halted == nil {
		n := c.committed() + 1
		s := c.slots[n]
		if s == nil || s.decided == nil {
			return
		}
		b := s.batch(*s.decided)
		if b == nil {
			return
		}
		c.commit(n, b)
	}
}

func (c *Core) commit(n wire.Slot, b *batch) {
	c.noteCommitWait()
	c.record(&wire.Committed{After: c.history.head(), Digest: b.digest, Next: b.next})
	c.history.extend(b.digest)
	c.final = b.next
	c.noteOwnCommit(n, b)
	if c.witness() {
		c.executed = n
	} else {
		c.host.Execute(Apply{c.history.head(), b.digest})
		c.executor.Queued(c.now, uint64(n))
	}
	for _, id := range b.requests {
		c.pool.remove(id)
		c.passBarrier(id)
	}
	if !c.votable(n) {
		delete(c.slots, n)
	}
	c.progressed()
	if len(c.catchUp.wants) > 0 || c.behind() {
		c.refetch()
	}
	if n%c.limits.MarkInterval == 0 {
		c.attestCommitted()
	}
}

// eagerAudience returns those who hear of a commit at once. In Lion a public backup serves no
// read and answers no client, so its news can wait for the next PREPARE or tick.
func (c *Core) eagerAudience() wire.Set {
	if c.inMode(cluster.Lion) {
		return c.privates
	}
	return c.everyone
}

// announce tells each cloud that is among to of the commits that it has not heard of.
func (c *Core) announce(to wire.Set) {
	clouds := [...]wire.Set{c.privates, c.publics}
	if c.announced[0] == c.announced[1] && to == c.everyone {
		clouds = [...]wire.Set{c.everyone, {}}
		defer func() { c.announced[1] = c.announced[0] }()
	}
	for i, cloud := range clouds {
		if cloud = cloud.And(to); cloud.Empty() || c.announced[i] == c.committed() {
			continue
		}
		if cloud = cloud.And(c.audience()); !cloud.Empty() {
			c.send(cloud, &wire.Commit{DigestRange: c.newsAfter(c.announced[i])})
		}
		c.announced[i] = c.committed()
	}
}

// newsToCarry returns the commits that ride on a PREPARE.
func (c *Core) newsToCarry() wire.DigestRange {
	if !c.inMode(cluster.Lion) {
		return wire.DigestRange{}
	}
	news := c.newsAfter(min(c.announced[0], c.announced[1]))
	c.announced = [2]wire.Slot{c.committed(), c.committed()}
	return news
}

// newsAfter returns the commits after a slot, or the last window of them.
func (c *Core) newsAfter(told wire.Slot) wire.DigestRange {
	window := c.limits.Window
	return c.history.run(max(told, max(c.committed(), window)-window), window)
}
