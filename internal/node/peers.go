package node

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/protocol/fetch"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
)

// A peer's share of the inbox, for each lane, and of the fetches that wait to be served.
const (
	peerFrames = 64
	peerBytes  = 2 << 20
	peerServes = fetch.MaxRequests
)

// peer is another member. It lasts as long as its key is in the membership, so that frames
// which wait in the inbox across the end of an epoch are still the right replica's.
type peer struct {
	key           cluster.PublicKey
	position      wire.Replica    // the loop's own
	ctx           context.Context // ends when it leaves, or the node stops
	leave         context.CancelFunc
	control, bulk source
	supplies      chan wire.Frame
	queuedPages   atomic.Int32
	arrived       [2]int // of each lane's unfinished frame, as the core was last told
	*budget              // nil for a private replica

	// The loop's own: what it has said that it executes, and whether that was logged as wrong.
	application *wire.Introduction
	reported    bool
}

func (n *Node) peer(key cluster.PublicKey) *peer {
	if byKey := n.byKey.Load(); byKey != nil {
		return (*byKey)[key]
	}
	return nil
}

// seatPeers gives each member its position, in step with the core.
func (n *Node) seatPeers(members wire.Membership) {
	before := n.peers
	byKey := map[cluster.PublicKey]*peer{}
	n.peers = make([]*peer, len(members.Replicas))
	for i, r := range members.Replicas {
		if r.Key == n.keys.Public() {
			continue
		}
		p := n.peer(r.Key)
		if p == nil {
			p = n.newPeer(r)
		}
		p.position, n.peers[i], byKey[r.Key] = wire.Replica(i), p, p
	}
	n.byKey.Store(&byKey)
	for _, p := range before {
		if p != nil && byKey[p.key] == nil {
			p.leave()
		}
	}
}

func (n *Node) newPeer(r cluster.Replica) *peer {
	share := source{maxFrames: peerFrames, maxBytes: peerBytes}
	p := &peer{key: r.Key, control: share, bulk: share, supplies: make(chan wire.Frame, peerServes)}
	p.ctx, p.leave = context.WithCancel(n.ctx)
	if r.Trust == cluster.Public {
		p.budget = newBudget(n.members.Timeout)
	}
	n.workers.Go(func() { n.serve(p) })
	return p
}

func transportMembers(members wire.Membership) transport.Members {
	m := transport.Members{Clients: members.Clients, Operators: members.Operators, Format: members.Format}
	for _, r := range members.Replicas {
		m.Replicas = append(m.Replicas, transport.Peer{Key: r.Key, Address: r.Address})
	}
	return m
}

// relink connects to a new membership. Retired replicas are no longer listened to, but their
// links stay for one timeout, so that the news of their retirement reaches them.
func (n *Node) relink(before wire.Membership) {
	members := transportMembers(n.members)
	for _, r := range before.Replicas {
		if _, stays := n.members.Position(r.Key); !stays {
			members.Replicas = append(members.Replicas, transport.Peer{Key: r.Key, Address: r.Address})
		}
	}
	n.purgeAt = n.now() + n.members.Timeout
	if n.endpoint.SetMembers(members) != nil {
		n.purgeRetired(n.purgeAt)
	}
}

func (n *Node) purgeRetired(now time.Duration) {
	if n.purgeAt == 0 || now < n.purgeAt {
		return
	}
	n.purgeAt = 0
	if err := n.endpoint.SetMembers(transportMembers(n.members)); err != nil {
		n.stop(err)
	}
}

// onPeerFrame runs on the link's reader. Waiting here is back-pressure on that link alone.
func (n *Node) onPeerFrame(from cluster.PublicKey, lane transport.Lane, data []byte) {
	p := n.peer(from)
	if p == nil {
		return
	}
	frame, _ := wire.DecodeFrame(data) // the loop reports a frame without a message
	n.noteProposal(frame.Message)
	in := input{peer: p, frame: frame, source: &p.control, bytes: len(data)}
	if lane == transport.Bulk {
		in.source = &p.bulk
	}
	if room := n.inbox.put(in); room != nil {
		wait(room, p.ctx.Done())
	}
	p.pay(p.ctx, frame.Message, len(data))
}

// onPeerWaste charges for a frame that was cut short, or a liar could have them read for free.
func (n *Node) onPeerWaste(from cluster.PublicKey, bytes int) {
	if p := n.peer(from); p != nil {
		p.pay(p.ctx, nil, bytes)
	}
}

func (n *Node) onPeerUp(key cluster.PublicKey) {
	n.onLink(key, func(r wire.Replica) {
		n.introduce(n.peers[r])
		n.weighApplication()
		n.core.LinkUp(r)
	})
}

func (n *Node) onPeerDown(key cluster.PublicKey, _ error) { n.onLink(key, n.core.LinkDown) }

func (n *Node) onLink(key cluster.PublicKey, tell func(wire.Replica)) {
	p := n.peer(key)
	if p == nil {
		return
	}
	room := n.inbox.put(input{source: &p.control, do: func() {
		if p.ctx.Err() == nil {
			tell(p.position)
		}
	}})
	if room != nil {
		wait(room, p.ctx.Done())
	}
}

func (n *Node) handlePeer(p *peer, frame wire.Frame) {
	switch introduction, _ := frame.Message.(*wire.Introduction); {
	case p.ctx.Err() != nil:
	case introduction != nil:
		n.onIntroduction(p, introduction)
	case n.shuns(p):
	case frame.Message == nil:
		n.core.Malformed(p.position)
	default:
		before := n.keys.verified
		n.meterMessage(p.position, frame.Message)
		n.core.Receive(p.position, frame)
		p.chargeSignatures(frame.Message, n.keys.verified-before)
	}
}
