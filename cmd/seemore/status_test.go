package main

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/seemore-smr/seemore"
	"github.com/seemore-smr/seemore/cluster"
)

var usual = cluster.Shape{Private: 2, Public: 4, Crash: 1, Byzantine: 1}

func replicasOf(shape cluster.Shape, down ...int) []seemore.ReplicaStatus {
	replicas := make([]seemore.ReplicaStatus, shape.Size())
	for id := range replicas {
		replicas[id] = seemore.ReplicaStatus{ID: id, Trust: cluster.Public, Up: !slices.Contains(down, id)}
		if id < shape.Private {
			replicas[id].Trust = cluster.Private
		}
	}
	return replicas
}

func TestHeadroom(t *testing.T) {
	for _, tc := range []struct {
		shape cluster.Shape
		down  []int
		want  string
	}{
		{usual, nil, "2 more failures: 1 private and 1 public"},
		{usual, []int{0}, "1 more public failure"},
		{usual, []int{5}, "1 more private failure"},
		{usual, []int{0, 5}, "no more failures"},
		{usual, []int{0, 1}, "No quorum"},
		{usual, []int{4, 5}, "No quorum"},
		{cluster.Shape{Private: 2, Public: 1, Crash: 1}, nil, "1 more failure: at most 1 private, and at most 1 public"},
		{cluster.Shape{Private: 5, Crash: 2}, nil, "2 more private failures"},
		{cluster.Shape{Public: 7, Byzantine: 2}, []int{3}, "1 more public failure"},
	} {
		if got := judge(tc.shape, seemore.ClusterStatus{Replicas: replicasOf(tc.shape, tc.down...)}).Summary; !strings.Contains(got, tc.want) {
			t.Errorf("%+v with %v down: %q, want %q", tc.shape, tc.down, got, tc.want)
		}
	}
}

func TestOnlyAPrivateAccusationCostsHeadroom(t *testing.T) {
	for accuser, want := range map[int]int{0: 0, 5: 1} {
		replicas := replicasOf(usual)
		replicas[accuser].Evidence = []seemore.Evidence{{Culprit: 3}}
		if got := judge(usual, seemore.ClusterStatus{Replicas: replicas}).Headroom.Public; got != want {
			t.Errorf("accused by %d: %d more public failures, want %d", accuser, got, want)
		}
	}
}

func TestTextFromReplicasStaysText(t *testing.T) {
	hostile := "\x1b[2J\r\n\t\xff\u202eFORGED" + strings.Repeat("x", 1<<16)
	status := seemore.ClusterStatus{Reason: hostile, Replicas: replicasOf(usual)}
	liar := &status.Replicas[5]
	liar.Alarm, liar.Hash, liar.Problem = hostile, hostile, hostile
	liar.Evidence = slices.Repeat([]seemore.Evidence{{Kind: hostile}}, 1000)
	var out strings.Builder
	statusReport{ClusterStatus: status}.print(&out)
	got := out.String()
	if strings.ContainsAny(got, "\x1b\r\t\u202e") || !utf8.ValidString(got) || len(got) > 5000 ||
		!strings.Contains(got, `Alarm from public replica 5: \x1b[2J\r\n\t`) {
		t.Errorf("status printed %.6000q", got)
	}
}

func TestStatusSaysThatItSeesOnlyWhatItReaches(t *testing.T) {
	for hinted, down := range map[bool][]int{true: {2, 3, 4, 5}, false: {5}} {
		status := seemore.ClusterStatus{Replicas: replicasOf(usual, down...)}
		warnings := statusReport{ClusterStatus: status, verdict: judge(usual, status)}.warnings()
		if strings.Contains(strings.Join(warnings, "\n"), "this machine cannot reach") != hinted {
			t.Errorf("with %v down: %q", down, warnings)
		}
	}
}
