package main

import (
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
)

// A protocol is a cluster of our engine, in some shape and mode.
type protocol struct {
	name            string
	private, public int
	spec            cluster.Spec // without addresses
}

// A tolerance is the crashes and liars to survive.
type tolerance struct{ c, m int }

var (
	base       = tolerance{1, 1}
	tolerances = []tolerance{base, {2, 2}, {1, 3}, {3, 1}}

	lion, dog, peacock = base.hybrid("Lion", cluster.Lion), base.hybrid("Dog", cluster.Dog), base.hybrid("Peacock", cluster.Peacock)
	modes              = []protocol{lion, dog, peacock}
)

func (t tolerance) String() string { return fmt.Sprintf("c=%d m=%d", t.c, t.m) }

func (t tolerance) hybrid(name string, mode cluster.Mode) protocol {
	return protocol{name, 2 * t.c, 3*t.m + 1, cluster.Spec{Crash: t.c, Byzantine: t.m, Mode: mode}}
}

func (t tolerance) paxos() protocol {
	return protocol{"Paxos", 2*(t.c+t.m) + 1, 0, cluster.Spec{Crash: t.c + t.m}}
}

func (t tolerance) pbft() protocol {
	return protocol{"PBFT", 0, 3*(t.c+t.m) + 1, cluster.Spec{Byzantine: t.c + t.m}}
}

// protocols returns the paper's six.
func (t tolerance) protocols() []protocol {
	return []protocol{
		t.paxos(), t.hybrid(lion.name, cluster.Lion), t.hybrid(dog.name, cluster.Dog), t.hybrid(peacock.name, cluster.Peacock),
		{"S-UpRight", 0, 3*t.m + 2*t.c + 1, cluster.Spec{Byzantine: t.m, PublicCrash: t.c}}, t.pbft(),
	}
}

// qualified names a protocol among those of all tolerances. Paxos and PBFT depend only on c+m,
// so several tolerances share one name and one measurement.
func (t tolerance) qualified(p protocol) string {
	if p.name == t.paxos().name || p.name == t.pbft().name {
		return fmt.Sprintf("%s f=%d", p.name, t.c+t.m)
	}
	return fmt.Sprintf("%s %v", p.name, t)
}
