package client

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/pace"
	"github.com/seemore-smr/seemore/internal/session"
	"github.com/seemore-smr/seemore/internal/transport"
	"github.com/seemore-smr/seemore/internal/wire"
)

// What a public replica may send a client, in bytes: a base rate, plus as much as the client
// has sent requests and had results for. Past that its reader waits.
const (
	bytesPerSecond, bytesBurst = 8 << 20, 48 << 20
	frameCost                  = 4 << 10
)

// remote is a connection to each replica.
type remote struct {
	client     *Client
	transport  *transport.Client
	replicaSet atomic.Pointer[replicaSet] // replaced under the client's lock
	follower
}

type replicaSet struct {
	members wire.Membership
	budgets []*pace.Budget // by position; nil for a private replica
}

// Dial returns a client that connects in the background.
func Dial(folder *cluster.Folder) (*Client, error) {
	if folder.Role == cluster.RoleReplica {
		return nil, fmt.Errorf("%s holds a replica's key: a client needs the client or the admin folder", folder.Dir)
	}
	c := newClient(folder.Role)
	r := &remote{client: c}
	members, err := r.load(folder)
	if err != nil {
		return nil, err
	}
	r.transport, err = transport.NewClient(transport.ClientConfig{
		Cluster: members.ID, Key: folder.Key, Replicas: r.setMembers(members), Chain: r,
		Handler: transport.ClientHandler{Frame: r.onFrame, Up: r.onUp, Down: r.onDown},
	})
	if err != nil {
		return nil, err
	}
	c.begin(session.Config{Membership: members, Keys: wire.Ed25519(folder.Key)}, r)
	r.transport.Start()
	return c, nil
}

func (r *remote) setMembers(members wire.Membership) []transport.Peer {
	next := &replicaSet{members: members, budgets: make([]*pace.Budget, len(members.Replicas))}
	var peers []transport.Peer
	for i, replica := range members.Replicas {
		if replica.Trust == cluster.Public {
			next.budgets[i] = pace.NewBudget(bytesPerSecond, bytesBurst)
		}
		peers = append(peers, transport.Peer{Key: replica.Key, Address: replica.Address})
	}
	r.replicaSet.Store(next)
	return peers
}

func (r *remote) credit(bytes int) {
	for _, budget := range r.replicaSet.Load().budgets {
		if budget != nil {
			budget.Credit(bytes)
		}
	}
}

// Send encodes a frame once for all its receivers.
func (r *remote) Send(to wire.Set, frame wire.Frame) {
	head, tail := frame.EncodeParts()
	replicas := r.replicaSet.Load().members.Replicas
	for i := range to.All() {
		_ = r.transport.SendParts(replicas[i].Key, head, tail) // the session tries again
	}
	r.credit(2 * frameCost)
}

// EnteredEpoch connects to the new members.
func (r *remote) EnteredEpoch(certificate *wire.EpochCertificate, next wire.Membership) {
	// The membership was validated, so this fails only once the client is closed.
	_ = r.transport.SetReplicas(r.setMembers(next))
	r.follow(certificate, next)
	r.client.inquiries.wakeAll()
}

// from drives the session with an event of the replica that has key, if it is still a member.
func (r *remote) from(key cluster.PublicKey, event func(wire.Replica)) {
	r.client.drive(func() {
		if position, member := r.replicaSet.Load().members.Position(key); member {
			event(position)
		}
	})
}

func (r *remote) onUp(key cluster.PublicKey) {
	r.from(key, func(position wire.Replica) {
		r.client.session.LinkUp(position)
		r.askForEpoch(wire.SetOf(position))
		r.client.inquiries.wakeAll()
	})
}

func (r *remote) onDown(key cluster.PublicKey, _ error) { r.from(key, r.client.session.LinkDown) }

func (r *remote) onFrame(key cluster.PublicKey, data []byte) {
	c := r.client
	if frame, err := wire.DecodeFrame(data); err == nil {
		r.from(key, func(position wire.Replica) {
			before := c.delivered
			c.inquiries.receive(key, frame)
			if c.session.Receive(position, frame); c.delivered > before {
				r.credit(c.delivered - before)
			}
		})
	}
	now := r.replicaSet.Load()
	if position, member := now.members.Position(key); member && now.budgets[position] != nil {
		now.budgets[position].Spend(c.ctx, frameCost+len(data))
	}
}

// ErrConnecting is the problem of a replica whose first dial has not ended.
var ErrConnecting = errors.New("still connecting")

var errSilent = errors.New("connected, but silent")

// problem returns why there is no connection to a replica, or nil.
func (r *remote) problem(replica cluster.Replica) error {
	err := r.transport.Status(replica.Key).Err
	if errors.Is(err, transport.ErrDown) {
		return ErrConnecting
	}
	return err
}

func (r *remote) unreachable() []string {
	r.client.mu.Lock()
	replicas, silent := r.replicaSet.Load().members.Replicas, r.client.session.Silent()
	r.client.mu.Unlock()
	var lines []string
	for i, replica := range replicas {
		problem := r.problem(replica)
		if problem == nil && silent.Has(wire.Replica(i)) {
			problem = errSilent
		}
		if problem != nil {
			lines = append(lines, fmt.Sprintf("replica %d (%s)", replica.ID, Printable(problem.Error())))
		}
	}
	return lines
}

func (r *remote) close() {
	r.transport.Close()
	r.storageTasks.Wait()
}
