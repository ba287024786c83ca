package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
)

func TestVerdict(t *testing.T) {
	for name, test := range map[string]struct {
		mode                  cluster.Mode
		down, differ, alarmed []int
		health                health
		summary               string
	}{
		"all is well":            {health: healthy, summary: "2 more failures"},
		"one is down":            {down: []int{5}, health: degraded, summary: "1 more private failure"},
		"the primary is down":    {down: []int{0}, health: unavailable, summary: "1 more public failure"},
		"lion can still commit":  {mode: cluster.Lion, down: []int{4, 5}, health: unavailable, summary: "may stall"},
		"dog cannot":             {mode: cluster.Dog, down: []int{4, 5}, health: unavailable, summary: "writes and reads wait"},
		"all are down":           {down: []int{0, 1, 2, 3, 4, 5}, health: unavailable, summary: "no replica answers"},
		"a private one differs":  {differ: []int{0}, health: alarmed, summary: "forked: at slot 0, replicas [1 2 3 4 5] and [0]"},
		"two public ones differ": {differ: []int{4, 5}, health: alarmed, summary: "forked"},
		"a liar differs":         {differ: []int{5}, health: degraded, summary: "1 more private failure"},
		"a private alarm":        {alarmed: []int{1}, health: alarmed},
		"a liar's alarm":         {alarmed: []int{5}, health: healthy},
	} {
		status := seemore.ClusterStatus{Mode: test.mode, Replicas: replicasOf(usual, test.down...)}
		for i := range status.Replicas {
			if slices.Contains(test.differ, i) {
				status.Replicas[i].Hash = "other"
			}
			if slices.Contains(test.alarmed, i) {
				status.Replicas[i].Alarm = "look"
			}
		}
		if v := judge(usual, status); v.Health != test.health || !strings.Contains(v.Summary, test.summary) {
			t.Errorf("%s: %+v", name, v)
		}
	}
}
