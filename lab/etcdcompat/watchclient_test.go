package etcdcompat

import (
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
)

// A watchClient gathers what each watcher of a stream gets, however the server cuts that into responses.
type watchClient struct {
	t         *testing.T
	stream    pb.Watch_WatchClient
	responses chan *pb.WatchResponse
	active    map[int64]bool
	gathered  map[int64]*pb.WatchResponse
	total     int
}

func newWatchClient(t *testing.T, conn *grpc.ClientConn) *watchClient {
	w := &watchClient{
		t: t, stream: ok(pb.NewWatchClient(conn).Watch(t.Context())), responses: make(chan *pb.WatchResponse, 1<<16),
		active: map[int64]bool{}, gathered: map[int64]*pb.WatchResponse{},
	}
	go func() {
		defer close(w.responses)
		for r, err := w.stream.Recv(); err == nil; r, err = w.stream.Recv() {
			w.responses <- r
		}
	}()
	// Watcher 0 stays, since a stream without watchers gets no progress.
	w.create(&pb.WatchCreateRequest{Key: []byte("never written")})
	return w
}

// await gathers responses until the wanted one. It calls nudge whenever the stream falls silent.
func (w *watchClient) await(wanted func(*pb.WatchResponse) bool, nudge func()) *pb.WatchResponse {
	for {
		select {
		case r, open := <-w.responses:
			if !open {
				w.t.Fatal("the watch stream has ended")
			}
			if wanted(r) {
				return r
			}
			w.gather(r)
		case <-time.After(20 * time.Millisecond):
			nudge()
		}
	}
}

func (w *watchClient) gather(r *pb.WatchResponse) {
	if len(r.Events) == 0 && r.CompactRevision == 0 {
		return
	}
	if w.gathered[r.WatchId] == nil {
		w.gathered[r.WatchId] = &pb.WatchResponse{}
	}
	all := w.gathered[r.WatchId]
	all.Events, all.CompactRevision, all.Canceled = append(all.Events, r.Events...), r.CompactRevision, r.Canceled
	w.total += len(r.Events)
	if r.Canceled {
		// As clients do. etcd keeps the id, and reports no more progress, until then.
		w.requestCancel(r.WatchId)
	}
}

func (w *watchClient) create(r *pb.WatchCreateRequest) *pb.WatchResponse {
	check(w.t, w.stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}))
	created := w.await(func(r *pb.WatchResponse) bool { return r.Created }, func() {})
	if !created.Canceled {
		w.active[created.WatchId] = true
	}
	return created
}

func (w *watchClient) requestCancel(id int64) {
	delete(w.active, id)
	check(w.t, w.stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CancelRequest{CancelRequest: &pb.WatchCancelRequest{WatchId: id}}}))
}

func (w *watchClient) cancel(id int64) *pb.WatchResponse {
	w.requestCancel(id)
	return w.await(func(r *pb.WatchResponse) bool { return r.Canceled && r.WatchId == id }, func() {})
}

// settle returns all that the watchers have got since the last call, once progress has reached a revision.
func (w *watchClient) settle(revision int64) map[int64]*pb.WatchResponse {
	// etcd drops a progress request while a watcher is catching up, so it is repeated.
	ask := func() {
		check(w.t, w.stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_ProgressRequest{ProgressRequest: &pb.WatchProgressRequest{}}}))
	}
	ask()
	w.await(func(r *pb.WatchResponse) bool { return r.WatchId == -1 && r.Header.Revision == revision }, ask)
	gathered := w.gathered
	w.gathered = map[int64]*pb.WatchResponse{}
	return gathered
}
