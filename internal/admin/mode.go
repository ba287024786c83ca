package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/session"
	"github.com/seemore-smr/seemore/internal/wire"
)

var errNoPrivate = errors.New("no private replica is in reach, and only they switch modes")

// Switch orders a mode, or with auto leaves the choice to the cluster. It returns once a
// private replica says that the order is in force.
func Switch(ctx context.Context, c *client.Client, mode cluster.Mode, auto bool) error {
	members := c.Membership()
	if auto {
		mode = cluster.Dog // the policy needs modes to choose from
	}
	if c.Role() != cluster.RoleOperator {
		return session.Unfinished(false, errors.New("only an operator may switch modes: use the admin folder"))
	}
	if err := members.CheckMode(mode); err != nil {
		return session.Unfinished(false, err)
	}
	if members.Shape().Private == 0 {
		return nil // such a cluster has one mode
	}
	// A refusal is passed on only when it has lasted: replicas that have just started, or lost a
	// link, see their quorum a moment later.
	s := switcher{client: c, order: wire.Switch{Mode: mode, Auto: auto}, timeout: 2 * members.Timeout}
	for began := time.Now(); ; pace.Sleep(ctx, members.Timeout/20) {
		answer, err := s.try(ctx)
		switch {
		case err != nil:
			return session.Unfinished(s.unsure, err)
		case answer == nil:
		case answer.Refusal == "":
			return nil
		case answer.Final || time.Since(began) >= s.timeout:
			return session.Unfinished(s.unsure, s.refusal)
		}
	}
}

// switcher takes an order to one private replica after another.
type switcher struct {
	client  *client.Client
	order   wire.Switch
	timeout time.Duration

	tried   wire.Set
	unsure  bool  // some replica may have acted on the order
	refusal error // the latest
}

// try returns one replica's answer, or nil if it gave none in time.
func (s *switcher) try(ctx context.Context) (answer *wire.Switched, err error) {
	c := s.client
	var asked *cluster.Replica
	var askedAt time.Time
	if err = ctx.Err(); err == nil {
		err = c.Inquire(ctx, func(q *client.Inquiry, members wire.Membership) bool {
			if asked == nil {
				asked, askedAt = s.askNext(q, members), time.Now()
				return false
			}
			answer, _ = q.Answer(asked.Key).(*wire.Switched)
			return answer != nil || q.Asked().Empty() || time.Since(askedAt) >= s.timeout
		})
	}
	s.unsure = s.unsure || asked != nil && (answer == nil || answer.Begun)
	switch {
	case answer != nil:
		s.refusal = fmt.Errorf("replica %d refused the switch: %s", asked.ID, client.Printable(answer.Refusal))
		return answer, nil
	case err == nil || errors.Is(err, client.ErrClosed):
	case s.refusal != nil:
		err = c.Explain(fmt.Errorf("%w; %w", err, s.refusal))
	case !s.unsure:
		err = c.Explain(fmt.Errorf("%w; %w", err, errNoPrivate))
	default:
		err = c.Explain(err)
	}
	return nil, err
}

// askNext sends the order to a private replica in reach, the primary if it can, and returns it.
func (s *switcher) askNext(q *client.Inquiry, members wire.Membership) *cluster.Replica {
	able := q.Session().Up().And(wire.Range(0, members.Shape().Private))
	if able.Minus(s.tried).Empty() {
		s.tried = wire.Set{}
	}
	if able = able.Minus(s.tried); able.Has(q.Session().View().Primary) {
		able = wire.SetOf(q.Session().View().Primary)
	}
	for r := range able.All() {
		order := s.order
		order.Sequence, s.tried = q.Sequence(), s.tried.With(r)
		q.Ask(wire.SetOf(r), &order)
		return &members.Replicas[r]
	}
	return nil
}
