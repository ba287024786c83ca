package seemore

import (
	"context"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admin"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/node"
	"github.com/seemore-smr/seemore/internal/protocol"
)

// Errors that come of a change of membership, for [errors.Is].
var (
	// ErrConflict comes with ErrNotExecuted when another change of membership came first.
	ErrConflict = admin.ErrConflict
	// ErrRetired is why a replica stops, or does not start, once its key has left the membership.
	ErrRetired = protocol.ErrRetired
	// ErrRevoked is why a client closes, or does not dial, once its key has left the membership.
	ErrRevoked = client.ErrRevoked
)

// MembershipOptions are the settings of one change. The zero value is the safe one.
type MembershipOptions struct {
	// AllowPause permits a change after which the cluster stands still until the replicas that
	// it adds or moves are running. A cluster of one replica can grow in no other way.
	AllowPause bool
}

// ChangeMembership changes a running cluster's replicas, keys, failure bounds, timeout or local commit,
// and returns the membership once that is in force. It needs the admin folder.
//
// edit gets a copy of the current membership, and may be called several times. It must leave
// alone one that already has the change: then nothing is ordered, so a call that timed out is safe
// to repeat. Edits of Epoch and Mode are ignored, and private replicas are moved to the front.
// Each change gives a sealed cluster a fresh data key; to ask for that alone, clear Keyring.
//
// A change is refused, with [ErrNotExecuted], if it breaks the bounds, brings back a retired key,
// revokes the last operator, or leaves too few live replicas to go on. A new replica counts as down
// until it has caught up, so add one at a time, and raise the bounds afterwards.
//
// A new member's key comes from [cluster.NewKey] before the change, and the rest of its folder
// from [Client.WriteFolder] after it.
func (c *Client) ChangeMembership(ctx context.Context, edit func(*cluster.Config) error, opts MembershipOptions) (cluster.Config, error) {
	members, err := admin.Reconfigure(ctx, c.inner, admin.Change{Edit: edit, AllowPause: opts.AllowPause})
	return admin.Clone(members).Config, err
}

// Membership returns the latest that the client has learnt of, without asking. It is current
// after any call that succeeded, or a [Client.Status] that reached the cluster.
func (c *Client) Membership() cluster.Config { return admin.Clone(c.inner.Membership()).Config }

// WriteFolder writes that membership's cluster file, and the signed chain that leads to it, into
// a folder that exists. Neither holds a secret. A later membership that is there stays.
func (c *Client) WriteFolder(dir string) error { return c.inner.WriteFolder(dir) }

// Membership returns the one that the replica is in.
func (r *Replica) Membership() cluster.Config { return admin.Clone(node.Of(r).Membership()).Config }

// Upgrade moves the cluster to the newest format of this release, and returns the membership once
// that is in force. It needs the admin folder, and does nothing to a cluster that is there already.
//
// It is refused, with [ErrNotExecuted], until every private replica runs a release that has the
// format, and so do all public ones but as many as may fail. Afterwards no older release can run a
// replica or use the admin folder. Clients of older releases go on.
func (c *Client) Upgrade(ctx context.Context) (cluster.Config, error) {
	return c.ChangeMembership(ctx, func(cfg *cluster.Config) error {
		cfg.Format = cluster.NewestFormat
		return nil
	}, MembershipOptions{})
}
