package etcdapi

import (
	"bytes"
	"context"
	"errors"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/internal/etcdapi/lockpb"
	"github.com/seemore-smr/seemore/internal/etcdapi/watch"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// The codes and the texts are etcd's.
var (
	errNoLeaderKey = status.Error(codes.Unknown, `"leader" field must be provided`)
	errNotLeader   = status.Error(codes.Unknown, "election: not leader")
	errNoneElected = status.Error(codes.Unknown, "election: no leader")
)

func (s *Server) campaign(ctx context.Context, r *lockpb.NameRequest) (*lockpb.CampaignResponse, error) {
	t, revision, err := s.acquire(ctx, r)
	if err != nil {
		return nil, err
	}
	leader := &lockpb.LeaderKey{Name: r.Name, Key: t.key, Rev: t.create, Lease: t.lease}
	return &lockpb.CampaignResponse{Header: s.lockHeader(revision), Leader: leader}, nil
}

func (s *Server) proclaim(ctx context.Context, r *lockpb.LeaderKeyRequest) (*lockpb.HeaderResponse, error) {
	if r.Leader == nil {
		return nil, errNoLeaderKey
	}
	put := &mvcc.Put{Key: r.Leader.Key, Value: r.Value, Lease: r.Leader.Lease, KeepLease: r.Leader.Lease == 0}
	result, err := s.write(ctx, &mvcc.Txn{If: createdAt(r.Leader.Key, r.Leader.Rev), Then: []mvcc.Op{put}})
	if err != nil {
		return nil, err
	}
	if !result.Succeeded {
		return nil, errNotLeader
	}
	return &lockpb.HeaderResponse{Header: s.lockHeader(result.Revision)}, nil
}

func (s *Server) resign(ctx context.Context, r *lockpb.LeaderKeyRequest) (*lockpb.HeaderResponse, error) {
	if r.Leader == nil {
		return nil, errNoLeaderKey
	}
	result, err := s.leave(ctx, r.Leader.Key, r.Leader.Rev)
	if err != nil {
		return nil, err
	}
	return &lockpb.HeaderResponse{Header: s.lockHeader(result.Revision)}, nil
}

func firstIn(queue mvcc.Span) *mvcc.Range {
	return &mvcc.Range{Span: queue, SortBy: mvcc.FieldCreate, Order: mvcc.Ascending, Limit: 1}
}

func (s *Server) leader(ctx context.Context, r *lockpb.NameRequest) (*lockpb.LeaderResponse, error) {
	result, err := s.read(ctx, firstIn(queueOf(r.Name)), false)
	if err != nil {
		return nil, err
	}
	if len(result.KVs) == 0 {
		return nil, errNoneElected
	}
	return s.leaderResponse(result.Revision, result.KVs[0]), nil
}

func (s *Server) leaderResponse(revision int64, kv mvcc.KeyValue) *lockpb.LeaderResponse {
	return &lockpb.LeaderResponse{Header: s.lockHeader(revision), Kv: &lockpb.KeyValue{
		Key: kv.Key, Value: kv.Value, CreateRevision: kv.Create, ModRevision: kv.Mod, Version: kv.Version, Lease: kv.Lease,
	}}
}

// observe sends the leader, each of its proclamations, and so on for its successors.
func (s *Server) observe(client grpc.ServerStream) error {
	var r lockpb.NameRequest
	if err := client.RecvMsg(&r); err != nil {
		return err
	}
	o := observation{Server: s, client: client, queue: queueOf(r.Name)}
	// The outer loop turns again only if a compaction overtakes the watcher.
	for {
		result, err := s.read(client.Context(), firstIn(o.queue), false)
		if err == nil {
			err = o.report(result.Revision, result.KVs)
		}
		if err == nil {
			err = s.follow(client.Context(), []watch.Request{{Span: o.queue, Start: result.Revision + 1}}, o.handle)
		}
		if err != nil {
			return err
		}
	}
}

type observation struct {
	*Server
	client grpc.ServerStream
	queue  mvcc.Span
	// current is the leader as last reported. Its key is nil while there is none.
	current mvcc.KeyValue
}

func (o *observation) report(revision int64, first []mvcc.KeyValue) error {
	switch {
	case len(first) == 0:
		o.current = mvcc.KeyValue{}
	case first[0].Mod != o.current.Mod || !bytes.Equal(first[0].Key, o.current.Key):
		o.current = first[0]
		return o.client.SendMsg(o.leaderResponse(revision, o.current))
	}
	return nil
}

func (o *observation) handle(r watch.Response) (more bool, err error) {
	for _, e := range r.Events {
		if o.current.Key != nil && !bytes.Equal(e.Key(), o.current.Key) {
			continue
		}
		then := firstIn(o.queue)
		then.Revision = e.Revision()
		result, err := o.store.Read(then)
		if errors.Is(err, mvcc.ErrCompacted) {
			return false, nil
		}
		if err = storeError(err); err == nil {
			err = o.report(e.Revision(), result.KVs)
		}
		if err != nil {
			return false, err
		}
	}
	return r.Compacted == 0, nil
}
