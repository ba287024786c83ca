package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/pool"
	"github.com/seemore-smr/seemore/internal/wire"
)

// Agreed time enters the log as stamps, which only private replicas may make. The executor keeps
// the latest, so the time never goes back, and no rule of agreement reads it.
//
// A private primary begins each batch with a stamp. That one needs no signature, since the batch
// has the primary's, and without one no liar can pass it off anywhere else. Otherwise a private
// replica orders a signed stamp like any request: when the application waits to be woken, and all
// the time under a public primary. That primary can hold a stamp back as long as any request, and
// no longer. It can also repeat one, which changes nothing.

// stamps is the state for that. Its zero value makes none.
type stamps struct {
	wall, wake time.Time // as the host last said

	ordered   uint64 // counts the signed stamps
	orderedAt instant
	// alone says that the last batch was only a stamp, since the next request fills a batch by itself.
	alone bool
}

const (
	// stampsPerTimeout is how often each private replica orders a stamp under a public primary.
	stampsPerTimeout = 4
	// wakesPerTimeout bounds the stamps that are ordered to wake the application.
	wakesPerTimeout = 40
)

// SetTime gives the core the wall clock's reading, and the time at which the application waits to
// be woken, or zero. A host whose application reads no time never calls it, and pays for no stamp.
func (c *Core) SetTime(now, wake time.Time) { c.stamps.wall, c.stamps.wake = now, wake }

func (c *Core) keepsTime() bool {
	return !c.stamps.wall.IsZero() && c.private(c.self) && c.members.Format >= cluster.Format2
}

// stampID names a stamp. Its client is not that of the barriers, whose numbers are reads'.
func (c *Core) stampID(sequence uint64) wire.RequestID {
	id := wire.RequestID{Caller: wire.Caller{Author: c.incarnations.own.Key, Client: c.boot}, Sequence: sequence}
	id.Client[0]++
	return id
}

func (c *Core) makeStamp(sequence uint64, signer wire.Signer) wire.Request {
	stamp := wire.Request{Kind: wire.RequestStamp, RequestID: c.stampID(sequence), Floor: uint64(c.stamps.wall.UnixNano())}
	stamp.Encoded = stamp.Sign(signer)
	return stamp
}

// leadingStamp returns the stamp, if any, with which a batch begins whose first request is of this
// size. If there is no room for both, the stamp takes a slot of its own.
func (c *Core) leadingStamp(firstBytes int) (stamp []wire.Request, alone bool) {
	s := &c.stamps
	if !c.keepsTime() || s.alone {
		s.alone = false
		return nil, false
	}
	unsigned := c.signer
	unsigned.AllTrusted = true
	s.alone = firstBytes+wire.RequestOverhead > wire.MaxBatchBytes
	return []wire.Request{c.makeStamp(0, unsigned)}, s.alone
}

// orderStamp adds a signed stamp to the pool if one is due, and this replica's last has been committed.
// Each has a number of its own, or committing the replay of an old one would count for it.
func (c *Core) orderStamp() {
	s := &c.stamps
	if !c.keepsTime() || !c.active() || c.ended() {
		return
	}
	waited, public := c.since(s.orderedAt), !c.trustedPrimary()
	wakes := !s.wake.IsZero() && !s.wall.Before(s.wake) && (public || c.isPrimary()) && waited >= c.timeout()/wakesPerTimeout
	due := wakes || public && (waited >= c.timeout()/stampsPerTimeout || s.ordered == 0)
	if !due || c.pool.Find(c.stampID(s.ordered)) != nil {
		return
	}
	s.ordered, s.orderedAt = s.ordered+1, c.now
	c.pool.Add(&pool.Request{Request: c.makeStamp(s.ordered, c.signer), Source: c.self, Verified: true}, pool.FromPeers, c.now)
}
