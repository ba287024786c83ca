package etcdapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/status"

	"github.com/seemore-smr/seemore/internal/mvcc"
)

// probeWait is how long a check waits for a server that has just started.
const probeWait = time.Second

// A healthCheck is one of the checks of /livez or /readyz, under etcd's name if it has one.
type healthCheck struct {
	name string
	run  func(context.Context) error
}

func (s *Server) routeHealth(mux *http.ServeMux) {
	mux.HandleFunc("GET /health", s.serveHealth)
	// A replica that waits for its peers is alive: restarting it would only begin the wait again.
	s.routeChecks(mux, "/livez", healthCheck{"serializable_read", s.checkStore})
	s.routeChecks(mux, "/readyz",
		healthCheck{"data_corruption", s.checkCorruption},
		healthCheck{"serializable_read", s.checkReady},
		healthCheck{"linearizable_read", s.barrier},
		healthCheck{"write_quorum", s.checkWrites},
		healthCheck{"non_learner", func(context.Context) error { return nil }}) // there are no learners
}

// routeChecks serves each check under its name, and at the root all that are not excluded.
func (s *Server) routeChecks(mux *http.ServeMux, root string, checks ...healthCheck) {
	mux.HandleFunc("GET "+root, func(w http.ResponseWriter, r *http.Request) {
		excluded := func(c healthCheck) bool { return slices.Contains(r.URL.Query()["exclude"], c.name) }
		s.serveChecks(w, r, slices.DeleteFunc(slices.Clone(checks), excluded)...)
	})
	for _, check := range checks {
		mux.HandleFunc("GET "+root+"/"+check.name, func(w http.ResponseWriter, r *http.Request) { s.serveChecks(w, r, check) })
	}
}

func (s *Server) serveChecks(w http.ResponseWriter, r *http.Request, checks ...healthCheck) {
	var report strings.Builder
	if s.Ready() && len(checks) > 1 {
		fmt.Fprintln(&report, "store:", s.store.Usage())
	}
	failed := false
	for _, check := range checks {
		if err := check.run(r.Context()); err != nil {
			failed = true
			fmt.Fprintf(&report, "[-]%s failed: %s\n", check.name, status.Convert(err).Message())
		} else {
			fmt.Fprintf(&report, "[+]%s ok\n", check.name)
		}
	}
	switch {
	case failed:
		http.Error(w, report.String(), http.StatusServiceUnavailable)
	case r.URL.Query().Has("verbose"):
		fmt.Fprintln(w, report.String()+"ok")
	default:
		fmt.Fprintln(w, "ok")
	}
}

// checkStore hangs if the store does.
func (s *Server) checkStore(context.Context) error {
	s.store.Status()
	return nil
}

func (s *Server) checkReady(ctx context.Context) error {
	if !s.awaitReady(ctx, probeWait) {
		return errNotReady
	}
	return s.checkStore(ctx)
}

// checkWrites has no counterpart in etcd, where a quorum that confirms a read can also commit.
// Here the private replicas confirm reads by themselves, so with any replica out of reach it tries the log.
func (s *Server) checkWrites(ctx context.Context) error {
	if len(s.replica.Position().OutOfReach) == 0 {
		return nil
	}
	bounded, cancel := context.WithTimeout(ctx, 3*s.quorum.timeout)
	defer cancel()
	if s.flush(bounded) != nil {
		return errors.New("writes do not commit")
	}
	return nil
}

func (s *Server) checkCorruption(context.Context) error {
	if slices.ContainsFunc(s.store.Status().Alarms, func(a mvcc.Alarm) bool { return a.Kind == mvcc.Corrupt }) {
		return errors.New("alarm activated: CORRUPT")
	}
	return nil
}

func (s *Server) serveHealth(w http.ResponseWriter, r *http.Request) {
	reason, code := s.illness(r), http.StatusOK
	if reason != "" {
		code = http.StatusServiceUnavailable
	}
	writeJSON(w, code, map[string]string{"health": fmt.Sprint(reason == ""), "reason": reason})
}

// illness gives the reason for a bad /health in etcd's words, or nothing.
func (s *Server) illness(r *http.Request) string {
	if err := s.checkReady(r.Context()); err != nil {
		return "RANGE ERROR:" + status.Convert(err).Message()
	}
	query := r.URL.Query()
	for _, alarm := range s.store.Status().Alarms {
		if name := fromAlarm(alarm).Alarm.String(); !slices.Contains(query["exclude"], name) {
			return "ALARM " + name
		}
	}
	if query.Get("serializable") == "true" {
		return ""
	}
	if s.quorum.lost.Load() {
		return "RAFT NO LEADER"
	}
	if err := s.barrier(r.Context()); err != nil {
		return "RANGE ERROR:" + status.Convert(err).Message()
	}
	if s.checkWrites(r.Context()) != nil {
		return "RAFT NO LEADER"
	}
	return ""
}
