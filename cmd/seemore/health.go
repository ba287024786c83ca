package main

import (
	"fmt"
	"maps"
	"slices"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/console"
	"github.com/seemore-smr/seemore/internal/wire"
)

// health is status's verdict in one word.
type health string

const (
	healthy     health = "ok"
	degraded    health = "degraded"    // it serves, and a replica needs attention
	unavailable health = "unavailable" // it has no quorum or no primary
	alarmed     health = "alarm"       // the data may be wrong, or the store refuses writes
)

// errDegraded has an exit code of its own.
var errDegraded = fmt.Errorf("the cluster is %s", degraded)

// check is the outcome of status --check.
func (h health) check() error {
	switch h {
	case healthy:
		return nil
	case degraded:
		return errDegraded
	case unavailable, alarmed:
	}
	return fmt.Errorf("the cluster's health is %q", h)
}

// believed reports whether these replicas' word holds: one is private, or they are more than may lie.
func believed(shape cluster.Shape, replicas []seemore.ReplicaStatus) bool {
	return len(replicas) > shape.Byzantine || slices.ContainsFunc(replicas, func(r seemore.ReplicaStatus) bool { return r.Trust == cluster.Private })
}

func idsOf(replicas []seemore.ReplicaStatus) (ids []int) {
	for _, r := range replicas {
		ids = append(ids, r.ID)
	}
	return ids
}

// compareLogs compares the hashes of replicas that stand at the same slot. Two believed hashes are
// a fork. A replica that differs without being believed is only faulty, so no liar can raise the alarm.
func compareLogs(shape cluster.Shape, replicas []seemore.ReplicaStatus) (forks []string, dissenters []int) {
	slots := map[uint64]map[string][]seemore.ReplicaStatus{}
	for _, r := range replicas {
		if !r.Up {
			continue
		}
		if slots[r.Executed] == nil {
			slots[r.Executed] = map[string][]seemore.ReplicaStatus{}
		}
		slots[r.Executed][r.Hash] = append(slots[r.Executed][r.Hash], r)
	}
	for _, slot := range slices.Sorted(maps.Keys(slots)) {
		var sides [][]int
		var others []int
		for _, hash := range slices.Sorted(maps.Keys(slots[slot])) {
			if group := slots[slot][hash]; believed(shape, group) {
				sides = append(sides, idsOf(group))
			} else {
				others = append(others, idsOf(group)...)
			}
		}
		if len(sides) > 0 {
			dissenters = append(dissenters, others...)
		}
		if len(sides) > 1 {
			forks = append(forks, fmt.Sprintf("The log has forked: at slot %d, replicas %s have different hashes. "+
				"Stop all replicas and keep their folders; then recover from one side's, or restore a backup.", slot, list(sides)))
		}
	}
	return forks, dissenters
}

// working counts the replicas of each cloud that are up and not known to be faulty. A liar counts
// as failed only on a private replica's word.
func working(shape cluster.Shape, replicas []seemore.ReplicaStatus) map[cluster.Trust]int {
	_, faulty := compareLogs(shape, replicas)
	for _, r := range replicas {
		for _, e := range r.Evidence {
			if r.Trust == cluster.Private {
				faulty = append(faulty, e.Culprit)
			}
		}
	}
	counts := make(map[cluster.Trust]int)
	for _, r := range replicas {
		if r.Up && !slices.Contains(faulty, r.ID) {
			counts[r.Trust]++
		}
	}
	return counts
}

// storeUsage returns the believed word on the store of the replica that is furthest on, if there is any.
func storeUsage(shape cluster.Shape, up []seemore.ReplicaStatus) (usage wire.Usage) {
	var furthest uint64
	for _, r := range up {
		others := func(o seemore.ReplicaStatus) bool {
			return o.Store == nil || *o.Store != *r.Store || o.Executed != r.Executed
		}
		if r.Store != nil && r.Executed >= furthest && believed(shape, slices.DeleteFunc(slices.Clone(up), others)) {
			furthest = r.Executed
			usage = wire.Usage{Bytes: r.Store.SizeBytes, QuotaBytes: r.Store.QuotaBytes, NoSpace: r.Store.NoSpace, Corrupt: r.Store.Corrupt}
		}
	}
	return usage
}

// certificateIsDue ignores public replicas, which serve no etcd API.
func certificateIsDue(r seemore.ReplicaStatus) bool {
	return r.Trust == cluster.Private && r.CertificateWarning != ""
}

// verdict is what status concludes from the replicas' answers.
type verdict struct {
	Headroom console.Headroom `json:"headroom"`
	Health   health           `json:"health"`
	// Summary is the verdict in a sentence.
	Summary        string `json:"summary"`
	dissenters     []int
	store          wire.Usage
	offSiteWarning string
}

func judge(shape cluster.Shape, s seemore.ClusterStatus) verdict {
	forks, dissenters := compareLogs(shape, s.Replicas)
	if len(forks) > 0 {
		return verdict{Health: alarmed, Summary: "ALARM. " + forks[0], dissenters: dissenters}
	}
	those := func(are func(seemore.ReplicaStatus) bool) []seemore.ReplicaStatus {
		return slices.DeleteFunc(slices.Clone(s.Replicas), func(r seemore.ReplicaStatus) bool { return !are(r) })
	}
	up := those(func(r seemore.ReplicaStatus) bool { return r.Up })
	counts := working(shape, s.Replicas)
	// A client's copy of the membership does not show that local commit makes the shape Lion-only.
	shape.LionOnly = shape.LionOnly || s.LocalCommit
	standing := console.Standing{Shape: shape, LocalCommit: s.LocalCommit, Working: counts, OffSiteLag: uint64(max(s.OffSiteLag, 0))}
	v := verdict{Headroom: standing.Headroom(), Health: healthy, dissenters: dissenters, store: storeUsage(shape, up), offSiteWarning: standing.OffSiteWarning()}
	v.Summary = v.Headroom.String()
	switch {
	case len(up) == 0:
		v.Summary = "No quorum: no replica answers. The cluster is down, or out of reach from here."
	case !v.Headroom.Quorum && (!slices.Contains(idsOf(up), s.Primary) || !standing.CanCommit(s.Mode)):
		v.Summary = "No quorum: too few replicas work, so writes and reads wait."
	}
	switch {
	case believed(shape, those(func(r seemore.ReplicaStatus) bool { return r.Alarm != "" })) || len(v.store.Alarms()) > 0:
		v.Health = alarmed
	case !v.Headroom.Quorum || !slices.Contains(idsOf(up), s.Primary):
		v.Health = unavailable
	case v.offSiteWarning != "", counts[cluster.Private]+counts[cluster.Public] < shape.Size() || slices.ContainsFunc(up, func(r seemore.ReplicaStatus) bool { return r.CatchingUp }):
		v.Health = degraded
	case v.store.NearlyFull() || slices.ContainsFunc(up, certificateIsDue):
		v.Health = degraded
	}
	return v
}
