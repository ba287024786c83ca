package wire

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
)

// those lists the replicas that pass a test. It is the naive set.
func those(in func(Replica) bool) (list []Replica) {
	for r := range Replica(cluster.MaxReplicas) {
		if in(r) {
			list = append(list, r)
		}
	}
	return list
}

func TestSetAgreesWithAList(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		draw := func() []Replica {
			odds := random.IntN(101)
			return those(func(Replica) bool { return random.IntN(100) < odds })
		}
		a, b, x := draw(), draw(), Replica(random.IntN(cluster.MaxReplicas))
		first, end := random.IntN(cluster.MaxReplicas), random.IntN(cluster.MaxReplicas+1)
		check := func(name string, got Set, in func(Replica) bool) {
			want := those(in)
			if !slices.Equal(slices.Collect(got.All()), want) || !slices.Equal(those(got.Has), want) ||
				got.Len() != len(want) || got.Empty() != (want == nil) || got.Has(cluster.MaxReplicas+x) {
				t.Fatalf("seed %d: %s is %x, want %v", seed, name, got, want)
			}
		}
		s, u, has := SetOf(a...), SetOf(b...), slices.Contains[[]Replica]
		check("And", s.And(u), func(r Replica) bool { return has(a, r) && has(b, r) })
		check("Or", s.Or(u), func(r Replica) bool { return has(a, r) || has(b, r) })
		check("Minus", s.Minus(u), func(r Replica) bool { return has(a, r) && !has(b, r) })
		check("With", s.With(x), func(r Replica) bool { return has(a, r) || r == x })
		check("Without", s.Without(x), func(r Replica) bool { return has(a, r) && r != x })
		check("Range", Range(first, end), func(r Replica) bool { return first <= int(r) && int(r) < end })
	}
}

func TestBelieved(t *testing.T) {
	shape := testMembership(2, 4).Shape()
	for s, want := range map[Set]bool{SetOf(): false, SetOf(1): true, SetOf(2): false, SetOf(2, 5): true} {
		if s.Believed(shape) != want {
			t.Errorf("%v: want %v", slices.Collect(s.All()), want)
		}
	}
}
