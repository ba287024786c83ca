package node

import (
	"context"
	"errors"

	"github.com/seemore-smr/seemore/internal/protocol"
	"github.com/seemore-smr/seemore/internal/wire"
)

// maxQueuedPages bounds the answers that wait with their data, which only pages of digests do. An
// honest replica asks for one at a time.
const maxQueuedPages = 8

// queueSupply hands an answer to the peer's server, unless it asks for more than an honest one would.
func (p *peer) queueSupply(frame wire.Frame) {
	page := isPage(frame)
	// Only the loop adds to the queue, so there is room if it has none to wait for.
	if len(p.supplies) == cap(p.supplies) || page && p.queuedPages.Load() >= maxQueuedPages {
		return
	}
	if page {
		p.queuedPages.Add(1)
	}
	p.supplies <- frame
}

func isPage(frame wire.Frame) bool { return len(frame.Message.(*wire.Supply).Data) > 0 }

// serve answers one peer's fetches in order, on the bulk lane, where they delay nothing else.
func (n *Node) serve(p *peer) {
	for down := false; ; {
		select {
		case <-p.ctx.Done():
			return
		case frame := <-p.supplies:
			if isPage(frame) {
				p.queuedPages.Add(-1)
			}
			// What was asked over a link that has died is asked of somebody else by now.
			if down = down && !n.endpoint.Status(p.key).Up; down {
				continue
			}
			sent, err := n.supply(p, frame)
			if err != nil {
				n.failDisk("reading for a replica that catches up", err)
				return
			}
			down = !sent
		}
	}
}

func (n *Node) supply(p *peer, frame wire.Frame) (sent bool, err error) {
	supply := *frame.Message.(*wire.Supply)
	if len(supply.Data) == 0 {
		if supply.Data, err = n.journal.Load(supply.Item); err != nil {
			return false, err
		}
	}
	frame.Message = &supply
	sent = n.sendBulk(p, frame.Encode())
	p.payServing(p.ctx, &supply)
	return sent, nil
}

// sendBulk waits for room for as long as the peer is connected. On a thin link that takes many
// timeouts, and the transport ends a connection on which nothing moves.
func (n *Node) sendBulk(p *peer, data []byte) (sent bool) {
	for {
		ctx, cancel := context.WithTimeout(p.ctx, n.folder.Config.Timeout)
		err := n.endpoint.SendBulk(ctx, p.key, data)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) || !n.endpoint.Status(p.key).Up {
			return err == nil
		}
	}
}

// reportArrivals tells the core of the frames that have grown since the last report, which is how
// it tells a thin link from a silent replica.
func (n *Node) reportArrivals() {
	now := n.now()
	if now-n.arrivalsAt < protocol.TickInterval(n.members.Timeout)/2 {
		return
	}
	n.arrivalsAt = now
	for _, p := range n.peers {
		if p == nil {
			continue
		}
		control, bulk := n.endpoint.Arrived(p.key)
		for lane, bytes := range [...]int{control, bulk} {
			if bytes > 0 && bytes != p.arrived[lane] {
				n.core.Arriving(p.position, lane == 1, bytes)
			}
			p.arrived[lane] = bytes
		}
	}
}
