package protocol

import (
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// In format 1 an epoch ends on a checkpoint of its last slot, so writes wait for a whole snapshot.
// From format 2 on it ends on an end mark: the last slot, the running hash there, the next
// membership, and a base. The base is an earlier snapshot that the signer has on disk, with the
// log from there on.
//
// The base is named because an ended epoch's other signatures prove nothing: its retired keys may
// be in any hands. Suppose that the next epoch's faults leave one honest public signer. Its word
// on a snapshot is not believed, and the certificate's is. Members that are behind fetch the base
// and the log from it, and then enough of them hold the state to sign for it themselves.
//
// Replicas finish a snapshot at different times, so each votes once for every base that it has.
// They nearly always share one at once. If not, they all come to the last checkpoint before the
// end, by executing or, if they are witnesses, by fetching it. An epoch can thus have several
// certificates, which differ only in their bases and signers.

// endsOnMark reports whether this epoch's format has end marks.
func (c *Core) endsOnMark() bool { return c.members.Format >= cluster.Format2 }

// voteToEnd signs the epoch's end for each base that this replica has not yet named, the latest
// first. A vote promises the log, so it waits until that is on disk.
func (c *Core) voteToEnd() {
	if !c.endsOnMark() || !c.ended() {
		return
	}
	c.announce(c.everyone) // no PREPARE will follow to carry the news
	c.afterSync(func() {
		for _, base := range slices.Backward(c.heldSnapshots()) {
			claim := wire.Claim{Epoch: c.members.Epoch, Start: c.span.start, Point: c.history.head(), Next: c.span.next, Base: base}
			if c.span.knowsStart && c.wantsMarkVote(c.self, &claim) {
				c.voteForClaim(claim)
			}
		}
	})
}

// compareEndVotes ends the epoch if a quorum shares one of this replica's votes.
func (c *Core) compareEndVotes() {
	for _, own := range slices.Backward(c.markVotes[c.self][endVotes]) {
		if c.certifyEpoch(c.gather(&own.Claim)) {
			return
		}
	}
}

// keepsBases reports whether a certificate may rest on this replica's snapshots and log, so that
// none may go. That lasts until the next epoch no longer needs the certificate: it has signed a
// checkpoint that this replica has, or it has committed a slot, which took a quorum with the state.
func (c *Core) keepsBases() bool {
	starting := c.committed() <= c.span.start && c.stableInEpoch() == 0
	return c.endsOnMark() && (c.ended() || starting)
}
