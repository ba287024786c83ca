package client

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"
	"unicode"

	"github.com/seemore-smr/seemore/internal/wire"
)

// Survey is what the replicas say of themselves.
type Survey struct {
	Membership wire.Membership
	Replicas   []Answer // by position
}

// Answer is one replica's part of a survey.
type Answer struct {
	Up      bool
	Report  *wire.StatusReport // nil if it gave none
	Problem error              // why it gave none, if that is known
}

// Awaited reports whether the replica may yet answer: it is connected, or still being dialled.
func (a Answer) Awaited() bool {
	return !a.Up && (a.Problem == nil || errors.Is(a.Problem, ErrConnecting))
}

// Survey returns the status reports that have come in answer to the inquiry.
func (q *Inquiry) Survey() Survey {
	members := q.Session().Membership()
	s := Survey{Membership: members, Replicas: make([]Answer, len(members.Replicas))}
	for i, replica := range members.Replicas {
		a := &s.Replicas[i]
		if a.Report, a.Up = q.answers[replica.Key].(*wire.StatusReport); !a.Up {
			a.Problem = q.client.links.problem(replica)
		}
	}
	return s
}

// Survey asks every replica where it stands. It needs no quorum, and leaves out those that have
// not answered when the cluster's timeout, or ctx's deadline, has passed.
func (c *Client) Survey(ctx context.Context) (Survey, error) {
	if err := errors.Join(ctx.Err(), context.Cause(c.ctx)); err != nil {
		return Survey{}, err
	}
	return c.links.survey(ctx)
}

func (r *remote) survey(ctx context.Context) (Survey, error) {
	c := r.client
	ctx, cancel := context.WithTimeout(ctx, min(max(c.Membership().Timeout, time.Second), 5*time.Second))
	defer cancel()
	var s Survey
	err := c.Inquire(ctx, func(q *Inquiry, _ wire.Membership) bool {
		q.Ask(r.connected(), &wire.StatusAsk{Sequence: q.sequence})
		s = q.Survey()
		finished := true
		for i := range s.Replicas {
			if a := &s.Replicas[i]; a.Awaited() {
				finished, a.Problem = false, cmp.Or(a.Problem, errSilent)
			}
		}
		return finished
	})
	if err != nil && !errors.Is(err, context.DeadlineExceeded) {
		return Survey{}, err
	}
	return s, nil
}

// Believed returns a report of the latest view that one private replica is in, or more public
// ones than may lie. Only its view, policy and primary are vouched for. It is nil if there is none.
func (s Survey) Believed() *wire.StatusReport {
	var best *wire.StatusReport
	for _, a := range s.Replicas {
		r := a.Report
		if r == nil || r.View == wire.NoView || int(r.Primary) >= len(s.Replicas) || best != nil && r.View <= best.View {
			continue
		}
		var agree wire.Set
		for i, b := range s.Replicas {
			if o := b.Report; o != nil && o.View == r.View && o.Policy == r.Policy && o.Primary == r.Primary {
				agree = agree.With(wire.Replica(i))
			}
		}
		if agree.Believed(s.Membership.Shape()) {
			best = r
		}
	}
	return best
}

// Printable makes text from a replica safe for a terminal or a log line.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
