package backup

import (
	"io"
	"testing"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

func membershipOf(shape cluster.Shape) wire.Membership {
	m := wire.Membership{Config: cluster.Config{Crash: shape.Crash, Byzantine: shape.Byzantine, PublicCrash: shape.PublicCrash, LionOnly: shape.LionOnly}}
	for i := range shape.Size() {
		m.Replicas = append(m.Replicas, cluster.Replica{Trust: cluster.Public, Key: cluster.PublicKey{byte(i)}})
		if i < shape.Private {
			m.Replicas[i].Trust = cluster.Private
		}
	}
	return m
}

func recoveryFrom(members wire.Membership, given wire.Set) *Recovery {
	s := &Recovery{Membership: members, inEpoch: true}
	for r := range given.All() {
		replica := members.Replicas[r]
		s.Sources = append(s.Sources, Source{Private: replica.Trust == cluster.Private, owner: &replica.Key})
	}
	return s
}

func subsets(n int) (all []wire.Set) {
	all = []wire.Set{{}}
	for r := range n {
		for _, set := range all {
			all = append(all, set.With(wire.Replica(r)))
		}
	}
	return all
}

// The promise is made exactly when no commit quorum consists of absent replicas and liars.
func TestCoverageAgreesWithEveryQuorum(t *testing.T) {
	for _, shape := range []cluster.Shape{
		{Private: 2, Public: 4, Crash: 1, Byzantine: 1}, {Private: 4, Public: 4, Crash: 1, Byzantine: 1},
		{Private: 4, Public: 2, Crash: 1, Byzantine: 1, LionOnly: true}, {Private: 2, Public: 1, Crash: 1},
		{Private: 5, Crash: 2}, {Public: 4, Byzantine: 1}, {Private: 2, Public: 7, Crash: 1, Byzantine: 2},
	} {
		publics := wire.Range(shape.Private, shape.Size())
		for _, given := range subsets(shape.Size()) {
			hidden := false
			for _, quorum := range subsets(shape.Size()) {
				commits := shape.Private > 0 && quorum.Len() >= shape.LionQuorum() ||
					shape.Supports(cluster.Peacock) && quorum.And(publics).Len() >= shape.ProxyQuorum()
				read := quorum.And(given)
				hidden = hidden || commits && read.Minus(publics).Empty() && read.Len() <= shape.Byzantine
			}
			if c := recoveryFrom(membershipOf(shape), given).Coverage(); c.Complete() == hidden {
				t.Fatalf("%+v from %v: %+v, and a write can hide: %v", shape, given, c, hidden)
			}
		}
	}
}

// A disk may be lost in one of the k crashes, beside all m liars.
func TestAnUnusableFolderDoesNotUseUpTheLiarsWhereCrashesAreAllowed(t *testing.T) {
	shape := cluster.Shape{Public: 6, Byzantine: 1, PublicCrash: 1}
	for given, want := range map[int]bool{5: true, 4: false} {
		s := recoveryFrom(membershipOf(shape), wire.Range(0, given))
		s.Sources[0].Err = io.ErrUnexpectedEOF
		if c := s.Coverage(); c.Complete() != want {
			t.Errorf("from %d folders, of which one is unusable: %+v", given, c)
		}
	}
}

// With local commit a quorum has the primary, which is private, and then all private replicas or Q.
func TestCoverageAgreesWithEveryQuorumOfLocalCommit(t *testing.T) {
	for _, shape := range []cluster.Shape{
		{Private: 2, Public: 4, Crash: 1, Byzantine: 1}, {Private: 3, Public: 4, Crash: 1, Byzantine: 1}, {Private: 2, Public: 1, Crash: 1},
	} {
		members, privates := membershipOf(shape), wire.Range(0, shape.Private)
		members.LocalCommit = true
		for _, given := range subsets(shape.Size()) {
			hidden := false
			for _, quorum := range subsets(shape.Size()) {
				home, read := quorum.And(privates), quorum.And(given)
				commits := home == privates || !home.Empty() && quorum.Len() >= shape.LionQuorum()
				hidden = hidden || commits && read.And(privates).Empty() && read.Len() <= shape.Byzantine
			}
			if c := recoveryFrom(members, given).Coverage(); c.Complete() == hidden {
				t.Fatalf("%+v from %v: %+v, and a write can hide: %v", shape, given, c, hidden)
			}
		}
	}
}

func TestNoPromiseIfTheNextEpochCouldHaveRunElsewhere(t *testing.T) {
	members, next := membershipOf(cluster.Shape{Private: 3, Crash: 1}), membershipOf(cluster.Shape{Private: 3, Crash: 1})
	next.Replicas[2].Key[1] = 1
	for given, want := range map[wire.Set]bool{wire.Range(1, 3): false, wire.Range(0, 2): true} {
		s := recoveryFrom(members, given)
		if s.next = &next; s.Coverage().Complete() != want {
			t.Errorf("from %v: %+v", given, s.Coverage())
		}
	}
}
