package etcdapi

import (
	"context"

	"github.com/seemore-smr/seemore/internal/etcdapi/watch"
)

// A watchGuard ends the watchers of one stream whose caller may no longer read their keys.
//
// A response is checked after its events were read from the store. So the check sees every change
// of rights that came before those events, and nothing written after a revocation gets out.
type watchGuard struct {
	server *Server
	ctx    context.Context
	stream *watch.Stream
	// changed is closed once the rights are no longer those of the last review.
	changed <-chan struct{}
	// refused has the watchers that lost a response in this round. They must end even if the right returns.
	refused map[int64]error
}

func (s *Server) newWatchGuard(ctx context.Context, stream *watch.Stream) *watchGuard {
	_, changed := s.store.Auth()
	return &watchGuard{server: s, ctx: ctx, stream: stream, changed: changed, refused: map[int64]error{}}
}

// deliver is the stream's Deliver for what the caller may read. It passes each watcher that it ends to end.
func (g *watchGuard) deliver(send func(watch.Response) error, end func(id int64, reason error) error) error {
	err := g.stream.Deliver(func(r watch.Response) error {
		if r.Key == nil {
			// Progress speaks for all watchers, which is not true of those that lost a response.
			if len(g.refused) > 0 {
				g.stream.RequestProgress()
				return nil
			}
			return send(r)
		}
		if g.check(r.Request); g.refused[r.ID] != nil {
			return nil
		}
		return send(r)
	})
	if err != nil {
		return err
	}
	return g.endRefused(end)
}

// review checks all watchers, also the quiet ones. Call it when changed is closed.
func (g *watchGuard) review(end func(id int64, reason error) error) error {
	_, g.changed = g.server.store.Auth()
	for request := range g.stream.Requests {
		g.check(request)
	}
	return g.endRefused(end)
}

func (g *watchGuard) check(r *watch.Request) {
	state, _ := g.server.store.Auth()
	if err := judge(g.ctx, state, mayRead(r.Span)); err != nil {
		g.refused[r.ID] = err
	}
}

func (g *watchGuard) endRefused(end func(id int64, reason error) error) error {
	for id, reason := range g.refused {
		delete(g.refused, id)
		g.stream.Cancel(id)
		if err := end(id, reason); err != nil {
			return err
		}
	}
	return nil
}
