package kv

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/seemore-smr/seemore/internal/auth"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// LeaseID names a lease. It is the same number as in the etcd API.
type LeaseID int64

// Refusals of the store, for [errors.Is]. The operation then changed nothing.
var (
	// ErrLeaseNotFound means that the lease has expired, was revoked, or never was.
	ErrLeaseNotFound error = mvcc.ErrLeaseNotFound
	// ErrCompacted means that the store no longer has the revision to read at.
	ErrCompacted error = mvcc.ErrCompacted
	// ErrPermissionDenied means that auth is on, and the client's key is not bound to a user with the right.
	ErrPermissionDenied error = auth.ErrPermissionDenied
)

// Grant makes a lease, which ends with all its keys unless it is renewed within each ttl. That is
// rounded up to whole seconds.
//
// The private replicas keep the time, as part of "seemore serve". Where they all run a Store in a
// program of your own, a lease ends only by Revoke.
func (c *Client) Grant(ctx context.Context, ttl time.Duration) (LeaseID, error) {
	if ttl <= 0 {
		return 0, fmt.Errorf("a lease's time to live must be above zero, not %v", ttl)
	}
	for {
		id := 1 + rand.Int64N(math.MaxInt64)
		_, err := call(ctx, c.doer.Apply, &mvcc.Grant{ID: id, TTL: int64((ttl-1)/time.Second) + 1})
		if err == nil {
			return LeaseID(id), nil
		} else if !errors.Is(err, mvcc.ErrLeaseExists) {
			return 0, err
		}
	}
}

// PutWithLease is Put for a key that is deleted when the lease ends.
func (c *Client) PutWithLease(ctx context.Context, key, value []byte, lease LeaseID) (revision int64, err error) {
	result, err := call(ctx, c.doer.Apply, OpPut(key, value, lease).op)
	return result.Revision, err
}

// Renew starts a lease's time to live again, and returns it. The lease lasts at least that long
// from the moment of the call, unless it is revoked.
func (c *Client) Renew(ctx context.Context, lease LeaseID) (ttl time.Duration, err error) {
	result, err := call(ctx, c.doer.Apply, &mvcc.Renew{ID: int64(lease)})
	return time.Duration(result.TTL) * time.Second, err
}

// KeepAlive renews a lease three times in each time to live. It returns when ctx ends, or a renewal
// fails or is not answered before the lease could have run out. The caller must then take the lease
// for lost.
func (c *Client) KeepAlive(ctx context.Context, lease LeaseID) error {
	asked := time.Now()
	ttl, err := c.Renew(ctx, lease)
	for err == nil {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Until(asked.Add(ttl / 3))):
		}
		inTime, cancel := context.WithDeadline(ctx, asked.Add(ttl))
		asked = time.Now()
		ttl, err = c.Renew(inTime, lease)
		cancel()
	}
	return err
}

// Revoke ends a lease, and deletes its keys.
func (c *Client) Revoke(ctx context.Context, lease LeaseID) error {
	_, err := call(ctx, c.doer.Apply, &mvcc.Revoke{ID: int64(lease)})
	return err
}
