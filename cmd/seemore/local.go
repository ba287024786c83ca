package main

import (
	"fmt"

	"github.com/seemore-smr/seemore"
)

const localCommitHelp = "acknowledge a write once all private replicas have it, before it is off site"

// localCommitTerms is what whoever chooses local commit gains and gives up.
const localCommitTerms = `Writes are acknowledged as soon as all private replicas have them, and go on without the public cloud.
They reach the public replicas a moment later, or when the link is back. If every private disk is lost,
say in a fire, so are the writes that had not yet left the site, although they were acknowledged.`

// localCommitLine is status's line on a cluster with local commit.
func localCommitLine(s seemore.ClusterStatus) string {
	switch {
	case s.OffSiteLag < 0:
		return "Local commit is on. No private replica tells how much is off site."
	case s.OffSiteLag == 0:
		return "Local commit is on. Every acknowledged write is off site."
	}
	return fmt.Sprintf("Local commit is on. Not yet off site: %s.", count(int(s.OffSiteLag), "slot", "slots"))
}
