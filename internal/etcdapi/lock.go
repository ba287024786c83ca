package etcdapi

import (
	"context"
	"fmt"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/internal/etcdapi/lockpb"
	"github.com/seemore-smr/seemore/internal/etcdapi/watch"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// Locks and elections are queues of keys, laid out as etcd's client library does so that the two
// can contend: each contender has the key NAME/LEASE, and the one created first holds the lock.

// sessionTTL is the time to live of the lease made for a contender that brings none.
const sessionTTL = 60

// The code and the text are etcd's.
var errSessionExpired = status.Error(codes.Unknown, "mutex: session is expired")

// A ticket is a place in a queue.
type ticket struct {
	queue         mvcc.Span
	key           []byte
	lease, create int64
}

func queueOf(name []byte) mvcc.Span { return mvcc.Prefix(append(slices.Clip(name), '/')) }

func createdAt(key []byte, revision int64) []mvcc.Compare {
	return []mvcc.Compare{{Span: mvcc.Span{Key: key}, Field: mvcc.FieldCreate, Number: revision}}
}

func (s *Server) lockHeader(revision int64) *lockpb.Header {
	return &lockpb.Header{ClusterId: s.clusterID, MemberId: s.memberID, Revision: revision, RaftTerm: s.term()}
}

func (s *Server) lock(ctx context.Context, r *lockpb.NameRequest) (*lockpb.LockResponse, error) {
	t, revision, err := s.acquire(ctx, r)
	if err != nil {
		return nil, err
	}
	return &lockpb.LockResponse{Header: s.lockHeader(revision), Key: t.key}, nil
}

func (s *Server) unlock(ctx context.Context, r *lockpb.UnlockRequest) (*lockpb.HeaderResponse, error) {
	result, err := s.write(ctx, &mvcc.Delete{Span: mvcc.Span{Key: r.Key}})
	if err != nil {
		return nil, err
	}
	return &lockpb.HeaderResponse{Header: s.lockHeader(result.Revision)}, nil
}

// acquire joins a queue and waits to be first in it. A contender that gives up leaves the queue.
func (s *Server) acquire(ctx context.Context, r *lockpb.NameRequest) (ticket, int64, error) {
	ctx, release := s.longCall(ctx)
	defer release()
	// An abandoned call must learn whether it joined, or its key would block the queue until its lease ends.
	t, err := s.join(context.WithoutCancel(ctx), r)
	if err != nil {
		return ticket{}, 0, err
	}
	revision, err := s.awaitTurn(ctx, t)
	if err != nil {
		// The server does it, since the contender may have lost the right.
		if _, err := s.leave(asServer(context.WithoutCancel(ctx)), t.key, t.create); err != nil {
			s.opts.Logger.Warn("an abandoned lock or election key stays until its lease ends", "key", string(t.key), "error", err)
		}
	}
	return t, revision, err
}

func (s *Server) join(ctx context.Context, r *lockpb.NameRequest) (t ticket, err error) {
	t = ticket{queue: queueOf(r.Name), lease: r.Lease}
	if err := s.require(ctx, mayRead(t.queue)); err != nil {
		return ticket{}, err
	}
	if t.lease == 0 {
		if t.lease, _, err = s.grant(ctx, 0, sessionTTL); err != nil {
			return ticket{}, err
		}
	}
	t.key = fmt.Appendf(nil, "%s%x", t.queue.Key, t.lease)
	own := mvcc.Span{Key: t.key}
	result, err := s.write(ctx, &mvcc.Txn{
		If:   []mvcc.Compare{{Span: own, Field: mvcc.FieldValue, Value: r.Value}},
		Then: []mvcc.Op{&mvcc.Range{Span: own, KeysOnly: true}},
		Else: []mvcc.Op{&mvcc.Put{Key: t.key, Value: r.Value, Lease: t.lease}, &mvcc.Range{Span: own, KeysOnly: true}},
	})
	if err != nil {
		return ticket{}, err
	}
	t.create = result.Results[len(result.Results)-1].KVs[0].Create
	return t, nil
}

func (s *Server) leave(ctx context.Context, key []byte, create int64) (mvcc.Result, error) {
	return s.write(ctx, &mvcc.Txn{If: createdAt(key, create), Then: []mvcc.Op{&mvcc.Delete{Span: mvcc.Span{Key: key}}}})
}

// awaitTurn returns a revision at which the ticket was first. It watches only the contender
// just ahead, so that a release wakes one waiter, and its own key, whose lease may end.
func (s *Server) awaitTurn(ctx context.Context, t ticket) (int64, error) {
	ahead := &mvcc.Range{Span: t.queue, MaxCreate: t.create - 1, SortBy: mvcc.FieldCreate, Order: mvcc.Descending, Limit: 1, KeysOnly: true}
	for {
		result, err := s.read(ctx, &mvcc.Txn{If: createdAt(t.key, t.create), Then: []mvcc.Op{ahead}}, false)
		switch {
		case err != nil:
			return 0, err
		case !result.Succeeded:
			return 0, errSessionExpired
		case len(result.Results[0].KVs) == 0:
			return result.Revision, nil
		}
		var deletions []watch.Request
		for _, key := range [][]byte{result.Results[0].KVs[0].Key, t.key} {
			deletions = append(deletions, watch.Request{Span: mvcc.Span{Key: key}, Start: result.Revision + 1, NoPut: true})
		}
		if err := s.follow(ctx, deletions, func(watch.Response) (bool, error) { return false, nil }); err != nil {
			return 0, err
		}
	}
}

// follow passes the responses of some watchers to handle, for as long as that wants more.
func (s *Server) follow(ctx context.Context, requests []watch.Request, handle func(watch.Response) (more bool, err error)) error {
	stream := s.hub.NewStream()
	defer stream.Close()
	for _, request := range requests {
		if _, _, err := stream.Add(request); err != nil {
			return storeError(err)
		}
	}
	guard, refuse := s.newWatchGuard(ctx, stream), func(_ int64, reason error) error { return reason }
	err := guard.review(refuse)
	for more := true; more && err == nil; {
		select {
		case <-stream.Ready():
			err = guard.deliver(func(r watch.Response) (err error) {
				if more {
					more, err = handle(r)
				}
				return err
			}, refuse)
		case <-guard.changed:
			err = guard.review(refuse)
		case <-ctx.Done():
			err = endedError(ctx)
		}
	}
	return err
}
