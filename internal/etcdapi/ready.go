package etcdapi

import (
	"context"
	"net/http"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// A replica starts with an empty store, and fills it from its disk and its peers. Its disk alone
// is not enough: the replica may have served a commit that it had not yet recorded. So the server
// answers nothing from the store until one barrier has passed. From then on the store is at least
// as new as anything that the replica ever served, and it only moves forward.

var errNotReady = status.Error(codes.Unavailable, "seemore: the replica has not caught up with the cluster since it started")

// becomeReady reports whether the server became ready before ctx ended.
func (s *Server) becomeReady(ctx context.Context) bool {
	for s.barrier(ctx) != nil {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(acceptPause):
		}
	}
	s.leases.begin()
	close(s.ready)
	return true
}

// Ready reports whether the server has begun to answer from its store.
func (s *Server) Ready() bool {
	select {
	case <-s.ready:
		return true
	default:
		return false
	}
}

// awaitReady reports whether the server is ready, or becomes so within a time.
func (s *Server) awaitReady(ctx context.Context, limit time.Duration) bool {
	select {
	case <-s.ready:
	case <-time.After(limit):
	case <-s.running.Done():
	case <-ctx.Done():
	}
	return s.Ready()
}

// whenReady holds JSON calls back until the server is ready, for as long as any call waits for the cluster.
func (s *Server) whenReady(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.awaitReady(r.Context(), s.requestTimeout) {
			next.ServeHTTP(w, r)
			return
		}
		refusal := status.Convert(errNotReady)
		writeJSON(w, http.StatusServiceUnavailable, struct {
			Code    int    `json:"code"`
			Message string `json:"message"`
		}{int(refusal.Code()), refusal.Message()})
	})
}
