package protocol

import (
	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// dog is the mode with a trusted primary and untrusted voters: section 5.2 of the paper. The
// primary only numbers the requests, and 3m+1 public proxies do the rest, which relieves the private
// cloud. Algorithm 2 runs like this, in normal.go:
//
//	1-5    The primary of view v is private replica v mod S.                    proof.Leader
//	       The view's header names its proxies.                                 assignRoles
//	6-7    The primary takes a valid REQUEST,                                   Submit
//	8-9    gives it the next slot, and sends a signed PREPARE to all.           proposeBatch
//	10-11  A proxy checks that the PREPARE is of its view,                      onPrepare
//	12     and, once it is on disk, sends ACCEPT to all proxies.                certify
//	13     A proxy counts 2m+1 ACCEPTs,                                         count
//	14-15  sends COMMIT to the proxies and INFORM to the rest,                  announce
//	16-17  executes the request, and replies.                                   commit
//
// COMMIT and INFORM are one message here, and m+1 that agree are believed. Neither they nor ACCEPT
// are signed, since no third party is ever shown them. Where k public replicas may also crash,
// there are 3m+2k+1 proxies, and 2m+k+1 are a quorum.
var dog = mode{
	voters:   theProxies,
	counters: theProxies,
	informed: allReplicas,
	quorum:   cluster.Shape.ProxyQuorum,
}

// lastAnswerable returns the last slot for which a client may have had a reply, as the primary
// knows. In Dog the proxies reply before the primary hears of the commit, so that is its last proposal.
func (c *Core) lastAnswerable() wire.Slot {
	if c.inMode(cluster.Dog) {
		return max(c.committed(), c.proposer.next-1)
	}
	return c.committed()
}
