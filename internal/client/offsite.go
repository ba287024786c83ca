package client

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// offSiteTurns lets the callers of AwaitOffSite ask one at a time, as a replica requires. An answer
// also serves every caller who was already waiting when its question was asked.
type offSiteTurns struct {
	turn     chan struct{} // holds a token while a question is open
	asked    atomic.Uint64
	answered uint64 // guarded by the token
}

// AwaitOffSite returns once every write that was acknowledged before the call is off site.
func (c *Client) AwaitOffSite(ctx context.Context) error {
	switch shape := c.Membership().Shape(); {
	case shape.Private == 0:
		return nil // a write is acknowledged by public replicas
	case shape.OffSiteQuorum() < 1:
		return errors.New("nothing is ever off site: the cluster has no more public replicas than may fail")
	}
	o := &c.offSite
	askedBefore := o.asked.Load()
	select {
	case o.turn <- struct{}{}:
		defer func() { <-o.turn }()
	case <-ctx.Done():
		return c.Explain(fmt.Errorf("the writes are not known to be off site: %w", ctx.Err()))
	}
	if o.answered > askedBefore {
		return nil
	}
	question := o.asked.Add(1)
	if err := c.askOffSite(ctx); err != nil {
		return c.Explain(fmt.Errorf("the writes are not known to be off site: %w", err))
	}
	o.answered = question
	return nil
}

// askOffSite asks every private replica, since one that is cut off from the others cannot answer.
func (c *Client) askOffSite(ctx context.Context) error {
	var needsUpgrade bool
	err := c.Inquire(ctx, func(q *Inquiry, members wire.Membership) bool {
		private := wire.Range(0, members.Shape().Private)
		connected := c.links.connected().And(private)
		able := connected.And(c.links.extended())
		q.Ask(able, &wire.OffSiteAsk{Sequence: q.sequence})
		for r := range private.All() {
			if answer, ok := q.Answer(members.Replicas[r].Key).(*wire.OffSiteAnswer); ok {
				needsUpgrade = answer.NeedsUpgrade
				return true
			}
		}
		// Replicas of the first release know no such question.
		needsUpgrade = connected == private && able.Empty()
		return needsUpgrade
	})
	if needsUpgrade {
		return fmt.Errorf("the cluster is in format 1, and to tell what is off site %w", cluster.ErrNeedsUpgrade)
	}
	return err
}

// LocalCommit reports whether the cluster has it, on the word of one private replica or of more public
// ones than may lie. A client's own membership is abridged, and does not tell.
func (s Survey) LocalCommit() bool {
	return s.Membership.LocalCommit || s.saying(func(e *wire.StatusExtension) bool { return e.LocalCommit }).Believed(s.Membership.Shape())
}

// OffSiteLag returns how many executed slots are not yet off site, if a private replica has told.
// It is 0 in a cluster that lacks either cloud.
func (s Survey) OffSiteLag() (slots uint64, known bool) {
	shape := s.Membership.Shape()
	if shape.Private == 0 || shape.OffSiteQuorum() < 1 {
		return 0, true
	}
	var executed, offSite wire.Slot
	for _, a := range s.Replicas[:shape.Private] {
		if a.Extension != nil && a.Extension.Format >= cluster.Format2 {
			executed, offSite, known = max(executed, a.Report.Executed.Slot), max(offSite, a.Extension.OffSite), true
		}
	}
	return uint64(executed - min(offSite, executed)), known
}
