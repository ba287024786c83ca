package protocol

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// lion is the mode with a trusted primary, in which every replica votes: section 5.1 of the paper.
// A trusted primary tells all the same, so backups need not compare notes, and a write takes 3N
// messages. Algorithm 1 runs like this, in normal.go:
//
//	1-4    The primary of view v is private replica v mod S.                    proof.Leader
//	5-6    It takes a valid REQUEST,                                            Submit
//	7-8    gives it the next slot, and sends a signed PREPARE to all.           proposeBatch
//	9-10   A replica checks that the PREPARE is of its view,                    onPrepare
//	11     and, once it is on disk, sends ACCEPT to the primary.                certify
//	12     The primary counts a quorum of ACCEPTs, its own among them or not,   count
//	13     sends COMMIT to all,                                                 announce
//	14-15  executes the request, and replies.                                   commit
//
// The paper's quorum is 2m+c+1. Ours is that in the smallest cluster, and grows with spare replicas,
// or two quorums need not meet. Our COMMIT carries no request: a replica that lacks one fetches it.
var lion = mode{
	voters:   allReplicas,
	counters: thePrimary,
	informed: allReplicas,
	quorum:   cluster.Shape.LionQuorum,
}

// eagerAudience returns those who hear of a commit at once. In Lion a public backup serves no
// read and answers no client, so its news can wait for the next PREPARE or tick.
func (c *Core) eagerAudience() wire.Set {
	if c.inMode(cluster.Lion) {
		return c.privates
	}
	return c.everyone
}

// newsToCarry returns the commits that ride on a PREPARE. Only Lion's primary has any: in the other
// modes it is the proxies that tell of commits.
func (c *Core) newsToCarry() wire.DigestRange {
	if !c.inMode(cluster.Lion) {
		return wire.DigestRange{}
	}
	news := c.newsAfter(min(c.normal.announced[0], c.normal.announced[1]))
	c.skipNews()
	return news
}
