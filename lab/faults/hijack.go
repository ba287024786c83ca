package main

import (
	"context"
	"crypto/ed25519"
	"sync"
	"time"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
)

// hijacker takes a public replica's place on the network, with its real key. The replica runs on
// behind it, so the lies start from what a real core would say at that moment.
//
// To feed the replica, the hijacker plays each peer and client to it, with their keys. Those keys
// are used on these inner links only: the cluster sees nothing but the replica's own.
type hijacker struct {
	bed    *testbed
	victim cluster.Replica
	liar   *liar
	ctx    context.Context
	cancel context.CancelFunc

	outer      *transport.Endpoint
	standIns   map[cluster.PublicKey]*transport.Endpoint
	clientKey  ed25519.PrivateKey
	clientEnds sync.Map // from *transport.ClientConn to *transport.Client
}

// hijack takes a replica over until release. It is truthful until the liar is given lies.
func (b *testbed) hijack(id int, seed uint64) (_ *liar, release func()) {
	own, client := b.folder(folderOf(id)), b.folder("client")
	if b.failed() {
		return new(liar), func() {}
	}
	b.suspect(id)
	h := &hijacker{bed: b, victim: b.replica(id), clientKey: client.Key, standIns: map[cluster.PublicKey]*transport.Endpoint{},
		liar: newLiar(wire.NewSigner(wire.Ed25519(own.Key), b.config), seed, &b.tally)}
	h.ctx, h.cancel = context.WithCancel(b.ctx)
	if !b.ok(h.listen(own.Key)) {
		return h.liar, h.close
	}
	b.network.divert(id, h.outer.Addr().String())
	h.outer.Start()
	for _, standIn := range h.standIns {
		standIn.Start()
	}
	return h.liar, func() {
		b.network.divert(id, "")
		h.close()
	}
}

func (h *hijacker) listen(key ed25519.PrivateKey) (err error) {
	config := h.bed.config
	members := transport.Members{Clients: config.Clients, Operators: config.Operators}
	for position, r := range config.Replicas {
		if r.ID == h.victim.ID {
			continue
		}
		// The peers dial us, through the proxies, so partitions hold for the hijacker too.
		members.Replicas = append(members.Replicas, transport.Peer{Key: r.Key, Address: on(nowhereHost, r)})
		if err := h.standInFor(r, wire.Replica(position)); err != nil {
			return err
		}
	}
	h.outer, err = transport.NewEndpoint(transport.Config{
		Cluster: config.ID, Key: key, Listen: listenHost + ":0", Members: members,
		Handler: transport.Handler{
			PeerFrame: func(from cluster.PublicKey, lane transport.Lane, frame []byte) {
				h.send(h.standIns[from], h.victim.Key, lane, frame)
			},
			ClientOpen: h.openClient, ClientFrame: h.fromClient, ClientClose: h.closeClient,
		},
	})
	return err
}

func (h *hijacker) inner() []transport.Peer {
	return []transport.Peer{{Key: h.victim.Key, Address: on(listenHost, h.victim)}}
}

func (h *hijacker) standInFor(peer cluster.Replica, position wire.Replica) error {
	folder := h.bed.folder(folderOf(peer.ID))
	if folder == nil {
		return context.Cause(h.ctx)
	}
	standIn, err := transport.NewEndpoint(transport.Config{
		Cluster: h.bed.config.ID, Key: folder.Key, Listen: listenHost + ":0", Members: transport.Members{Replicas: h.inner()},
		Handler: transport.Handler{PeerFrame: func(_ cluster.PublicKey, lane transport.Lane, frame []byte) {
			for _, told := range h.liar.retell(frame, position) {
				h.send(h.outer, peer.Key, lane, told)
			}
		}},
	})
	if err == nil {
		h.standIns[peer.Key] = standIn
	}
	return err
}

// send may lose a frame, as any link may.
func (h *hijacker) send(from *transport.Endpoint, to cluster.PublicKey, lane transport.Lane, frame []byte) {
	if lane == transport.Control {
		_ = from.Send(to, frame)
		return
	}
	ctx, cancel := context.WithTimeout(h.ctx, time.Second)
	defer cancel()
	_ = from.SendBulk(ctx, to, frame)
}

// openClient waits for the inner connection, which the client's first frame needs.
func (h *hijacker) openClient(conn *transport.ClientConn) {
	up := make(chan struct{})
	onUp := sync.OnceFunc(func() { close(up) })
	end, err := transport.NewClient(transport.ClientConfig{
		Cluster: h.bed.config.ID, Key: h.clientKey, Replicas: h.inner(),
		Handler: transport.ClientHandler{
			Up:   func(cluster.PublicKey) { onUp() },
			Down: func(cluster.PublicKey, error) { conn.Close() },
			Frame: func(_ cluster.PublicKey, frame []byte) {
				for _, told := range h.liar.retell(frame, aClient) {
					_ = conn.Send(told) // the client asks again
				}
			},
		},
	})
	if !h.bed.ok(err) {
		return
	}
	h.clientEnds.Store(conn, end)
	end.Start()
	select {
	case <-up:
	case <-conn.Done():
	case <-h.ctx.Done():
	}
}

func (h *hijacker) fromClient(conn *transport.ClientConn, frame []byte) {
	if end, ok := h.clientEnds.Load(conn); ok {
		_ = end.(*transport.Client).Send(h.victim.Key, frame) // the client asks again
	}
}

func (h *hijacker) closeClient(conn *transport.ClientConn, _ error) {
	if end, ok := h.clientEnds.LoadAndDelete(conn); ok {
		end.(*transport.Client).Close()
	}
}

func (h *hijacker) close() {
	h.cancel()
	if h.outer != nil {
		h.outer.Close()
	}
	for _, standIn := range h.standIns {
		standIn.Close()
	}
}
