package admin

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/session"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrConflict means that another change of membership came first.
var ErrConflict = errors.New("another change of membership came first")

// Change is an operator's edit of the membership.
type Change struct {
	// Edit must leave alone a membership that already has the change.
	Edit func(*cluster.Config) error
	// AllowPause counts the replicas that the change adds or moves as if they were running.
	AllowPause bool
}

// Reconfigure makes a change, and returns the membership once that is in force.
func Reconfigure(ctx context.Context, c *client.Client, change Change) (wire.Membership, error) {
	r := changer{c}
	if c.Role() != cluster.RoleOperator {
		return wire.Membership{}, session.Unfinished(false, errors.New("only an operator may change the membership: use the admin folder"))
	}
	next, needed, err := r.prepare(ctx, change)
	if err != nil {
		return wire.Membership{}, session.Unfinished(false, err)
	}
	if needed {
		if err := r.order(ctx, next); err != nil {
			return wire.Membership{}, session.Unfinished(true, fmt.Errorf("%w; the change may yet come into force, and is safe to repeat", err))
		}
		if err := r.checkOutcome(next.Epoch, change); err != nil {
			return wire.Membership{}, session.Unfinished(false, err)
		}
	}
	if change.AllowPause || c.Revoked() {
		return c.Membership(), nil
	}
	s, err := r.watch(ctx, func(s health) bool { return s.settled() && s.Believed() != nil })
	if err != nil {
		return wire.Membership{}, session.Unfinished(true, fmt.Errorf("the change is made, but epoch %d has no primary yet: %w", c.Membership().Epoch, err))
	}
	return s.Membership, nil
}

// changer takes a change through its steps, with an operator's client.
type changer struct{ client *client.Client }

// prepare returns the membership to order, unless the current one already has the change. It
// waits for replicas that catch up, and refuses only what has been amiss for a while, since a
// replica that has just started is seen a moment later.
func (r changer) prepare(ctx context.Context, change Change) (next wire.Membership, needed bool, err error) {
	var refusal error
	var seen uint64
	for began := time.Now(); ; pace.Sleep(ctx, askInterval) {
		s, err := r.watch(ctx, health.settled)
		if err != nil {
			return next, false, joinLine(err, refusal)
		}
		if seen != 0 && s.Membership.Epoch != seen {
			return next, false, r.checkOutcome(s.Membership.Epoch, change)
		}
		if refusal = s.checkCurrent(); refusal == nil {
			seen = s.Membership.Epoch
			if next, needed, err = r.successor(s, change); err != nil || !needed {
				return next, false, err
			}
			if refusal = s.checkLive(next, change.AllowPause); refusal == nil {
				next.Keyring, err = r.nextKeyring(ctx, s, next)
				return next, true, err
			}
		}
		if !s.joining() && time.Since(began) >= 2*s.answerTimeout() {
			return next, false, refusal
		}
	}
}

func joinLine(err, detail error) error {
	if detail == nil {
		return err
	}
	return fmt.Errorf("%w; %w", err, detail)
}

// apply returns the edited copy of a membership, and whether it differs in more than its keyring.
// An edit of that only asks for a fresh one, which every epoch gets.
func (change Change) apply(members wire.Membership) (next wire.Membership, differs, rekey bool, err error) {
	next = Clone(members)
	if err := change.Edit(&next.Config); err != nil {
		return next, false, false, err
	}
	next.TrimLabels()
	slices.SortStableFunc(next.Replicas, func(a, b cluster.Replica) int { return cmp.Compare(a.Trust, b.Trust) })
	rekey = members.Sealed && !bytes.Equal(next.Keyring, members.Keyring)
	next.Epoch, next.Mode, next.Keyring = members.Epoch, members.Mode, members.Keyring
	return next, next.Validate() != nil || !bytes.Equal(next.Encode(), members.Encode()), rekey, nil
}

// Clone returns a copy that shares nothing.
func Clone(m wire.Membership) wire.Membership {
	m.Replicas, m.Keyring = slices.Clone(m.Replicas), slices.Clone(m.Keyring)
	m.Clients, m.Operators = slices.Clone(m.Clients), slices.Clone(m.Operators)
	m.Labels = slices.Clone(m.Labels)
	first := &m.Founding
	first.Private, first.Operators, first.Clients = slices.Clone(first.Private), slices.Clone(first.Operators), slices.Clone(first.Clients)
	return m
}

// successor builds the next membership, in the running mode, and checks all that needs no replica.
func (r changer) successor(s health, change Change) (next wire.Membership, needed bool, err error) {
	next, differs, rekey, err := change.apply(s.Membership)
	if recorded := r.client.Chain().Unedited(); err == nil && !differs && recorded.Epoch == s.Membership.Epoch {
		// An edit of the operator's own cluster file is not yet the cluster's.
		_, differs, _, err = change.apply(recorded)
	}
	if err != nil || !differs && !rekey {
		return next, false, err
	}
	next.Epoch++
	if running := s.Believed(); running != nil {
		next.Mode, next.Auto = running.Policy.Mode, running.Policy.Auto
	}
	if next.Shape().Private == 0 {
		next.Mode, next.Auto = cluster.Peacock, false
	}
	if err := checkSuccessor(s.Membership, next); err != nil {
		return next, false, err
	}
	return next, true, r.client.Chain().CheckKeys(next.Config)
}

func checkSuccessor(members, next wire.Membership) error {
	shape, mode := next.Shape(), next.Mode
	if next.Auto {
		mode = cluster.Dog // the policy needs modes to choose from
	}
	if err := shape.CheckLocalCommit(); next.LocalCommit && err != nil {
		return err
	}
	if err := shape.Validate(); err != nil {
		return fmt.Errorf("the change would break the bounds: %w; add replicas first, or lower the failures to tolerate", err)
	}
	if err := next.CheckMode(mode); err != nil {
		return fmt.Errorf("the cluster could not stay in its mode: %w; switch to lion first", err)
	}
	if len(next.Operators) == 0 {
		return errors.New("the last operator key cannot be revoked: add another first")
	}
	if err := next.Validate(); err != nil {
		return err
	}
	encoded := next.Encode()
	if _, err := wire.DecodeMembership(encoded); err != nil {
		return err
	}
	if _, err := members.Successor(encoded); err != nil {
		return fmt.Errorf("%w; change one replica at a time, and add before you remove", err)
	}
	return nil
}

// order repeats the order until its epoch, or a rival's, has begun.
func (r changer) order(ctx context.Context, next wire.Membership) error {
	var sentAt time.Time
	err := r.client.Inquire(ctx, func(q *client.Inquiry, members wire.Membership) bool {
		if members.Epoch < next.Epoch && time.Since(sentAt) >= members.Timeout/4 {
			sentAt = time.Now()
			q.Session().Order(next)
		}
		return members.Epoch >= next.Epoch
	})
	if r.client.Chain().Head().Epoch >= next.Epoch {
		return nil // even if it has revoked this client's key
	}
	return r.client.Explain(err)
}

// checkOutcome looks for the change in an epoch that has begun. Whose order made it does not
// matter: it may be from an earlier try.
func (r changer) checkOutcome(epoch uint64, change Change) error {
	epochs := r.client.Chain().Epochs()
	if _, differs, _, err := change.apply(epochs[epoch-epochs[0].Epoch]); err == nil && !differs {
		return nil
	}
	return fmt.Errorf("%w, and made epoch %d: look at the membership, and repeat this change if it still applies", ErrConflict, epoch)
}

// nextKeyring gets a sealed cluster's next keyring from a private replica that stays.
func (r changer) nextKeyring(ctx context.Context, s health, next wire.Membership) ([]byte, error) {
	if !next.Sealed {
		return nil, nil
	}
	var holders []cluster.PublicKey
	var makers wire.Set
	for _, replica := range next.Replicas[:next.Shape().Private] {
		holders = append(holders, replica.Key)
		if position, stays := s.Membership.Position(replica.Key); stays {
			makers = makers.With(position)
		}
	}
	var offer *wire.KeyringOffer
	err := r.client.Inquire(ctx, func(q *client.Inquiry, members wire.Membership) bool {
		if members.Epoch != s.Membership.Epoch {
			return true // the order will find out what has happened
		}
		q.Ask(makers, &wire.KeyringAsk{Sequence: q.Sequence(), Holders: holders})
		for maker := range makers.All() {
			if offer, _ = q.Answer(members.Replicas[maker].Key).(*wire.KeyringOffer); offer != nil {
				return true
			}
		}
		return false
	})
	switch {
	case err != nil:
		return nil, r.client.Explain(fmt.Errorf("%w; no private replica that stays has made the next keyring", err))
	case offer == nil:
		return nil, nil
	case offer.Refusal != "":
		return nil, fmt.Errorf("no keyring for the next epoch: %s", client.Printable(offer.Refusal))
	}
	next.Keyring = offer.Keyring
	_, err = s.Membership.Successor(next.Encode())
	return offer.Keyring, err
}
