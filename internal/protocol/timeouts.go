package protocol

import (
	"time"

	"github.com/seemore-smr/seemore/internal/protocol/timing"
	"github.com/seemore-smr/seemore/internal/wire"
)

// The configured timeout says how long a healthy cluster may keep a replica waiting. What a slow
// disk or a thin link needs comes on top, and is measured only where no liar can inflate it: on
// this replica's own disk, as the median of the round trips, and under a trusted primary.

// instant is a reading of the core's clock, which stands still while the replica's machine does.
type instant = time.Duration

// never is a time long before any start.
const never = time.Duration(-1 << 61)

// TickInterval is how often a host must call Tick, for a cluster with this timeout.
func TickInterval(timeout time.Duration) time.Duration { return timeout / 40 }

func (c *Core) since(t instant) time.Duration { return c.now - t }

func (c *Core) timeout() time.Duration { return c.members.Timeout }

func (c *Core) heartbeatInterval() time.Duration { return c.timeout() / 10 }

// silenceTimeout is how long a primary or leader may go unheard. It allows for nothing, since
// heartbeats wait for no disk, and the bytes ahead of one count as being heard.
func (c *Core) silenceTimeout() time.Duration { return c.suspicion.backoff.Timeout(c.timeout()) }

// viewTimeout is how long a view may go without progress. A view change has three syncs in a row,
// each of which may wait for one that is under way.
func (c *Core) viewTimeout() time.Duration {
	allowance := 6*c.syncTime() + 2*c.roundTrip + 2*c.suspicion.commitWait.Value()
	return min(c.silenceTimeout()+allowance, c.timeout()<<timing.MaxDoublings)
}

// viewChangeTimeout is how long a view may take to begin. A private leader's first message may be queued
// behind the batches that were in flight, and it may have to fetch them.
func (c *Core) viewChangeTimeout() time.Duration {
	bytes := 0
	for n := c.committed() + 1; n <= c.committed()+c.limits.Pipeline && !c.isPBFT(); n++ {
		if s := c.slots[n]; s != nil && s.certificate != nil {
			if b := s.batch(s.certificate.Digest); b != nil {
				bytes += b.bytes
			}
		}
	}
	return c.viewTimeout() + min(c.broadcastTime(bytes), 8*c.timeout())
}

// syncTime is the longest that a sync has lately taken here. The others' disks are taken to be alike.
func (c *Core) syncTime() time.Duration {
	return min(c.disk.probe.Peak(c.now, c.timeout()/2), 8*c.timeout())
}

// broadcastTime is how long a primary may need to send so many bytes to all the others.
func (c *Core) broadcastTime(bytes int) time.Duration {
	return timing.ThinLinkTime(bytes*c.others.Len(), c.timeout())
}

// credibleRoundTrip is the round trip to a replica, as far as it can be trusted. A liar can make
// its own seem as long as it likes, to be waited for longer.
func (c *Core) credibleRoundTrip(r wire.Replica) time.Duration {
	if c.private(r) {
		return c.peers[r].roundTrip
	}
	return min(c.peers[r].roundTrip, 2*c.roundTrip+c.timeout()/4)
}
