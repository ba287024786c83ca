package transport

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/seemore-smr/seemore/cluster"
)

// Status describes the link to one replica. Byte counts cover both lanes, with
// frame headers and without TLS.
type Status struct {
	Up            bool  // the control lane, or a client's connection, is up
	Err           error // why it is not; nil while Up
	Version       int   // the newest that the replica speaks; 0 unless Up
	SentBytes     uint64
	ReceivedBytes uint64
	DroppedFrames uint64 // refused by Send
	QueuedBytes   int
}

// peer holds the links to one replica. The first is the one that Send uses.
type peer struct {
	links    []*link
	counters counters
}

type peerMap map[cluster.PublicKey]*peer

// peerSet keeps links to a changing set of replicas. Lookups take no lock.
type peerSet struct {
	host    *host
	lanes   []Lane
	handler linkHandler

	mu      sync.Mutex
	started bool
	current atomic.Pointer[peerMap]
}

func newPeerSet(h *host, handler linkHandler, lanes ...Lane) *peerSet {
	s := &peerSet{host: h, lanes: lanes, handler: handler}
	s.current.Store(&peerMap{})
	return s
}

func (s *peerSet) get(key cluster.PublicKey) *peer { return (*s.current.Load())[key] }

// start begins to dial, and runs each of also. Only the first call counts.
func (s *peerSet) start(also ...func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.started || s.host.ctx.Err() != nil {
		return
	}
	s.started = true
	for _, p := range *s.current.Load() {
		s.run(p)
	}
	for _, f := range also {
		s.host.wg.Go(f)
	}
}

func (s *peerSet) run(p *peer) {
	for _, l := range p.links {
		s.host.wg.Go(l.run)
	}
}

func (s *peerSet) replace(replicas []Peer) error {
	if err := checkPeers(replicas); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.host.ctx.Err() != nil {
		return ErrClosed
	}
	old, next := *s.current.Load(), make(peerMap, len(replicas))
	for _, r := range replicas {
		if r.Key != s.host.id.key {
			next[r.Key] = s.update(old[r.Key], r)
		}
	}
	s.current.Store(&next)
	for key, p := range old {
		if next[key] == nil {
			for _, l := range p.links {
				l.stop(ErrRevoked)
			}
		}
	}
	// Only now, so that an up callback can send to the new peer.
	for key, p := range next {
		if s.started && old[key] == nil {
			s.run(p)
		}
	}
	return nil
}

// update points p at r's address, or makes the peer if p is nil.
func (s *peerSet) update(p *peer, r Peer) *peer {
	if p != nil {
		for _, l := range p.links {
			l.setAddress(r.Address)
		}
		return p
	}
	p = &peer{}
	for _, lane := range s.lanes {
		handler := s.handler
		if lane == Bulk || handler.up == nil {
			handler.up = func(cluster.PublicKey) {}
		}
		if lane == Bulk || handler.down == nil {
			handler.down = func(cluster.PublicKey, error) {}
		}
		if handler.frame == nil {
			handler.frame = func(cluster.PublicKey, Lane, []byte) {}
		}
		p.links = append(p.links, newLink(s.host, r, lane, &p.counters, handler))
	}
	return p
}

func (s *peerSet) send(to cluster.PublicKey, frame parts) error {
	p := s.get(to)
	if p == nil {
		return ErrUnknownPeer
	}
	return p.links[0].send(frame)
}

func (s *peerSet) status(key cluster.PublicKey) Status {
	p := s.get(key)
	if p == nil {
		return Status{Err: ErrUnknownPeer}
	}
	err := p.links[0].err()
	status := Status{
		Up: err == nil, Err: err,
		SentBytes:     p.counters.sent.Load(),
		ReceivedBytes: p.counters.received.Load(),
		DroppedFrames: p.counters.dropped.Load(),
	}
	for _, l := range p.links {
		if c := l.active.Load(); c != nil {
			status.QueuedBytes += c.queue.size()
		}
	}
	if c := p.links[0].active.Load(); c != nil {
		status.Version = int(c.version)
	}
	return status
}

// close lets what Send accepted go out until ctx ends, and then stops the host.
func (s *peerSet) close(ctx context.Context) {
	for _, p := range *s.current.Load() {
		if c := p.links[0].active.Load(); c != nil {
			c.drain(ctx)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.host.cancel(ErrClosed)
}
