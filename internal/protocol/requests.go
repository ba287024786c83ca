package protocol

import (
	"errors"
	"slices"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/pool"
	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Why a request is not taken.
var (
	// ErrFull is back-pressure: offer the request again once HasRoom says so.
	ErrFull = errors.New("too many requests are waiting")
	// ErrRejected means that the request's author may not make it, or did not sign it.
	ErrRejected = errors.New("the request is not authorized")
)

// HasRoom reports whether Submit would take another request. The replica's own stamps and barriers
// take no room from clients, since a slow primary can keep one waiting at all times.
func (c *Core) HasRoom() bool { return c.pool.UsedByClients().Within(c.limits.Clients) }

// Submit takes a request that its author handed over on an authenticated connection, in this epoch.
// A request that was executed before is ordered again, and the executor repeats its reply.
func (c *Core) Submit(request wire.Request) error {
	switch {
	case c.halted != nil || c.hasPending(request.RequestID):
		return nil
	case !c.HasRoom():
		return ErrFull
	case !c.authorized(&request):
		return ErrRejected
	case request.Kind == wire.RequestReconfigure && !c.mayEndEpoch():
		return nil // the operator repeats it, or gives up
	}
	// The connection vouches for the request, and backups take a trusted primary's word.
	trusted := c.proposesTrusted() && request.Kind != wire.RequestReconfigure
	if !trusted && !request.Verify(c.signer) {
		if request.Unsigned() {
			return nil // its client took this replica for the primary, and will send it again, signed
		}
		return ErrRejected
	}
	c.pool.Add(&pool.Request{Request: request, Source: c.self, Verified: !trusted}, pool.FromClients, c.now)
	return nil
}

// hasPending reports whether a request waits here already. An unsigned copy is of no use to a replica
// that has ceased to be the primary, and makes way for the signed one.
func (c *Core) hasPending(id wire.RequestID) bool {
	r := c.pool.Find(id)
	return r != nil && (c.proposesTrusted() || c.verifyPending(r))
}

// authorized reports whether a request's author may make it. No public replica may make any.
func (c *Core) authorized(r *wire.Request) bool {
	position, replica := c.members.Position(r.Author)
	private := replica && c.private(position)
	operator := slices.Contains(c.members.Operators, r.Author)
	switch r.Kind {
	case wire.RequestBarrier:
		return private
	case wire.RequestStamp:
		return private && c.members.Format >= cluster.Format2
	case wire.RequestSealed:
		return private && c.members.Sealed
	case wire.RequestReconfigure:
		if !operator {
			return false
		}
		_, err := c.members.Successor(r.Body)
		return err == nil
	default:
		return !c.members.Sealed && (private || operator || slices.Contains(c.members.Clients, r.Author))
	}
}

// carriesFor reports whether to keep the requests that a replica hands over. Under an untrusted
// primary no backup keeps a public replica's: they may be replays that the primary leaves at the
// head of the queue, so that the requests behind them are never passed on or timed.
func (c *Core) carriesFor(source wire.Replica) bool {
	if source == c.self || c.private(source) || c.isPrimary() {
		return true
	}
	return c.private(c.self) && !c.mode().publicPrimary
}

// onForward takes a request that a peer has passed on. A public replica's is verified, and counts
// against its rate.
func (c *Core) onForward(from wire.Replica, m *wire.Forward) {
	c.noteData(from, len(m.Request))
	if !c.carriesFor(from) {
		return
	}
	request, err := wire.ParseRequest(m.Request)
	if err != nil {
		c.blame(from, BadRequest, 0)
		return
	}
	// The sender keeps to the quota; the rest is for requests that it saw committed sooner.
	if c.hasPending(request.RequestID) || !c.pool.Used(from).Within(c.limits.Peer.Doubled()) {
		return
	}
	if request.Kind == wire.RequestReconfigure && !c.mayEndEpoch() {
		return
	}
	// This copy was long on a full link. Its sender will see the request committed, and ordering it
	// again would send it back over that link to every private replica.
	if c.private(from) && c.pool.CommittedIn(request.RequestID) > c.peers[from].beat.Committed {
		return
	}
	if !c.private(from) {
		if !c.spend(from, len(m.Request), 2) || !c.admitsRepeat(from, &request) {
			return
		}
		if !c.authorized(&request) || !request.Verify(c.signer) {
			c.blame(from, BadRequest, 0)
			return
		}
	}
	c.pool.Add(&pool.Request{Request: request, Source: from, Verified: true}, pool.FromPeers, c.now)
}

// requestsCommitted takes the requests of a batch of so many bytes out of the pool. Under a public
// primary copies of them may still be crossing the link, and large ones are worth remembering.
func (c *Core) requestsCommitted(n wire.Slot, ids []wire.RequestID, bytes int) {
	const large = 4 << 10
	remember := c.mode().publicPrimary && !c.private(c.self) && bytes >= large*len(ids)
	for _, id := range ids {
		c.pool.Remove(id)
		c.noteCommittedRequest(id)
		if c.passBarrier(id); remember {
			c.pool.Remember(id, n)
		}
	}
}

// spend reports whether a public replica may forward another request, at so many quotas per timeout.
func (c *Core) spend(r wire.Replica, bytes, quotas int) bool {
	return c.pool.Spend(r, bytes, pool.Rate{Quota: c.limits.Peer, Period: c.timeout(), Times: quotas}, c.now)
}

// forward passes a backup's requests to the primary.
func (c *Core) forward() {
	if !c.active() || c.isPrimary() {
		return
	}
	for r := c.pool.Peek(); r != nil && c.pool.InFlight().Within(c.limits.Peer); r = c.pool.Peek() {
		if !c.carriesFor(r.Source) { // it was taken in an earlier view, and its source repeats it
			c.pool.Remove(r.RequestID)
			continue
		}
		if !c.verifyPending(r) {
			continue
		}
		if !c.mayForward(r) {
			return
		}
		c.pool.Take(c.now)
		r.SentTo = c.firstAudience(r)
		c.send(r.SentTo, &wire.Forward{Request: r.Encoded})
	}
}

// firstAudience is the primary, unless a private replica has found it to crawl. Only the proxies can
// depose it, and it could otherwise order each request just after they have been shown it.
func (c *Core) firstAudience(r *pool.Request) wire.Set {
	if r.Source == c.self && c.private(c.self) && c.censored() {
		return c.view.Proxies
	}
	return wire.SetOf(c.view.Primary)
}

// mayForward keeps a public replica within what others take from it, or its votes would wait too.
func (c *Core) mayForward(r *pool.Request) bool {
	return c.private(c.self) || c.spend(c.self, len(r.Encoded), 1)
}

// verifyPending checks a request that was taken on a connection's word, before others see it alone.
func (c *Core) verifyPending(r *pool.Request) bool {
	if r.Verified = r.Verified || r.Verify(c.signer); !r.Verified {
		c.pool.Remove(r.RequestID)
	}
	return r.Verified
}

// retryBurst bounds the requests that are forwarded again at one tick.
const retryBurst = 16

// retryForwards repeats the oldest requests, once the log shows that they are overdue. On a thin
// link they may be waiting behind each other. More copies would lengthen that wait, which would
// call for still more, until the link carried nothing else. So a replica gets no copy while the last
// may be on its way to it, and the time that is allowed for a request's size doubles with each try.
func (c *Core) retryForwards() {
	if !c.active() || c.isPrimary() {
		return
	}
	bytes := 0
	for r := range c.pool.Sent(retryBurst) {
		bytes += len(r.Encoded)
		transfer := min(c.broadcastTime(bytes)<<r.Retries, c.timeout()<<timing.MaxDoublings)
		if c.suspicion.horizon.seenAt-r.SentAt < c.viewTimeout()/4+transfer {
			continue
		}
		// A heartbeat echoes the last one that its sender has read, and frames arrive in order.
		unread := c.othersWhere(func(_ wire.Replica, p *peer) bool { return p.beat.Echo <= r.SentAt }).And(r.SentTo)
		to := c.retryAudience(r).And(c.others).Minus(unread)
		if to.Empty() {
			continue
		}
		if !c.mayForward(r) {
			return
		}
		r.SentAt, r.SentTo, r.Retries = c.now, r.SentTo.Or(to), min(r.Retries+1, timing.MaxDoublings)
		c.send(to, &wire.Forward{Request: r.Encoded})
	}
}

// retryAudience returns who gets an overdue request. Others may be able to reach the primary, and
// they must see it ignore the request before they suspect it.
func (c *Core) retryAudience(r *pool.Request) wire.Set {
	switch own, private, peacock := r.Source == c.self, c.private(c.self), c.inMode(cluster.Peacock); {
	case c.trustedPrimary() && c.reachable().Has(c.view.Primary): // it says so itself if it is stuck
	case own && private:
		return c.everyone
	case private && peacock:
		return c.publics // its source may be gone, and the requests behind it wait for it
	case own && !peacock:
		return c.privates.With(c.view.Primary)
	}
	return wire.SetOf(c.view.Primary)
}
