package client

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/chain"
	"github.com/seemore-smr/seemore/internal/wire"
)

// ErrRevoked is why a client closes when its key has left the membership.
var ErrRevoked = errors.New("this folder's key was revoked")

// follower keeps a client's chain, and its folder, up with the cluster.
type follower struct {
	dir   string
	key   cluster.PublicKey
	chain atomic.Pointer[chain.Chain] // replaced under the client's lock

	saving       sync.Mutex
	storageTasks sync.WaitGroup
}

func (f *follower) load(folder *cluster.Folder) (wire.Membership, error) {
	c, err := chain.Load(folder)
	if err != nil {
		return wire.Membership{}, err
	}
	f.dir, f.key = folder.Dir, wire.Ed25519(folder.Key).Public()
	f.chain.Store(c)
	if err := f.revoked(c.Head()); err != nil {
		return wire.Membership{}, fmt.Errorf("%s: %w", folder.Dir, err)
	}
	return c.Head(), nil
}

func (f *follower) revoked(members wire.Membership) error {
	if chain.RoleOf(members.Config, f.key) != 0 {
		return nil
	}
	return fmt.Errorf("%w in epoch %d: ask an operator for a new one", ErrRevoked, members.Epoch)
}

// follow runs under the client's lock, and leaves the disk to another goroutine.
func (r *remote) follow(certificate *wire.EpochCertificate, next wire.Membership) {
	r.chain.Store(r.chain.Load().With(certificate, next))
	r.storageTasks.Go(func() {
		r.saving.Lock()
		defer r.saving.Unlock()
		if r.dir != "" {
			_ = r.chain.Load().SaveFor(r.dir, r.key) // a read-only folder costs a lookup at each start
		}
		if err := r.revoked(next); err != nil {
			r.client.abort(fmt.Errorf("the client is %w: %w", ErrClosed, err))
		}
	})
	r.askForEpoch(r.connected())
}

// askForEpoch gives a sealed cluster's public replicas, which the session never addresses, an
// occasion to show a later epoch.
func (r *remote) askForEpoch(to wire.Set) {
	if members := r.replicaSet.Load().members; members.Sealed {
		r.Send(to.Minus(wire.Range(0, members.Shape().Private)), wire.Frame{Epoch: members.Epoch, Message: &wire.StatusAsk{}})
	}
}

// connected returns the replicas to which a link is up, whether or not the session uses it.
func (r *remote) connected() (up wire.Set) {
	for i, replica := range r.replicaSet.Load().members.Replicas {
		if r.transport.Status(replica.Key).Up {
			up = up.With(wire.Replica(i))
		}
	}
	return up
}

// Epoch returns the latest that the client knows.
func (r *remote) Epoch() uint64 { return r.chain.Load().Head().Epoch }

// Certificates returns what the holder of key may see.
func (r *remote) Certificates(key cluster.PublicKey, from uint64) [][]byte {
	return r.chain.Load().Certificates(key, from)
}

// Follow takes a certificate from a lookup.
func (r *remote) Follow(data []byte) (more bool) {
	if certificate, err := chain.Decode(data); err == nil {
		r.client.drive(func() { more = certificate.Epoch < r.Epoch() || r.client.session.Learn(certificate) })
	}
	return more
}

// Membership returns the latest that the client knows.
func (c *Client) Membership() wire.Membership {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.session.Membership()
}

// Chain returns the memberships that the client knows, or nil for one in a replica's process.
// It takes no lock.
func (c *Client) Chain() *chain.Chain {
	if r, ok := c.links.(*remote); ok {
		return r.chain.Load()
	}
	return nil
}

// Revoked reports whether the client's key has left the membership.
func (c *Client) Revoked() bool {
	r, ok := c.links.(*remote)
	return ok && r.revoked(c.Membership()) != nil
}

var errInProcess = errors.New("a replica's own client cannot manage the membership: dial the admin folder")

// WriteFolder writes the cluster file and the chain into a folder.
func (c *Client) WriteFolder(dir string) error {
	r, ok := c.links.(*remote)
	if !ok {
		return errInProcess
	}
	return r.chain.Load().Save(dir)
}
