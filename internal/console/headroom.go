package console

import (
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/node"
)

// Standing is what decides how many more failures a cluster can take.
type Standing struct {
	Shape       cluster.Shape
	LocalCommit bool
	Working     map[cluster.Trust]int // replicas that are up, and not caught lying
	OffSiteLag  uint64                // slots
}

// commitsLocally reports whether the private replicas are a quorum by themselves.
func (s Standing) commitsLocally() bool {
	return s.LocalCommit && s.Working[cluster.Private] == s.Shape.Private
}

// CanCommit reports whether the working replicas are a commit quorum of a mode. That is weaker than
// the headroom's quorum, which also allows for a view change.
func (s Standing) CanCommit(mode cluster.Mode) bool {
	if mode == cluster.Lion {
		return s.commitsLocally() || s.Working[cluster.Private]+s.Working[cluster.Public] >= s.Shape.LionQuorum()
	}
	return s.Working[cluster.Public] >= s.Shape.ProxyQuorum()
}

// OffSiteWarning says why acknowledged writes do not get off site in good time. It is empty if they
// do, and without local commit.
func (s Standing) OffSiteWarning() string {
	const risk = "What is not off site is lost if every private disk is."
	switch public, needed := s.Working[cluster.Public], s.Shape.OffSiteQuorum(); {
	case !s.LocalCommit:
	case public < needed:
		return fmt.Sprintf("Writes do not get off site: that takes %d public replicas, and the number that work is %d. %s", needed, public, risk)
	case s.OffSiteLag > node.OffSiteLagLimit:
		return "The public replicas are behind. If a private replica fails now, writes wait until they have caught up. " + risk
	}
	return ""
}

// Headroom is how many more replicas may fail before the cluster can no longer
// both commit and change views: so many of each cloud, and so many in all.
type Headroom struct {
	Quorum  bool `json:"quorum"`
	Private int  `json:"private"`
	Public  int  `json:"public"`
	Total   int  `json:"total"`
	// PublicCloud says that, in place of those failures, all public replicas may fail.
	PublicCloud bool `json:"public_cloud,omitempty"`
}

// Headroom returns how many more failures the cluster can take.
func (s Standing) Headroom() Headroom {
	var h Headroom
	working := s.Working
	for private := 0; private <= working[cluster.Private]; private++ {
		for public := 0; s.Shape.Available(working[cluster.Private]-private, working[cluster.Public]-public); public++ {
			h = Headroom{Quorum: true, Private: private, Public: max(h.Public, public), Total: max(h.Total, private+public)}
		}
	}
	switch {
	case !s.commitsLocally():
	case h.Private == 0 || s.OffSiteLag > node.OffSiteLagLimit:
		// Public replicas that are behind cannot stand in for a private one.
		return Headroom{Quorum: true, PublicCloud: true}
	default:
		h.PublicCloud = true
	}
	return h
}

func (h Headroom) String() string {
	switch {
	case h.PublicCloud && h.Total == 0:
		return "The cluster can take no private failure. It goes on without the public cloud."
	case h.PublicCloud:
		return h.counts() + " Or it can lose the whole public cloud."
	}
	return h.counts()
}

func (h Headroom) counts() string {
	switch {
	case !h.Quorum:
		return "No quorum: too few replicas work for the cluster to change views, and writes may stall."
	case h.Total == 0:
		return "The cluster can take no more failures."
	case h.Public == 0:
		return fmt.Sprintf("The cluster can take %d more private %s.", h.Private, failures(h.Private))
	case h.Private == 0:
		return fmt.Sprintf("The cluster can take %d more public %s.", h.Public, failures(h.Public))
	case h.Total == h.Private+h.Public:
		return fmt.Sprintf("The cluster can take %d more failures: %d private and %d public.", h.Total, h.Private, h.Public)
	}
	return fmt.Sprintf("The cluster can take %d more %s: at most %d private, and at most %d public.",
		h.Total, failures(h.Total), h.Private, h.Public)
}

func failures(n int) string {
	if n == 1 {
		return "failure"
	}
	return "failures"
}
