package backup

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Coverage is the arithmetic of the promise that no acknowledged write is lost. A write that is in
// a private replica's folder is safe, so the counts are about the writes that are in none.
type Coverage struct {
	Private int // private replicas whose folders were read
	Holders int // the fewest public replicas that have an acknowledged write which those lack
	Absent  int // public replicas whose key is in no folder that was given
	Suspect int // folders that may hide a write: those of the liars allowed, and the unusable

	// LocalCommit says that the private replicas could commit by themselves, and none of their folders was read.
	LocalCommit bool
	// Unfinished says that the cluster may have gone on in an epoch of which no folder has the start.
	Unfinished bool
	// Unproven says that the snapshot may be a forgery.
	Unproven bool
}

// Complete reports whether every acknowledged write is in an honest folder that was read.
func (c Coverage) Complete() bool {
	return c.Holders > c.Absent+c.Suspect && !c.Unfinished && !c.Unproven
}

// Coverage says what the folders promise.
func (s *Recovery) Coverage() Coverage {
	c := s.coverageIn(s.Membership)
	c.Unproven = s.unproven
	// If the log ends with a change, the next epoch may have run without any of these replicas.
	c.Unfinished = !s.inEpoch || s.next != nil && !s.coverageIn(*s.next).Complete()
	return c
}

// holders returns the fewest public replicas in a commit quorum that leaves out so many private ones.
func holders(members wire.Membership, private int) int {
	shape := members.Shape()
	switch {
	case shape.Private == 0:
		return shape.ProxyQuorum()
	case members.LocalCommit && private == 0:
		return 0 // the private replicas are a quorum by themselves
	case members.LocalCommit && private == shape.Private:
		return shape.Public + 1 // there is no such quorum, since each has the primary
	}
	fewest := max(shape.LionQuorum()-(shape.Private-private), 0)
	if shape.Supports(cluster.Dog) {
		fewest = min(fewest, shape.ProxyQuorum())
	}
	return fewest
}

// coverageIn counts a folder that was left out as one of the liars, if it has the key of a public
// replica which has no usable one. Any other would hide that a replica is absent.
func (s *Recovery) coverageIn(members wire.Membership) Coverage {
	shape := members.Shape()
	// A second folder under one name is a copy or a lie, and stands in for no other replica.
	var usable, leftOut wire.Set
	for _, source := range s.Sources {
		if source.Keyless() {
			continue
		}
		switch position, member := members.Position(*source.owner); {
		case !member:
		case source.Err == nil:
			usable = usable.With(position)
		default:
			leftOut = leftOut.With(position)
		}
	}
	private := usable.And(wire.Range(0, shape.Private)).Len()
	public := usable.Len() - private
	unusable := leftOut.Minus(usable).And(wire.Range(shape.Private, shape.Size())).Len()
	// The replicas that may crash are not among the liars, and a crash can cost a disk.
	suspect := max(unusable, shape.Byzantine+min(unusable, shape.PublicCrash))
	return Coverage{
		Private: private, Holders: holders(members, private), LocalCommit: members.LocalCommit && private == 0,
		Absent: shape.Public - public - unusable, Suspect: min(suspect, public+unusable),
	}
}
