package seemore

import (
	"context"

	"github.com/seemore-smr/seemore/cluster"
	"github.com/seemore-smr/seemore/internal/admin"
	"github.com/seemore-smr/seemore/internal/client"
	"github.com/seemore-smr/seemore/internal/session"
)

// What a call's error may wrap, for [errors.Is]. It also wraps its context's error, if that is
// what ended it, and then names the replicas that were out of reach.
var (
	// ErrNotExecuted means that the operation did not run and never will. It is safe to send again.
	ErrNotExecuted = session.ErrNotExecuted
	// ErrOutcomeUnknown means that the operation may have run, or may yet, at most once.
	// Sending it again makes a new operation.
	ErrOutcomeUnknown = session.ErrOutcomeUnknown
	// ErrTooLarge comes with ErrNotExecuted for an operation past [MaxOperationSize]. Alone, it
	// means that the operation ran, and its result was past [MaxResultSize].
	ErrTooLarge = session.ErrTooLarge
	// ErrClosed means that the client or the replica has stopped.
	ErrClosed = client.ErrClosed
)

// Client calls a cluster. It is safe for concurrent use, and is best shared: calls that are made
// at the same time travel in one request, and share one sync.
//
// It follows the primary, and retries until the call's context ends. It believes only what one
// private replica says, or more public replicas than may lie.
type Client struct {
	inner  *client.Client
	folder *cluster.Folder // nil in a replica's process
}

// Dial returns a client for the cluster of a client or admin folder. It connects in the
// background, so it succeeds while the cluster is down.
func Dial(dir string) (*Client, error) {
	folder, err := cluster.Open(dir)
	if err != nil {
		return nil, err
	}
	return dial(folder)
}

func dial(folder *cluster.Folder) (*Client, error) {
	inner, err := client.Dial(folder)
	if err != nil {
		return nil, err
	}
	return &Client{inner, folder}, nil
}

// Apply has the cluster execute an operation exactly once, and returns its result, which belongs
// to the caller. It does not keep op. An overloaded cluster makes it wait, not fail.
func (c *Client) Apply(ctx context.Context, op []byte) ([]byte, error) {
	return c.inner.Do(ctx, op, false)
}

// Query returns the [Querier]'s answer from a state that has every write acknowledged before the
// call. It writes nothing, unless the mode is Peacock or no private replica is in reach.
func (c *Client) Query(ctx context.Context, query []byte) ([]byte, error) {
	return c.inner.Do(ctx, query, true)
}

// AwaitOffSite returns once every write that any client had acknowledged before the call is off
// site: synced by all public replicas but as many as may fail. It matters most with
// [cluster.Config.LocalCommit], where a write is acknowledged before that. Call it before you act on
// a write that must outlast the loss of the whole private site.
//
// It writes nothing in Lion and Dog, and needs a private replica in reach. While the public cloud is
// out of reach it waits, until ctx ends. In format 1 it returns [cluster.ErrNeedsUpgrade].
// An error takes nothing back: the writes stay acknowledged.
func (c *Client) AwaitOffSite(ctx context.Context) error { return c.inner.AwaitOffSite(ctx) }

// SetMode switches the cluster to a mode, under load, and returns once that is in force. It needs
// the admin folder. A switch that cannot reach its quorum is refused, and changes nothing.
func (c *Client) SetMode(ctx context.Context, mode cluster.Mode) error {
	return admin.Switch(ctx, c.inner, mode, false)
}

// SetAutoMode lets the cluster choose its mode, from the load on the private replicas, the round
// trip between the clouds and where the clients are, until the next SetMode. It needs the admin folder.
func (c *Client) SetAutoMode(ctx context.Context) error { return admin.Switch(ctx, c.inner, 0, true) }

// Close ends the calls under way, with [ErrClosed], and disconnects.
func (c *Client) Close() error {
	c.inner.Close()
	return nil
}
