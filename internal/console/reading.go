package console

import (
	"fmt"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/wire"
)

// readyLag is how many slots a replica may be behind and still be ready. Under full load a
// healthy one is a few behind.
const readyLag = 256

// reading is one measurement of a replica, with what follows from it.
type reading struct {
	node.Metrics
	standing Standing
	headroom Headroom
	lags     []float64 // slots, by position
}

func newReading(m node.Metrics) *reading {
	r := &reading{Metrics: m, standing: Standing{Shape: m.Config.Shape(), LocalCommit: m.Config.LocalCommit, Working: map[cluster.Trust]int{}}}
	for i, p := range m.Peers {
		if p.Reachable && !p.Caught {
			r.standing.Working[m.Config.Replicas[i].Trust]++
		}
	}
	if r.knowsOffSite() {
		r.standing.OffSiteLag = uint64(m.Committed.Slot - min(m.OffSite, m.Committed.Slot))
	}
	r.headroom = r.standing.Headroom()
	front := r.front()
	for i := range m.Peers {
		r.lags = append(r.lags, max(0, front-r.lead(i)))
	}
	return r
}

func (r *reading) self() cluster.Replica { return r.Config.Replicas[r.Self] }

// lead is how many slots a replica is ahead of this one. It is a float because a liar may name
// any slot.
func (r *reading) lead(position int) float64 {
	own := r.Committed.Slot
	if r.Peers[position].Reachable && wire.Replica(position) != r.Self {
		own = r.Links[position].OwnSlot
	}
	return float64(r.Peers[position].Committed) - float64(own)
}

// front is the greatest lead that can be believed: a private replica's, or one that more public
// replicas claim than may lie.
func (r *reading) front() (lead float64) {
	var claims []float64
	for i, p := range r.Peers {
		switch {
		case !p.Reachable:
		case r.Config.Replicas[i].Trust == cluster.Private:
			lead = max(lead, r.lead(i))
		default:
			claims = append(claims, r.lead(i))
		}
	}
	if slices.Sort(claims); len(claims) > r.Config.Byzantine {
		lead = max(lead, claims[len(claims)-1-r.Config.Byzantine])
	}
	return lead
}

func (r *reading) mode() cluster.Mode {
	if r.View == nil {
		return r.Config.Mode
	}
	return r.View.Policy.Mode
}

// leads reports whether a replica is the primary of a view that is in force.
func (r *reading) leads(position int) bool {
	return r.View != nil && r.Active && r.View.Primary == wire.Replica(position)
}

// knowsOffSite reports whether this replica keeps track of what is off site.
func (r *reading) knowsOffSite() bool {
	return r.self().Trust == cluster.Private && r.standing.Shape.OffSiteQuorum() > 0 && r.Config.Format >= cluster.Format2
}

// unready says why the replica should get no clients, or nothing if it should.
func (r *reading) unready() string {
	behind := r.lags[r.Self] + max(0, float64(r.Committed.Slot)-float64(r.Executed))
	switch {
	case r.Stopped:
		return "it has stopped"
	case !r.standing.CanCommit(r.mode()):
		return "too few replicas are in reach to commit"
	case r.Transferring:
		return "it is catching up from a snapshot"
	case r.View == nil || !r.Active:
		return "it is between views"
	case !r.Peers[r.View.Primary].Reachable:
		return "the primary is out of reach"
	case !r.Joined:
		return "it has not yet joined this membership"
	case behind > readyLag:
		return fmt.Sprintf("it is %.0f slots behind", behind)
	}
	return ""
}

// storeAlarm says that the store refuses writes, unless for a reason that is excluded.
func (r *reading) storeAlarm(excluded ...string) string {
	if slices.ContainsFunc(r.Store.Alarms(), func(name string) bool { return !slices.Contains(excluded, name) }) {
		return fmt.Sprint("its store refuses writes, at ", r.Store)
	}
	return ""
}

// CanCommit reports whether a replica reaches enough others for writes to commit.
func CanCommit(m node.Metrics) bool {
	r := newReading(m)
	return r.standing.CanCommit(r.mode())
}
