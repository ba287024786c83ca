package etcdapi

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/seemore-smr/seemore/internal/etcdapi/watch"
	"github.com/seemore-smr/seemore/internal/mvcc"
)

// noWatcher is the id in the answer to a create request that was refused.
const noWatcher = -1

type watchService struct {
	pb.UnsafeWatchServer
	*Server
}

// A watchCall serves one gRPC stream. Requests and events pass through one goroutine,
// so no event can overtake its watcher's creation or follow its cancellation.
type watchCall struct {
	*Server
	client   pb.Watch_WatchServer
	watchers *watch.Stream
	guard    *watchGuard
}

func (s watchService) Watch(client pb.Watch_WatchServer) error {
	ctx, watchers := client.Context(), s.hub.NewStream()
	defer watchers.Close()
	call := watchCall{s.Server, client, watchers, s.newWatchGuard(ctx, watchers)}
	requests, failed := receive(ctx, client.Recv)
	ticker := time.NewTicker(s.opts.ProgressInterval)
	defer ticker.Stop()
	var err error
	for err == nil {
		select {
		case request := <-requests:
			err = call.handle(request)
		case <-call.watchers.Ready():
			err = call.guard.deliver(call.send, call.refuse)
		case <-call.guard.changed:
			err = call.guard.review(call.refuse)
		case <-ticker.C:
			call.watchers.Tick()
		case err = <-failed:
			// A client that has no more to say, as every JSON client, still listens.
			if errors.Is(err, io.EOF) {
				err = nil
			}
		case <-ctx.Done():
			err = endedError(ctx)
		}
	}
	return err
}

// receive reads a client's stream into a channel, and then passes on the error that ended it.
func receive[T any](ctx context.Context, recv func() (T, error)) (<-chan T, <-chan error) {
	messages, failed := make(chan T), make(chan error, 1)
	go func() {
		for {
			message, err := recv()
			if err != nil {
				failed <- err
				return
			}
			select {
			case messages <- message:
			case <-ctx.Done():
				return
			}
		}
	}()
	return messages, failed
}

func (c watchCall) handle(request *pb.WatchRequest) error {
	switch r := request.RequestUnion.(type) {
	case *pb.WatchRequest_CreateRequest:
		return c.client.Send(c.create(r.CreateRequest))
	case *pb.WatchRequest_CancelRequest:
		if id := r.CancelRequest.GetWatchId(); c.watchers.Cancel(id) {
			return c.client.Send(&pb.WatchResponse{Header: c.currentHeader(), WatchId: id, Canceled: true})
		}
	case *pb.WatchRequest_ProgressRequest:
		c.watchers.RequestProgress()
	}
	return nil
}

func (c watchCall) create(r *pb.WatchCreateRequest) *pb.WatchResponse {
	refuse := func(reason error) *pb.WatchResponse {
		return &pb.WatchResponse{Header: c.currentHeader(), WatchId: noWatcher, Created: true, Canceled: true, CancelReason: reason.Error()}
	}
	if r.StartRevision < 0 {
		return refuse(rpctypes.ErrCompacted)
	}
	key := r.Key
	if len(key) == 0 {
		key = []byte{0}
	}
	span := mvcc.Span{Key: key, End: r.RangeEnd}
	if err := c.require(c.client.Context(), mayRead(span)); err != nil {
		return refuse(err)
	}
	id, revision, err := c.watchers.Add(watch.Request{
		Span: span, ID: r.WatchId, Start: r.StartRevision,
		NoPut:            slices.Contains(r.Filters, pb.WatchCreateRequest_NOPUT),
		NoDelete:         slices.Contains(r.Filters, pb.WatchCreateRequest_NODELETE),
		PeriodicProgress: r.ProgressNotify, WantPrevious: r.PrevKv, Fragment: r.Fragment,
	})
	if err != nil {
		return refuse(err)
	}
	return &pb.WatchResponse{Header: c.header(revision), WatchId: id, Created: true}
}

// refuse tells the client of a watcher that has lost its right.
func (c watchCall) refuse(id int64, reason error) error {
	return c.client.Send(&pb.WatchResponse{Header: c.currentHeader(), WatchId: id, Canceled: true, CancelReason: reason.Error()})
}

// send splits a large response between revisions, and inside one only if the watcher takes fragments.
func (c watchCall) send(r watch.Response) error {
	var events []*mvccpb.Event
	size := 0
	for i, e := range r.Events {
		event, eventSize := fromEvent(e, r.WantPrevious)
		if size += eventSize; size > chunkBytes && i > 0 {
			sameRevision := e.Revision() == r.Events[i-1].Revision()
			if r.Fragment || !sameRevision {
				part := &pb.WatchResponse{Header: c.header(r.Events[i-1].Revision()), WatchId: r.ID, Events: events, Fragment: sameRevision}
				if err := c.client.Send(part); err != nil {
					return err
				}
				events, size = nil, eventSize
			}
		}
		events = append(events, event)
	}
	return c.client.Send(&pb.WatchResponse{
		Header: c.header(r.Revision), WatchId: r.ID, Events: events,
		CompactRevision: r.Compacted, Canceled: r.Compacted != 0,
	})
}

func fromEvent(e mvcc.Event, wantPrevious bool) (event *mvccpb.Event, size int) {
	kv := e.KeyValue()
	event, size = &mvccpb.Event{Kv: fromKeyValue(kv)}, itemOverhead+len(kv.Key)+len(kv.Value)
	if e.Deleted() {
		event.Type = mvccpb.Event_DELETE
	}
	if previous, ok := e.Previous(); ok && wantPrevious {
		event.PrevKv = fromKeyValue(previous)
		size += itemOverhead + len(previous.Key) + len(previous.Value)
	}
	return event, size
}
