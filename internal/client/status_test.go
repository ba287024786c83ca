package client

import (
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func TestBelievedView(t *testing.T) {
	view := func(v wire.View, reason string) *wire.StatusReport {
		return &wire.StatusReport{View: v, Policy: wire.Policy{Mode: cluster.Lion, Reason: reason}}
	}
	members := wire.Membership{Config: cluster.Config{Crash: 1, Byzantine: 1}}
	for _, trust := range []cluster.Trust{cluster.Private, cluster.Private, cluster.Public, cluster.Public, cluster.Public, cluster.Public} {
		members.Replicas = append(members.Replicas, cluster.Replica{Trust: trust})
	}
	for name, test := range map[string]struct {
		reports [6]*wire.StatusReport
		want    wire.View
	}{
		"one public":       {[6]*wire.StatusReport{5: view(9, "")}, wire.NoView},
		"one private":      {[6]*wire.StatusReport{1: view(3, ""), 5: view(9, "")}, 3},
		"two public":       {[6]*wire.StatusReport{0: view(3, ""), 2: view(4, ""), 3: view(4, "")}, 4},
		"another reason":   {[6]*wire.StatusReport{2: view(4, ""), 5: view(4, "a lie")}, wire.NoView},
		"no such primary":  {[6]*wire.StatusReport{0: {View: 1, Primary: 6}}, wire.NoView},
		"before any views": {[6]*wire.StatusReport{0: view(wire.NoView, "")}, wire.NoView},
	} {
		s := Survey{Membership: members}
		for _, report := range test.reports {
			s.Replicas = append(s.Replicas, Answer{Report: report})
		}
		got := wire.NoView
		if report := s.Believed(); report != nil {
			got = report.View
		}
		if got != test.want {
			t.Errorf("%s: view %d is believed, want %d", name, got, test.want)
		}
	}
}

func TestPrintable(t *testing.T) {
	if got := Printable("é ok\x1b[2J\n\u202e\xff"); got != "é ok\ufffd[2J\ufffd\ufffd\ufffd" {
		t.Fatalf("got %q", got)
	}
}
