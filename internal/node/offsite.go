package node

import (
	"slices"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/wire"
)

// OffSiteLagLimit is how many slots may wait to get off site before the public replicas count as
// behind. It is twice the bound at which the core slows the writers, which a full load may reach.
const OffSiteLagLimit = 2048

// offSite is the loop's state for clients that wait until their writes are off site, and for the
// warning that writes are not getting there.
//
// A question goes through three lists. It needs a read that begins after it has arrived, since only
// that shows which slots may have been acknowledged. One read at a time serves all who wait for one.
type offSite struct {
	arrived, reading, copying []offSiteWait

	checkedAt time.Duration
	warned    bool
}

type offSiteWait struct {
	client   *client
	sequence uint64
	slot     wire.Slot // known once the read has been served
}

func (n *Node) askOffSite(c *client, m wire.OffSiteAsk) {
	switch {
	case !n.private():
	case n.members.Format < cluster.Format2:
		c.tell(&wire.OffSiteAnswer{Sequence: m.Sequence, NeedsUpgrade: true})
	default:
		n.offSite.forget(c)
		n.offSite.arrived = append(n.offSite.arrived, offSiteWait{client: c, sequence: m.Sequence})
	}
}

// forget leaves the read under way alone, which holds at most one question of each connection.
func (o *offSite) forget(c *client) {
	own := func(w offSiteWait) bool { return w.client == c }
	o.arrived, o.copying = slices.DeleteFunc(o.arrived, own), slices.DeleteFunc(o.copying, own)
}

// serveOffSite runs in each turn of the loop, before the core is flushed.
func (n *Node) serveOffSite() {
	o := &n.offSite
	if len(o.arrived) > 0 && len(o.reading) == 0 && n.gate.HasRoomToRead() {
		o.reading, o.arrived = o.arrived, nil
		n.gate.Read(0, func() { n.post(n.offSiteReadServed) })
	}
	if len(o.copying) == 0 {
		return
	}
	reached := n.core.Status().OffSite
	o.copying = slices.DeleteFunc(o.copying, func(w offSiteWait) bool {
		if w.slot <= reached {
			w.client.tell(&wire.OffSiteAnswer{Sequence: w.sequence})
		}
		return w.slot <= reached
	})
}

func (n *Node) offSiteReadServed() {
	o := &n.offSite
	for _, w := range o.reading {
		if w.slot = n.executed().Slot; !w.client.Closed() {
			o.copying = append(o.copying, w)
		}
	}
	o.reading = nil
}

// warnOfOffSite logs when a cluster with local commit begins to acknowledge writes that cannot leave
// the site, and when they have left it again. It looks once in a timeout.
func (n *Node) warnOfOffSite(now time.Duration) {
	o := &n.offSite
	if !n.members.LocalCommit || !n.private() || now-o.checkedAt < n.members.Timeout {
		return
	}
	o.checkedAt = now
	s, shape := n.core.Status(), n.members.Shape()
	inReach := 0
	for _, p := range s.Peers[shape.Private:] {
		if p.Reachable {
			inReach++
		}
	}
	switch cutOff := inReach < shape.OffSiteQuorum(); {
	case !o.warned && cutOff && s.Committed.Slot > s.OffSite:
		o.warned = true
		n.log.Warn("too few public replicas are in reach, so new writes are on the private replicas only", "in_reach", inReach, "needed", shape.OffSiteQuorum())
	case o.warned && !cutOff:
		o.warned = false
		n.log.Info("the public replicas are in reach again, and catch up", "slots", s.Committed.Slot-min(s.OffSite, s.Committed.Slot))
	}
}
