package client

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"
	"unicode"

	"github.com/seemore-smr/seemore/cluster"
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
	// Extension is the rest of its report. It is nil from the first release.
	Extension *wire.StatusExtension
}

// Newest returns the last format that a replica which has answered says it can run.
func (a Answer) Newest() cluster.Format {
	if a.Extension == nil {
		return cluster.Format1
	}
	return a.Extension.Newest
}

// AskStatus asks the replicas in reach for as full a report as their release gives. With again,
// it also asks those that it has asked before.
func (q *Inquiry) AskStatus(again bool) {
	if again {
		q.asked = wire.Set{}
	}
	// The links first: one that comes up in between then waits for the next step.
	connected, ask := q.client.links.connected(), wire.StatusAsk{Sequence: q.sequence}
	q.Ask(connected.And(q.client.links.extended()), &wire.ExtendedStatusAsk{StatusAsk: ask})
	q.Ask(connected, &ask)
}

func (r *remote) extended() (newer wire.Set) {
	for i, replica := range r.replicaSet.Load().members.Replicas {
		if r.transport.Status(replica.Key).Version >= cluster.Format2.Number() {
			newer = newer.With(wire.Replica(i))
		}
	}
	return newer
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
		switch m := q.answers[replica.Key].(type) {
		case *wire.StatusReport:
			s.Replicas[i] = Answer{Up: true, Report: m}
		case *wire.ExtendedStatusReport:
			s.Replicas[i] = Answer{Up: true, Report: &m.StatusReport, Extension: &m.Extension}
		default:
			s.Replicas[i].Problem = q.client.links.problem(replica)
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
		q.AskStatus(false)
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

// Format returns the cluster's: the latest that the membership names, or that one private replica
// reports, or more public ones than may lie. A client's own membership is abridged, and does not tell.
func (s Survey) Format() cluster.Format {
	for format := cluster.NewestFormat; format > s.Membership.Format; format-- {
		if s.saying(func(e *wire.StatusExtension) bool { return e.Format >= format }).Believed(s.Membership.Shape()) {
			return format
		}
	}
	return s.Membership.Format
}

func (s Survey) saying(that func(*wire.StatusExtension) bool) (replicas wire.Set) {
	for i, a := range s.Replicas {
		if a.Extension != nil && that(a.Extension) {
			replicas = replicas.With(wire.Replica(i))
		}
	}
	return replicas
}

// ReadyFor returns the replicas that do not say they can run a format, and whether the cluster
// may move to it all the same: every private replica can, and all public ones but those that may
// fail. So no liar holds an upgrade up, and liars alone are too few to bring one about.
func (s Survey) ReadyFor(format cluster.Format) (ready bool, lacking wire.Set) {
	shape := s.Membership.Shape()
	lacking = wire.Range(0, shape.Size()).Minus(s.saying(func(e *wire.StatusExtension) bool { return e.Newest >= format }))
	return lacking.And(wire.Range(0, shape.Private)).Empty() && lacking.Len() <= shape.Byzantine+shape.PublicCrash, lacking
}
