package console

import (
	"fmt"

	"github.com/seemore-smr/seemore/cluster"
)

// Headroom is how many more replicas may fail before the cluster can no longer
// both commit and change views: so many of each cloud, and so many in all.
type Headroom struct {
	Quorum  bool `json:"quorum"`
	Private int  `json:"private"`
	Public  int  `json:"public"`
	Total   int  `json:"total"`
}

// HeadroomOf returns the headroom of a cluster in which so many replicas of each cloud work.
func HeadroomOf(shape cluster.Shape, working map[cluster.Trust]int) Headroom {
	var h Headroom
	for private := 0; private <= working[cluster.Private]; private++ {
		for public := 0; shape.Available(working[cluster.Private]-private, working[cluster.Public]-public); public++ {
			h = Headroom{true, private, max(h.Public, public), max(h.Total, private+public)}
		}
	}
	return h
}

func (h Headroom) String() string {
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
