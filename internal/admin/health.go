package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/wire"
)

// askInterval is how often a watch asks again. A replica answers only in the asker's epoch.
const askInterval = 25 * time.Millisecond

// health is a survey as a change of membership weighs it.
type health struct {
	client.Survey
	start wire.Slot     // the last slot before this epoch
	age   time.Duration // how long the replicas have had to answer
}

// watch surveys the replicas again and again, until it sees enough.
func (r changer) watch(ctx context.Context, enough func(health) bool) (s health, err error) {
	var began, askedAt time.Time
	err = r.client.Inquire(ctx, func(q *client.Inquiry, members wire.Membership) bool {
		if members.Epoch != s.Membership.Epoch {
			began, s.start = time.Now(), r.client.Chain().Start()
		}
		if time.Since(askedAt) >= askInterval {
			askedAt = time.Now()
			q.AskStatus(true)
		}
		s.Survey, s.age = q.Survey(), time.Since(began)
		return ctx.Err() == nil && enough(s)
	})
	if err != nil && !errors.Is(err, client.ErrClosed) {
		err = r.client.Explain(err)
	}
	return s, err
}

func (s health) answerTimeout() time.Duration {
	return min(max(s.Membership.Timeout, time.Second), 2*time.Second)
}

// settled reports whether every replica has answered, is out of reach, or has had its time.
func (s health) settled() bool {
	return s.age >= s.answerTimeout() || !slices.ContainsFunc(s.Replicas, client.Answer.Awaited)
}

// behind reports whether a replica runs, but lacks the state that this epoch began with.
func (s health) behind(a client.Answer) bool {
	return a.Up && (a.Report.CatchingUp || a.Report.Executed.Slot < s.start)
}

func (s health) joining() bool { return slices.ContainsFunc(s.Replicas, s.behind) }

// caught reports whether a private replica has evidence against the one with this id.
func (s health) caught(id int) bool {
	return slices.ContainsFunc(s.Replicas[:s.Membership.Shape().Private], func(a client.Answer) bool {
		return a.Up && slices.ContainsFunc(a.Report.Findings, func(f wire.Finding) bool { return f.Culprit == id })
	})
}

// trouble says why a replica of some membership cannot be counted on, or is empty.
func (s health) trouble(replica cluster.Replica) (why string, fresh bool) {
	position, member := s.Membership.Position(replica.Key)
	switch a := s.Replicas[position]; {
	case !member:
		return "is new", true
	case s.Membership.Replicas[position].Address != replica.Address:
		return "is moving", true
	case !a.Up:
		return "is down", false
	case s.behind(a):
		return "is catching up", false
	case s.caught(s.Membership.Replicas[position].ID):
		return "was caught lying", false
	}
	return "", false
}

// shortage describes why too few of a membership's replicas work, or is empty.
func (s health) shortage(members wire.Membership, countFresh bool) string {
	working := map[cluster.Trust]int{}
	var troubles []string
	for _, replica := range members.Replicas {
		if why, fresh := s.trouble(replica); why == "" || fresh && countFresh {
			working[replica.Trust]++
		} else {
			troubles = append(troubles, fmt.Sprintf("replica %d %s", replica.ID, why))
		}
	}
	shape := members.Shape()
	if shape.Available(working[cluster.Private], working[cluster.Public]) {
		return ""
	}
	total, public := shape.ViewChangeQuorum()
	return fmt.Sprintf("%d private and %d public can be counted on (%s), and it takes %d, with at least %d private and %d public",
		working[cluster.Private], working[cluster.Public], strings.Join(troubles, ", "), total, min(shape.Private, 1), public)
}

// checkCurrent makes sure that the membership which the client knows has not long been replaced.
func (s health) checkCurrent() error {
	var answered wire.Set
	for i, a := range s.Replicas {
		if a.Up {
			answered = answered.With(wire.Replica(i))
		}
	}
	if answered.Believed(s.Membership.Shape()) {
		return nil
	}
	return fmt.Errorf("too few replicas answer: %s; %s", s.shortage(s.Membership, false), adviseRecovery)
}

const adviseRecovery = "start replicas that are down; if they are lost for good, the cluster cannot be repaired in place, " +
	"so make a new one with seemore recover, from the folders that are left, or from a backup"

// canCommit reports whether the running view can still order a change. That takes fewer replicas
// than to start a view, which the next epoch must do.
func (s health) canCommit() bool {
	view, shape := s.Believed(), s.Membership.Shape()
	if view == nil || !s.Replicas[view.Primary].Up {
		return false
	}
	var up wire.Set
	for i, a := range s.Replicas {
		if a.Up && !s.behind(a) {
			up = up.With(wire.Replica(i))
		}
	}
	proxies := up.Minus(wire.Range(0, shape.Private))
	return s.Membership.EndsEpoch(up) && (view.Policy.Mode == cluster.Lion || proxies.Len() >= shape.ProxyQuorum())
}

// replaceable returns a replica whose successor would make up for the shortage, if there is one.
func (s health) replaceable() (id int, found bool) {
	for i, replica := range s.Membership.Replicas {
		next := Clone(s.Membership)
		next.Replicas[i].Key = cluster.PublicKey{}
		if why, _ := s.trouble(replica); why != "" && s.shortage(next, true) == "" {
			return replica.ID, true
		}
	}
	return 0, false
}

// advise says what can be done when too few of the next membership's replicas work.
func (s health) advise(next wire.Membership) string {
	healthy := s.shortage(s.Membership, false) == ""
	id, replaceable := s.replaceable()
	switch {
	case !healthy && s.joining():
		return "wait for the replicas that are catching up"
	case !healthy && !s.canCommit():
		return adviseRecovery
	case s.shortage(next, true) == "":
		return "add --allow-pause, and start the new or moved replica at once, since calls wait until it has caught up; or first start a replica that is down"
	case healthy:
		return "first start or replace the replicas that are down, and let new ones catch up"
	case replaceable:
		return fmt.Sprintf("first start a replica that is down, or replace one with member replace %d --allow-pause, and start its successor", id)
	}
	return adviseRecovery
}

// checkLive refuses a change that the cluster could not finish, or could not go on after.
func (s health) checkLive(next wire.Membership, allowPause bool) error {
	if err := s.checkReady(next); err != nil {
		return err
	}
	if short := s.shortage(next, allowPause); short != "" {
		return fmt.Errorf("the change would leave too few live replicas to go on: %s; %s", short, s.advise(next))
	}
	// The private replicas would commit the order at once, and writes would then wait for the epoch's end.
	if lag, _ := s.OffSiteLag(); s.Membership.LocalCommit && lag > node.OffSiteLagLimit {
		return fmt.Errorf("the public replicas are %d slots behind, and a change needs their signatures: wait until status shows that they have caught up", lag)
	}
	signers := 0
	for _, a := range s.Replicas {
		if a.Up {
			signers++
		}
	}
	if quorum := s.Membership.Shape().LionQuorum(); signers < quorum {
		return fmt.Errorf("it takes %d replicas to sign a change, and %d are up: %s", quorum, signers, adviseRecovery)
	}
	if short := s.shortage(s.Membership, false); short != "" && !s.canCommit() {
		return fmt.Errorf("the cluster can neither commit the change nor start a view: %s; %s", short, adviseRecovery)
	}
	if s.Believed() == nil {
		return errors.New("the cluster has no primary: start the replicas that are down first")
	}
	return nil
}
